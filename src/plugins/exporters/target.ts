import { hash } from 'node:crypto';

/** What became of the records of a batch. The records that are in neither list have been delivered. */
export interface DeliveryResult {
  /** Records to send again, after a wait or in a later run. */
  readonly toRetry: readonly string[];
  /** Records that the target will never accept as they are. */
  readonly rejected: readonly string[];
  /** The reason for the first record of each list. */
  readonly reasons: { toRetry?: string; rejected?: string };
  /** The target accepts nothing until a person repairs it, so a retry in this run is useless. */
  readonly isTargetFault?: boolean;
}

/**
 * An HTTP server to which an exporter posts records in batches, such as Elasticsearch.
 * A record is one or more complete lines of JSON, and stands for one item or for its removal.
 */
export interface BatchTarget {
  /** A word for this kind of target, which is used in its folder's name, its stats and its messages. */
  readonly kind: string;
  readonly url: URL;
  /** Distinguishes the target from others of its kind across runs, so it must contain no secret that may change. */
  readonly identity: string;
  readonly headers: Readonly<Record<string, string>>;
  /**
   * Whether the target rejects records individually, within a 2xx response. An error status then says nothing about the
   * records. Any other target rejects a whole batch by its status.
   */
  readonly rejectsIndividually: boolean;
  /**
   * Makes the server ready for records. Returns `false` if the server has not answered, and is then called again later.
   */
  prepare?(): Promise<boolean>;
  /** Called at the end of a run. Throws if the server has lost records that it had accepted. */
  verify?(): Promise<void>;
  /** Describes the body of a response with an error status, if the target understands it. */
  explainError?(responseBody: string): string | undefined;
  /** Groups the complete lines of a batch's file into records. */
  parseRecords(lines: readonly string[]): string[];
  /** Returns a request's body. Its size must not exceed that of the records plus that of the body for no records. */
  toRequestBody(records: readonly string[]): string;
  /** Reads the body of a 2xx response. Throws if the body does not say what became of the records. */
  readResponse(responseBody: string, records: readonly string[]): DeliveryResult;
}

/**
 * Returns the target's tag, which is the name of its folder. The ledger, the record of known pages for recrawls, marks
 * with it the pages that the target has received.
 */
export const tagOf = (target: BatchTarget): string => `${target.kind}-${hash('sha256', target.identity).slice(0, 12)}`;

/** Names the target in messages, by its origin only, since the rest of its URL may be a secret. */
export const describeTarget = (target: BatchTarget): string => `the ${target.kind} target at ${target.url.origin}`;

/** Whether a request that got this HTTP status may succeed if it is sent again. */
export const isTransientStatus = (status: number): boolean => status === 408 || status === 429 || status >= 500;
