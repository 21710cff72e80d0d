// The request queue lends its requests instead of handing them over. A request stays the queue's until `settle` commits
// all that it produced, so a process that dies loses nothing. sep/001-leasing-scheduler.md gives the reasons.
//
// A lent request is a lease. The engine calls `lease`, downloads and scrapes the request, may `stage` parts of a large
// output, and ends with `settle` or `giveBack`. A permit is one of a host's download slots. Seeding is the running of
// the spider's start requests. The seen set is the fingerprints by which the queue recognizes duplicates. A host is
// abandoned when it has been down for `HOST_OUTAGE_TIMEOUT`.
import type { Request } from '../../http/request.js';
import type { Item } from '../../items/item.js';
import type { FailedWork } from '../failures.js';
import type { OutageSummary } from './host-health.js';
import type { Permit } from './host-limiter.js';

/** The part of a scheduler that queues requests, drops duplicates, leases requests and commits their output. */
export interface RequestQueue {
  /**
   * Commits output that belongs to no lease: drops the duplicate requests and queues the rest, in one atomic step.
   * Returns `null`, and commits nothing, if one of the output's effects refuses the commit.
   */
  enqueue(output: Output): Promise<Receipt | null>;
  /** Leases up to `limit` requests whose hosts are ready now. With a limit of 0 it only reports the queue's state. */
  lease(limit: number): Promise<LeaseBatch>;
  /**
   * Takes a part of a lease's output before the lease is settled, to keep a large output out of memory. A scheduler
   * with `holdsOutput` keeps that part back until `settle`. Any other commits it at once, and so do all for start
   * requests. Returns `null` if the lease is lost, which means that the scheduler has given it to another worker.
   */
  stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null>;
  /** Ends a lease in one atomic commit. Returns `null`, and commits nothing, if the lease is lost or has ended. */
  settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null>;
  /** Ends a lease without a result, and queues its request again. */
  giveBack(lease: Lease): Promise<void>;
}

/** A request that the queue has lent to a worker. It includes a permit for the request's host. */
export interface Lease extends Permit {
  readonly request: Request;
  /** Returns a copy of the request as it was queued, without the changes that middlewares have made since. */
  readonly restore?: () => Request;
  /**
   * The crawl has given up on the host and the scheduler cannot keep the request, so it must fail without being sent.
   */
  readonly hostAbandoned?: boolean;
}

/** Tells one worker to run the spider's start requests. The crawl is not finished until this lease has ended. */
export interface SeedLease {
  readonly request: null;
}

/**
 * A write that is specific to one kind of scheduler, such as a push to a Redis list, and is made as part of a commit.
 * It is plain data, since it may be sent to another process.
 *
 * An effect may also be a condition: a scheduler that finds it unmet refuses the whole commit.
 */
export interface Effect {
  readonly kind: string;
}

/** All that a request has produced, to be committed together. */
export interface Output {
  readonly requests: readonly Request[];
  readonly items: readonly Item[];
  readonly effects: readonly Effect[];
  /** The work that has failed. A durable scheduler keeps each one's `retry` as a dead letter, in the same commit. */
  readonly failures?: readonly FailedWork[];
  /** Set when a seed lease is settled after the start requests have thrown. The next run must run them again. */
  readonly seedingFailed?: boolean;
}

/** A request or an item that the scheduler could not serialize, and has left out of a commit. */
export interface UnstorableOutput {
  readonly request?: Request;
  readonly item?: Item;
  readonly error: Error;
}

/** What the scheduler did with the output of one commit. */
export interface Receipt {
  /** How many requests were queued. */
  readonly enqueued: number;
  /** The requests that were dropped as duplicates. */
  readonly duplicates: readonly Request[];
  /** The requests and items that could not be stored. */
  readonly faults?: readonly UnstorableOutput[];
}

/** The answer to `lease`: new leases, and the state of the queue. */
export interface LeaseBatch {
  readonly leases: readonly Lease[];
  /** Present when this worker should run the start requests. */
  readonly seeding?: SeedLease;
  /** In how many milliseconds another request becomes ready, unless the scheduler wakes the engine earlier. */
  readonly readyIn: number;
  /** How many requests are in the queue. */
  readonly queued: number;
  /** How many of the queued requests are start requests. */
  readonly queuedSeeds: number;
  /**
   * No worker has a request queued, delayed or leased, and none is seeding. Requests for abandoned hosts do not count.
   */
  readonly finished: boolean;
  /** The receipt for staged output that the scheduler has committed in the background since the last batch. */
  readonly receipt?: Receipt;
  /** `takeItems` has items that did not come from a commit of this worker, so the worker should fetch them. */
  readonly hasItems?: boolean;
  /** A request has succeeded in some run or worker of this crawl. */
  readonly anySucceeded?: boolean;
  /** Present while any host has an outage. */
  readonly outages?: OutageSummary;
  /** Changes when the scheduler may have lost a part of its seen set. Local caches of that set must then be cleared. */
  readonly generation?: number;
}
