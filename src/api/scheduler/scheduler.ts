import type { DeadLetterCounts } from '../failures.js';
import type { Quota } from '../quota.js';
import type { DupeFilter } from './dupe-filter.js';
import type { HealthChange, HealthUpdate } from './host-health.js';
import type { HostLimiter } from './host-limiter.js';
import type { FeedCheckpoint, ItemOutbox } from './item-outbox.js';
import type { PageClaim, PageClaimResult } from './page-limit.js';
import type { Lease, RequestQueue, SeedLease } from './request-queue.js';
import type { SessionChange, SessionUpdate } from './session-store.js';

// A scheduler keeps the state of a crawl, in a place that is called the crawl store: memory, a job directory or Redis.
// Its queue lends each request to a worker (a lease). The worker may pass on a part of the request's output early
// (`stage`), and ends the lease with one atomic commit of that output (`settle`). The host limiter enforces each host's
// concurrency and delay. The item outbox keeps committed items until the feeds have written them, and a checkpoint says
// how far a feed's file is written. A dead letter is failed work that is kept for a retry.

/** What a scheduler found in its crawl store when it was opened. */
export interface Opening {
  /** The crawl was run to its end before, and is not run again. */
  readonly finished?: boolean;
  /** The feeds' last checkpoints, if the scheduler keeps them. `null` means that no run has started its feeds yet. */
  readonly checkpoints?: readonly FeedCheckpoint[] | null;
  /** The files that workers of this crawl have passed to `noteFiles`. */
  readonly files?: readonly string[];
}

/**
 * What a class must implement to be named in the `SCHEDULER` setting. It joins the parts that must change in one
 * atomic commit: the request queue, the host limiter, the item outbox and, optionally, the dead-letter store. Each
 * commit also includes the changes to the crawler's cookie jars.
 */
export interface Scheduler extends RequestQueue, HostLimiter, ItemOutbox {
  /** Whether commits outlive this run. */
  readonly durable: boolean;
  /**
   * Whether staged output is kept back until its lease is settled, so that a request can be run again. Required if
   * durable.
   */
  readonly holdsOutput: boolean;
  /** Whether other machines may work on the same queue. */
  readonly shared?: boolean;
  /**
   * The kinds of `Effect` that the scheduler can make part of a commit. An effect is an extra write, such as a push to
   * a Redis list.
   */
  readonly effectKinds?: readonly string[];

  /** The scheduler calls `wake` when something other than this worker's own calls may have made work ready. */
  open(wake: () => void): Promise<Opening>;
  /** Returns all open leases to the queue. `finished` says that this worker found the crawl to be complete. */
  close(finished: boolean): Promise<void>;

  /** How many dead letters are stored, as last known. A scheduler that keeps none leaves this out. */
  readonly deadLetters?: DeadLetterCounts;
  /**
   * Ends the lease of a crashed worker process, and counts the crash against the request. The default is `giveBack`.
   *
   * A `SeedLease` tells a worker to run the start requests, and must be offered again.
   */
  bury?(lease: Lease | SeedLease): Promise<void>;

  /** Changes a host's health record atomically, and returns the record. Without this method, no outage is detected. */
  updateHealth?(host: string, change: HealthChange): Promise<HealthUpdate>;

  /**
   * Counts a lease's page against its host's page limit, atomically and at most once for each `pageId`. If the claim is
   * refused, the engine drops the request and settles the lease. A durable or shared scheduler needs this method for
   * `HOST_PAGE_LIMIT`. For any other, the engine counts the pages itself.
   */
  claimPage?(lease: Lease, claim: PageClaim): Promise<PageClaimResult>;

  /**
   * Applies `change`, if there is one, to a place of the session pool atomically, and returns the place's record. The
   * cookie changes so far must be stored with it, and must reach each worker no later than the record does. A durable
   * or shared scheduler needs this method for `SESSION_POOL_SIZE`. For any other, the engine keeps the records itself.
   */
  updateSession?(index: number, change?: SessionChange): Promise<SessionUpdate>;

  /** Returns true if the scheduler will run this duplicate filter itself, within its commits. Called before `open`. */
  adoptFilter?(filter: DupeFilter): boolean;
  /** Reports that this worker is idle and ready to close, to a scheduler that decides when all its workers close. */
  rest?(): void;
  /**
   * Returns the quota named `reason`, in a scheduler that shares quotas among its workers. A quota is a budget, such as
   * the number of items that may still be scraped.
   */
  quota?(reason: string, size: number): Quota;

  /** Records that the crawl writes to these files, so that a restarted worker does not overwrite the crawl's output. */
  noteFiles?(identities: readonly string[]): Promise<void>;
  /** Returns the files that any worker has passed to `noteFiles` by now. The default is `Opening.files`. */
  notedFiles?(): Promise<readonly string[]>;
}
