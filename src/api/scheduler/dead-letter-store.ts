import type { DeadLetterCounts } from '../failures.js';
import type { Lease, SeedLease } from './request-queue.js';

// A dead letter is a failed request or item that is kept for `--retry-failed`. A lease is a request that the queue has
// lent to a worker, and a commit is the atomic write that ends a lease with the request's output. A seed lease has no
// request, and tells one worker to run the spider's start requests.

/**
 * The part of a scheduler that keeps failed work for a retry. Ordinary failures reach it inside a commit, as the
 * `failures` of an `Output`, so that a request is never both done and failed.
 */
export interface DeadLetterStore {
  /** How many dead letters are stored, as last known. */
  readonly deadLetters: DeadLetterCounts;
  /**
   * Ends the lease of a worker process that has crashed. The crash is counted against the request, which is queued
   * again, or dead-lettered if it keeps crashing workers. For a seed lease, the start requests are run again.
   */
  bury(lease: Lease | SeedLease): Promise<void>;
}

/**
 * A request that was in flight during this many crashes is leased alone from then on. If its worker crashes again,
 * the request must be the cause (a poison request), and is dead-lettered.
 */
export const CRASHES_BEFORE_ISOLATION = 2;
