/** What a service made of the records of a batch that it has answered with 2xx. Those not named have arrived. */
export interface Delivery {
  /** Records to send again after a wait. */
  readonly again: readonly string[];
  /** Records that it will never take as they are. */
  readonly rejected: readonly string[];
  /** Why, for the first of each. */
  readonly reasons: { again?: string; rejected?: string };
}

/** A service that takes records in batches. A record is whole lines of JSON. */
export interface Target {
  /** A word for its folder, its stats and its messages. */
  readonly kind: string;
  readonly url: URL;
  /** What tells it from others of its kind. It holds no secret that may change. */
  readonly identity: string;
  readonly headers: Readonly<Record<string, string>>;
  /** The records in the whole lines of a batch's file. */
  recordsIn(lines: readonly string[]): string[];
  /** It is longer than its records by no more than the body of none. */
  body(records: readonly string[]): string;
  /** Throws if the answer's body does not say what became of the records. */
  read(answer: string, records: readonly string[]): Delivery;
}
