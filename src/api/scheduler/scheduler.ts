import type { Request } from '../http/request.js';
import type { Awaitable } from '../base/async/awaitable.js';
import type { Component } from './components.js';
import type { Item } from '../items/item.js';
import type { HostControl } from './context.js';
import type { DeadLetterCounts, FailedWork } from './failures.js';
import type { HealthChange, HealthUpdate, OutageSummary } from './host-health.js';
import type { Quota } from './quota.js';

/** A write of a store's own kind, which becomes part of a commit. It is plain data, since it may cross processes. */
export interface Effect {
  readonly kind: string;
}

/** One of a host's download slots, held until it is released. */
export interface Permit {
  readonly host: string;
}

/** A request on loan from the queue, with a permit for its host. */
export interface Lease extends Permit {
  readonly request: Request;
  /** Returns a copy of the request as it was queued, without the changes that middlewares have made since. */
  readonly restore?: () => Request;
  /** The crawl has given up on the host, and the store cannot keep the request. It is to fail without being sent. */
  readonly hostAbandoned?: boolean;
}

/** The right and duty to run the spider's start requests. The crawl is not finished while one is out. */
export interface SeedLease {
  readonly request: null;
}

/** What a request produced. */
export interface Output {
  readonly requests: readonly Request[];
  readonly items: readonly Item[];
  readonly effects: readonly Effect[];
  /** What has failed. A durable store keeps each `retry` as a dead letter, within the same commit. */
  readonly failures?: readonly FailedWork[];
  /** On the settle of a seed lease: the start requests have thrown, so the next run must give them again. */
  readonly seedingFailed?: boolean;
}

/** A request, or else an item, that cannot be stored. */
export interface Fault {
  readonly request?: Request;
  readonly item?: Item;
  readonly error: Error;
}

/** What became of the output that a call committed. */
export interface Receipt {
  readonly enqueued: number;
  readonly duplicates: readonly Request[];
  readonly faults?: readonly Fault[];
}

export interface LeaseBatch {
  readonly leases: readonly Lease[];
  /** Present when this worker should run the start requests. */
  readonly seeding?: SeedLease;
  /** Milliseconds until it is worth asking again without being woken. */
  readonly readyIn: number;
  readonly queued: number;
  /** How many of the queued requests are start requests. */
  readonly queuedSeeds: number;
  /** Nothing is queued, delayed, leased or being seeded, anywhere. Requests for abandoned hosts do not count. */
  readonly finished: boolean;
  /** What became of staged output that the store has passed on since the last batch. */
  readonly receipt?: Receipt;
  /** Items wait in `takeItems` that no commit of this worker's has announced. */
  readonly hasItems?: boolean;
  /** A request has succeeded in some run or worker of this crawl. */
  readonly anySucceeded?: boolean;
  /** Present while any host has an outage. */
  readonly outages?: OutageSummary;
  /** Changes when the store may have lost a part of its seen set, so that copies of that set must be dropped. */
  readonly generation?: number;
}

/** How far a feed has written, and what it needs to go on from there. */
export interface FeedCheckpoint {
  readonly uri: string;
  readonly path: string;
  readonly options: object;
  readonly position: number;
  /** Tells whether the bytes before `position` are still the ones that were written. */
  readonly digest: string;
  /** Nothing more was written in that run, so later changes to the file are not the crawl's. */
  readonly sealed: boolean;
  readonly formatState: object;
}

/** What a store held when it was opened. */
export interface Opening {
  /** The crawl has been run to its end before, and is not run again. */
  readonly finished?: boolean;
  /** Given by a store that keeps the feeds' checkpoints. `null` says that no run has started its feeds yet. */
  readonly checkpoints?: readonly FeedCheckpoint[] | null;
  /** What workers of this crawl have given to `noteFiles`. */
  readonly files?: readonly string[];
}

/**
 * The store of a crawl: its queue, seen set, host limits, cookies and committed items. Each commit also carries the
 * changes to the crawler's cookie jars. See sep/001-leasing-scheduler.md.
 */
export interface Scheduler extends HostControl {
  /** What is committed outlives this run. */
  readonly durable: boolean;
  /** Staged output is held until its settle, so that a request can be run again. A durable store's must be. */
  readonly holdsOutput: boolean;
  /** Other machines may work on the same queue. */
  readonly shared?: boolean;
  /** The dead letters that it holds, as last known. A store that keeps none leaves this out. */
  readonly deadLetters?: DeadLetterCounts;
  /** The kinds of effect that it can make part of a commit. */
  readonly effectKinds?: readonly string[];

  /** `wake` is called when something other than this worker's own calls may have made work ready. */
  open(wake: () => void): Promise<Opening>;
  /** Leases still out go back to the queue. `finished` says that this worker found the crawl to be over. */
  close(finished: boolean): Promise<void>;
  /** Whether the store does this filter's work itself from now on, within its commits. Asked before `open`. */
  adoptFilter?(filter: DupeFilter): boolean;
  /** In a store that others share: says that this worker would close, which is then for them all to decide. */
  rest?(): void;
  /** In a store that shares quotas among workers: the one of this name. */
  quota?(reason: string, size: number): Quota;

  /** Filters duplicates and queues the rest, in one atomic step that belongs to no lease. An effect may refuse it. */
  enqueue(output: Output): Promise<Receipt | null>;
  /** Hands out up to `limit` requests whose hosts are ready now. */
  lease(limit: number): Promise<LeaseBatch>;
  /**
   * Takes part of a lease's output ahead of its settle. Seeds, and everything in a store that does not hold
   * output, are passed on at once. Gives `null` if the lease is lost.
   */
  stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null>;
  /** Ends a lease in one atomic commit. Gives `null`, and commits nothing, if the lease is lost or already ended. */
  settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null>;
  /** Ends a lease with no result: its request is queued again. */
  giveBack(lease: Lease): Promise<void>;
  /** Ends the lease of a process that has died. That counts against a request, and seeding is to be done again. */
  bury?(lease: Lease | SeedLease): Promise<void>;

  /** Waits for a permit outside the queue, ahead of any lease. */
  acquire(host: string): Promise<Permit>;
  /**
   * Asks to send to `host` now. Gives 0 and records the send, or the milliseconds to wait before asking again.
   * `permit` is another host's when a side trip has borrowed it. Returns `PERMIT_REVOKED` if the store has taken the
   * permit back, as it does when its worker is blocked.
   */
  claimSend(permit: Permit, host: string): Promise<number>;
  /**
   * Frees the host's slot. `answered` says that the host gave a response under this permit, and `served` that the
   * response was no sign of an outage.
   */
  release(permit: Permit, answered: boolean, served?: boolean): Promise<void>;
  /** Changes a host's health atomically, and returns it. With a store that lacks this, no outage is detected. */
  updateHealth?(host: string, change: HealthChange): Promise<HealthUpdate>;

  /** Records that the crawl writes to these files, so that a worker that is restarted does not overwrite its own. */
  noteFiles?(identities: readonly string[]): Promise<void>;
  /** What any worker has given to `noteFiles` by now. Without it, the feeds go by `Opening.files`. */
  notedFiles?(): Promise<readonly string[]>;
  /** The oldest committed items that have not been taken yet. */
  takeItems(): Promise<readonly Item[]>;
  /** Records that the feeds hold every item taken so far. */
  confirmItems(checkpoints: readonly FeedCheckpoint[]): Promise<void>;
}

/** Gives equal requests equal fingerprints. */
export interface RequestFingerprinter {
  fingerprint(request: Request): string;
}

/** Decides which requests are duplicates, in place of the store's own seen set. */
export interface DupeFilter extends Component {
  /** Whether an equal request came before. If none did, this one is remembered. Calls may overlap. */
  requestSeen(request: Request): Awaitable<boolean>;
}

/** A request whose worker has died this often is leased alone, and set aside if that worker dies too. */
export const DEATHS_BEFORE_ALONE = 2;

/** What `claimSend` returns for a permit that is no longer the caller's, who must acquire another. */
export const PERMIT_REVOKED = -1;
