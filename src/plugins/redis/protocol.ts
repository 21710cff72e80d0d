// The JSON that a Redis worker exchanges with `lua/sync.lua`. A call has the `CallFields`, a list of operations and,
// optionally, a `CallRequest`. The script applies the call atomically, and answers with a `Reply`.
// The Lua code uses these field names, and Redis stores each worker's last reply, so they are a stored format.
//
// A lease is a request that is lent to a worker, and the seed lease is the right to run the start requests. A permit is
// one of a host's concurrency slots. The operation `settle` is a commit: it ends a lease and stores its output.
//
// A large output is staged: sent in parts with `stage`, and applied over several calls after its commit. A dead letter
// is failed work that is kept for a retry. A start message is a start URL that someone has pushed to Redis, and a claim
// is a batch of those that a worker has taken. A host is abandoned when the crawl has given up waiting for it.
import type { DeadLetterCounts } from '../../api/failures.js';
import type { HealthChange, OutageSummary } from '../../api/scheduler/host-health.js';
import type { PageClaim } from '../../api/scheduler/page-limit.js';
import type { SessionChange } from '../../api/scheduler/session-store.js';
import type { ItemRecord, RequestRecord } from '../../scheduler/serializer.js';
import type { LuaList } from './scripts.js';

/**
 * Adds keys and binary values to a call, beside its JSON. Each method returns the index by which an operation refers to
 * one.
 */
export interface Attachments {
  /** Adds a key to `KEYS`. */
  addKey(name: string): number;
  /** Adds to `KEYS` a list that the call pushes to. The script checks the list's type before it changes anything. */
  addList(name: string): number;
  /** Adds a value to `ARGV`. */
  addValue(value: string | Buffer): number;
}

/** A value to push to a list as part of a commit. `list` and `value` are indexes from `Attachments`. */
interface PushRecord {
  list: number;
  value: number;
  mark?: string;
}

/** One piece of a commit's output. */
export type OutputRecord = RequestRecord | ItemRecord | PushRecord;

/** A worker's page limits, where 0 means none. Workers with the same limits have the same `digest`. */
export interface PageLimits {
  default: number;
  byHost: Record<string, number | undefined>;
  digest: string;
}

/** One change to the crawl. `lua/operations.lua` describes and applies each. `id` is that of a lease or a permit. */
export type Operation =
  | { op: 'configure'; slots: object; persist: boolean }
  | { op: 'enqueue'; records: OutputRecord[]; claim?: { claims: number; id: string } }
  | {
      op: 'stage' | 'settle';
      id: string;
      records: OutputRecord[];
      staged: boolean;
      seedingFailed?: boolean;
      overLimit?: string;
    }
  | { op: 'giveBack'; id: string; problem?: string }
  | { op: 'bury'; id: string }
  | ({ op: 'claimPage' } & PageClaim)
  | { op: 'reviewOverLimit'; limits: PageLimits; left: number | undefined }
  | { op: 'acquire'; id: string; host: string }
  | { op: 'claimSend'; id: string; host: string; jitter: number }
  | { op: 'release'; id: string; answered: boolean; served?: boolean }
  | { op: 'health'; host: string; change: HealthChange }
  | { op: 'session'; index: number; change: SessionChange | undefined }
  | { op: 'pause'; host: string; ms: number }
  | { op: 'limit'; host: string; name: 'delay' | 'floor' | 'concurrency'; value: number }
  | { op: 'noteFiles'; files: readonly string[] }
  | { op: 'notedFiles' }
  | { op: 'confirm'; batches: number[] };

/**
 * The result of `enqueue`, `stage` and `settle`, or `false` if the lease or claim is lost. `duplicates` are indexes
 * into the records. `staged` says that the records were only stored, and that a later `Reply.receipt` will report on
 * them.
 */
export type CommitResult = { duplicates: LuaList<number>; staged?: true } | false;

/** The size of a Bloom filter. */
export interface BloomShape {
  /** How many fingerprints the filter can contain at its intended error rate. */
  capacity: number;
  /** How many Redis strings the bits are divided among. */
  blocks: number;
  /** The number of bits in each block. */
  bits: number;
  /** How many bits are set for each fingerprint. */
  hashes: number;
}

/** What a worker sends in every call. */
export interface CallFields {
  /** The worker's settings. The operation `configure` makes them those of the whole crawl. */
  config: { lifo: boolean; hasSlots: boolean; bloom?: BloomShape; limits: object };
  /** The worker's cookie changes since its last call. */
  cookies: { key: string; change: string }[];
  /** The version up to which the worker has the cookie changes of others. */
  cookieVersion: number;
  /** The worker has feeds. */
  feeds: boolean;
  /** The worker's feeds can take more items now. */
  wantsItems: boolean;
  /** The worker's first call is to clear the crawl. */
  flush: boolean;
  /** The worker has come to retry dead letters, and must not begin a new crawl. */
  retry: boolean;
  /** Seconds for which a finished crawl keeps what a retry needs. */
  failedExpires: number;
  /** A request has succeeded in this worker. */
  succeeded: boolean;
  /** The `finished` of the last reply. */
  wasFinished: boolean;
  /** The `crawlId` of the last reply. */
  crawlId: string | undefined;
  /** Why starting the crawl again would not restore everything if Redis lost it. Missing if a new start would. */
  restartGap: string | undefined;
  /** The worker's latest call whose loss would leave the crawl incomplete, and why it would. */
  irreplaceable: { number: number; reason: string } | undefined;
}

/** What a call may ask for beside its operations: up to `limit` leases, or to leave the crawl. */
export type CallRequest = { limit: number } | { leave: { finished: boolean } };

/** A request that Redis has leased to the worker. */
export interface GrantedLease {
  id: string;
  host: string;
  /** The serialized request. */
  data: string;
  /** The send is already recorded, so the worker may send without a `claimSend`. */
  cleared: boolean;
  /** The request may be what kills workers, so the worker must take no other until this one has ended. */
  alone: boolean;
}

/** The answer to a call. */
export interface Reply {
  /** The worker has come for a retry, and there is no crawl. It has not joined, and the reply has no other field. */
  absent?: true;
  /** The result of each operation, in order. */
  results: LuaList<unknown>;
  /**
   * The worker's leases and permits are gone, and it has joined the crawl again.
   * - `lost`: it was taken for dead, or Redis has lost its latest calls.
   * - `ended`: the crawl has ended without it.
   * - `emptied`: Redis has lost the whole crawl.
   */
  rejoined?: 'lost' | 'ended' | 'emptied';
  /** Redis has kept the crawl, but has lost this worker's latest calls. */
  rolledBack?: true;
  /** Distinguishes this crawl from one that is begun later under the same key. */
  crawlId: string;
  /**
   * What this call has committed: requests from outside the crawl, and the output of pages or of the start requests.
   */
  committed: { outsideRequests: boolean; output: boolean };
  /** The crawl has had requests from outside, such as start messages, which a new start would not bring back. */
  fed: boolean;
  /** Why the crawl will lack data even when its queue is done. */
  incomplete?: string;
  /** How often the duplicate filter has lost a key during this crawl. */
  filterLosses: number;
  /** This worker has begun a new crawl, and the duplicate filter already had fingerprints. */
  leftoverFilter?: boolean;
  /** How many dead workers this call has found and removed. */
  buried?: number;
  /** The serialized requests that this call has dead-lettered because they keep killing workers. */
  culprits: LuaList<string>;
  leases?: LuaList<GrantedLease>;
  /** The id of the seed lease, if this worker is to run the start requests. */
  seeding?: string;
  /** The ids of the permits that are now granted for earlier `acquire` operations. */
  granted?: LuaList<string>;
  /** Serialized items for the worker's feeds. */
  items?: LuaList<string>;
  /** The cookie changes after the call's `cookieVersion`, each as JSON. */
  cookies: LuaList<string>;
  cookieVersion: number;
  /** What became of the staged output that this call has applied. `duplicates` are serialized requests. */
  receipt?: { enqueued: number; duplicates: LuaList<string> };
  queued: number;
  queuedSeeds: number;
  /** The digest of the page limits under which requests were dropped and kept, if any were. */
  keptUnder?: string;
  /** A request could be leased now. */
  ready: boolean;
  /** Milliseconds until a postponed request or a delayed host is due. */
  readyIn?: number;
  /** No worker has run the start requests, or is running them. */
  unseeded?: boolean;
  /**
   * Staged output waits to be applied, or items wait for a feed, so another call is useful even if it leases nothing.
   */
  chores?: boolean;
  /** The worker is listed as waiting for work, and will be woken by a message on its channel. */
  hungry?: boolean;
  /** The worker got fewer requests than were ready, because they are left to another worker. */
  yielded?: boolean;
  finished: boolean;
  /**
   * The workers have nothing left to do. Unlike a `finished` crawl, this one may have abandoned hosts or failed
   * seeding.
   */
  idle: boolean;
  outages?: Omit<OutageSummary, 'probesDue'> & { probesDue: LuaList<string> };
  deadLetters: DeadLetterCounts;
  anySucceeded: boolean;
  /** The Bloom filter's capacity if the filter has exceeded it, and otherwise 0. */
  passedCapacity: number;
  /** In the reply to a worker that leaves: how many items no feed has written. */
  unwritten?: number;
}
