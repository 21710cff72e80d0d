import { hash } from 'node:crypto';

/** What a service made of the records of a batch that it has answered with 2xx. Those not named have arrived. */
export interface Delivery {
  /** Records to send again, after a wait or in a later run. */
  readonly again: readonly string[];
  /** Records that it will never take as they are. */
  readonly rejected: readonly string[];
  /** Why, for the first of each. */
  readonly reasons: { again?: string; rejected?: string };
  /** The service takes nothing until a person mends it, so there is no use in trying again now. */
  readonly isTargetFault?: boolean;
}

/** A service that takes records in batches. A record is whole lines of JSON. */
export interface Target {
  /** A word for its folder, its stats and its messages. */
  readonly kind: string;
  readonly url: URL;
  /** What tells it from others of its kind. It holds no secret that may change. */
  readonly identity: string;
  readonly headers: Readonly<Record<string, string>>;
  /**
   * Whether it rejects records one by one, in a 2xx answer, so that an error status is no verdict on them.
   * Otherwise it rejects a whole batch by its status.
   */
  readonly judgesEachRecord: boolean;
  /** Makes the service ready for records. Returns `false` if it has not answered, so that this should be called again. */
  prepare?(): Promise<boolean>;
  /** Called at the end of a run. Throws if the service has lost records that it had accepted. */
  verify?(): Promise<void>;
  /** Says what the body of an answer with an error status means, if the target knows. */
  explain?(answer: string): string | undefined;
  /** The records in the whole lines of a batch's file. */
  recordsIn(lines: readonly string[]): string[];
  /** It is longer than its records by no more than the body of none. */
  body(records: readonly string[]): string;
  /** Throws if the answer's body does not say what became of the records. */
  read(answer: string, records: readonly string[]): Delivery;
}

/** Names the target in the ledger and on disk. */
export const tagOf = (target: Target): string => `${target.kind}-${hash('sha256', target.identity).slice(0, 12)}`;

/** Names the target in messages. The rest of its URL may be a secret. */
export const nameOf = (target: Target): string => `the ${target.kind} target at ${target.url.origin}`;
