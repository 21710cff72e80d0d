import type { DeadLetterCounts } from '../../api/failures.js';
import type { HealthChange, OutageSummary } from '../../api/scheduler/host-health.js';
import type { PackedItem, PackedRequest } from '../../scheduler/serializer.js';
import type { LuaList } from './scripts.js';

/** The keys and the binary values of one call, to which its operations refer by number. */
export interface Attachments {
  key(name: string): number;
  list(name: string): number;
  value(value: string | Buffer): number;
}

export type OutputRecord = PackedRequest | PackedItem | { list: number; value: number; mark?: string };

/** One change of state. `lua/sync.lua` applies them. */
export type Operation =
  | { op: 'configure'; slots: object; persist: boolean }
  | { op: 'enqueue'; records: OutputRecord[]; claim?: { claims: number; id: string } }
  | { op: 'stage' | 'settle'; id: string; records: OutputRecord[]; staged: boolean; seedingFailed?: boolean }
  | { op: 'giveBack'; id: string; problem?: string }
  | { op: 'bury'; id: string }
  | { op: 'acquire'; id: string; host: string }
  | { op: 'claimSend'; id: string; host: string; jitter: number }
  | { op: 'release'; id: string; answered: boolean; served?: boolean }
  | { op: 'health'; host: string; change: HealthChange }
  | { op: 'pause'; host: string; ms: number }
  | { op: 'limit'; host: string; name: 'delay' | 'floor' | 'concurrency'; value: number }
  | { op: 'noteFiles'; files: readonly string[] }
  | { op: 'notedFiles' }
  | { op: 'confirm'; batches: number[] };

/** The result of `enqueue`, `stage` and `settle`: `false` if it was refused. */
export type CommitResult = { duplicates: LuaList<number>; staged?: true } | false;

export interface BloomShape {
  capacity: number;
  blocks: number;
  /** In each block. */
  bits: number;
  hashes: number;
}

/** What a worker says in a call, beside its operations. */
export interface CallFields {
  config: { lifo: boolean; hasSlots: boolean; bloom?: BloomShape; limits: object };
  cookies: { key: string; change: string }[];
  cookieVersion: number;
  /** The worker has feeds, and `wantsItems` says that they have caught up. */
  feeds: boolean;
  wantsItems: boolean;
  flush: boolean;
  /** The worker has come to retry dead letters, and must not begin a new crawl. */
  retry: boolean;
  /** Seconds for which a finished crawl keeps what a retry needs. */
  failedExpires: number;
  succeeded: boolean;
  /** What the last reply said. */
  wasFinished: boolean;
  crawlId: string | undefined;
  /** Why starting the crawl again would not make up for its loss, if it would not. */
  restartGap: string | undefined;
  /** The worker's latest call whose loss would leave the crawl incomplete, and why it would. */
  irreplaceable: { number: number; reason: string } | undefined;
}

/** What a worker asks for in a call, if anything. */
export type Wish = { limit: number } | { leave: { finished: boolean } };

/** A lease. It is `cleared` to send without asking again, and `alone` if the worker must take no other meanwhile. */
export interface Granted {
  id: string;
  host: string;
  data: string;
  cleared: boolean;
  alone: boolean;
}

export interface Reply {
  /** The worker has come for a retry, and there is no crawl. It has not joined, and the reply has no other field. */
  absent?: true;
  results: LuaList<unknown>;
  /** The worker's leases and permits are gone: it was taken for dead, the crawl has `ended` without it, or Redis was `emptied`. */
  rejoined?: 'lost' | 'ended' | 'emptied';
  /** Redis has kept the crawl, but has lost this worker's latest calls. */
  rolledBack?: true;
  crawlId: string;
  /** What this call has committed: requests from outside the crawl, and the output of pages or of the seeding. */
  committed: { outsideRequests: boolean; output: boolean };
  /** The crawl has had requests from outside, such as start messages, which a new start would not bring back. */
  fed: boolean;
  /** Why the crawl will lack data even when its queue is done. */
  incomplete?: string;
  /** How often the duplicate filter has lost a key during this crawl. */
  filterLosses: number;
  /** This worker has begun a new crawl, and the duplicate filter already had fingerprints. */
  leftoverFilter?: boolean;
  /** How many dead workers this call has found, and the requests that it has set aside for their deaths. */
  buried?: number;
  culprits: LuaList<string>;
  leases?: LuaList<Granted>;
  seeding?: string;
  granted?: LuaList<string>;
  items?: LuaList<string>;
  cookies: LuaList<string>;
  cookieVersion: number;
  receipt?: { enqueued: number; duplicates: LuaList<string> };
  queued: number;
  queuedSeeds: number;
  /** A request could be leased now. */
  ready: boolean;
  readyIn?: number;
  /** No worker has run the start requests, or is running them. */
  unseeded?: boolean;
  /** Another call would move things on, though it leases nothing. */
  chores?: boolean;
  /** The worker is listed as waiting for work, and will be rung. */
  hungry?: boolean;
  /** It got less than was ready, for the sake of another worker. */
  yielded?: boolean;
  finished: boolean;
  /** The workers have nothing left to do. Unlike a `finished` crawl, it may have abandoned hosts or failed seeding. */
  idle: boolean;
  outages?: Omit<OutageSummary, 'probesDue'> & { probesDue: LuaList<string> };
  deadLetters: DeadLetterCounts;
  anySucceeded: boolean;
  passedCapacity: number;
  /** On leaving: the items that no feed has. */
  unwritten?: number;
}
