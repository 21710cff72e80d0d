import type { CookieChange } from '../http/cookie-jars.js';
import type { Request } from '../http/request.js';
import type { Item } from './components.js';
import type { HostControl } from './context.js';

/** One of a host's download slots, held until it is released. */
export interface Permit {
  readonly host: string;
}

/** A request on loan from the queue, with a permit for its host. */
export interface Lease extends Permit {
  readonly request: Request;
}

/** The right and duty to run the spider's start requests. The crawl is not finished while one is out. */
export interface SeedLease {
  readonly request: null;
}

/** What a request produced. */
export interface Output {
  readonly requests: readonly Request[];
  readonly items: readonly Item[];
  readonly cookies: readonly CookieChange[];
}

/** What became of the requests that a call committed. */
export interface Receipt {
  readonly enqueued: number;
  readonly duplicates: readonly Request[];
}

export interface LeaseBatch {
  readonly leases: readonly Lease[];
  /** Present when this worker should run the start requests. */
  readonly seeding?: SeedLease;
  /** Cookie changes that this worker has not seen. They come before any request that follows from them. */
  readonly cookies?: readonly CookieChange[];
  /** Milliseconds until time alone makes a request ready. */
  readonly readyIn: number;
  readonly queued: number;
  /** How many of the queued requests are start requests. */
  readonly queuedSeeds: number;
  /** Nothing is queued, delayed, leased or being seeded, anywhere. */
  readonly finished: boolean;
}

/** How far each feed has written, by its URI. */
export type FeedPositions = Readonly<Record<string, number>>;

/** The store of a crawl: its queue, seen set, host limits and committed items. See sep/001-leasing-scheduler.md. */
export interface Scheduler extends HostControl {
  /** `wake` is called when something other than this worker's own calls may have made work ready. */
  open(wake: () => void): Promise<void>;
  /** Leases still out go back to the queue. */
  close(): Promise<void>;

  /** Filters duplicates and queues the rest, in one atomic step that belongs to no lease. */
  enqueue(output: Output): Promise<Receipt>;
  /** Hands out up to `limit` requests whose hosts are ready now. */
  lease(limit: number): Promise<LeaseBatch>;
  /**
   * Takes part of a lease's output ahead of its settle. A store that can recover holds it until then; seeds, and
   * everything in a store that cannot recover, are passed on at once.
   */
  stage(lease: Lease | SeedLease, output: Output): Promise<Receipt>;
  /** Ends a lease in one atomic commit. Gives `null`, and commits nothing, if the lease is lost or already ended. */
  settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null>;
  /** Ends a lease with no result: its request is queued again. */
  giveBack(lease: Lease): Promise<void>;

  /** Waits for a permit outside the queue, ahead of any lease. */
  acquire(host: string): Promise<Permit>;
  /**
   * Asks to send to `host` now. Gives 0 and records the send, or the milliseconds to wait before asking again.
   * `permit` is another host's when a side trip has borrowed it.
   */
  claimSend(permit: Permit, host: string): Promise<number>;
  /** Frees the host's slot. `answered` says that the host gave a response under this permit. */
  release(permit: Permit, answered: boolean): Promise<void>;

  /** The oldest committed items that have not been taken yet. */
  takeItems(): Promise<readonly Item[]>;
  /** Records that the feeds hold every item taken so far. */
  confirmItems(positions: FeedPositions): Promise<void>;
}

/** Gives equal requests equal fingerprints. */
export interface RequestFingerprinter {
  fingerprint(request: Request): string;
}
