// The messages between the supervisor of `--workers` and its worker processes, sent over Node's IPC channel.
//
// The supervisor owns the crawl store, the feeds and the log. A worker process runs the spider, and uses the store by
// remote calls:
//
//   worker                            supervisor
//     'listening'              ──►
//                              ◄──    InitMessage
//     WorkerMessage            ──►    a report of what has changed, and a batch of calls
//                              ◄──    SupervisorEvent[]: replies to calls, and orders
//     the call `end`           ──►    the worker's last message
//
// A lease (a request lent by the queue) and a permit (a host's download slot) stay in the supervisor. Messages refer to
// them by numeric ids. Each lease comes with a permit. One special lease has no request, and tells its worker to run
// the start requests, which are also called seeds.
//
// A worker ends a lease with `settle`, which commits all that the request has produced, or with `giveBack`, which
// returns the request to the queue. `stage` sends a part of the output early, which the store keeps back until the
// settle (only start requests are queued at once). `enqueue` commits output that belongs to no lease.
//
// These three calls get the reply `null` if nothing was committed: the lease is lost, the worker is being shut down, or
// one of the output's effects has refused. The worker then drops that output. Replies carry no errors. If a call throws
// in the supervisor, its reply is `null` too, and the whole crawl fails.
import type { EngineStatus } from '../../api/context.js';
import type { Failure } from '../../api/failures.js';
import type { HealthChange, HealthUpdate } from '../../api/scheduler/host-health.js';
import type { PageClaim, PageClaimResult } from '../../api/scheduler/page-limit.js';
import type { Effect, LeaseBatch } from '../../api/scheduler/request-queue.js';
import type { SessionChange, SessionUpdate } from '../../api/scheduler/session-store.js';
import type { CookieChange } from '../../http/cookies/cookie-jars.js';
import type { DownloadSample } from '../../plugins/extensions/metrics.js';
import type { StatChange } from '../../stats/change-tracking-table.js';

/** What error messages call the supervisor's crawl store. */
export const STORE_NAME = 'the queue that workers share';

/** The close reasons with which one worker process closes alone and is replaced. Any other closes the whole crawl. */
export const RestartReason = { memory: 'memusage_exceeded', signal: 'worker_stopped' } as const;

/** The supervisor's first message to a worker process. */
export interface InitMessage<Command = unknown> {
  readonly workerNumber: number;
  /** Whatever the worker's program needs to find the spider and its settings. */
  readonly command: Command;
  /** Whether the crawl is already under way, so that what is done once at its start must not be done again. */
  readonly isCrawlUnderWay: boolean;
  /** The properties of the supervisor's scheduler, which the worker's `RemoteScheduler` reports as its own. */
  readonly store: {
    readonly durable: boolean;
    readonly shared: boolean;
    readonly tracksHealth: boolean;
    readonly effectKinds: readonly string[];
  };
  /** `spider.state` as stored data. It is set only under JOBDIR, where the state is kept. */
  readonly spiderState: unknown;
}

/**
 * A request as the text that a crawl store keeps. `isRepeat`, which bypasses the duplicate filter once, is no part of
 * that text.
 */
export interface SerializedRequest {
  readonly data: string;
  readonly isRepeat: boolean;
}

/** A failure, with the serialized request that would retry it. */
export interface SerializedFailure {
  readonly failure: Failure;
  readonly retry: string | undefined;
}

/**
 * An `Output` whose requests and items are serialized. Effects are extra writes to the crawl store, such as a push to a
 * Redis list, that are part of the commit. `seedingFailed` says that the start requests have thrown.
 */
export interface WorkerOutput {
  readonly requests: readonly SerializedRequest[];
  readonly items: readonly string[];
  readonly effects: readonly Effect[];
  readonly failures: readonly SerializedFailure[];
  readonly seedingFailed: boolean | undefined;
}

/** A `Receipt` whose duplicate requests are serialized. */
export interface SerializedReceipt {
  readonly enqueued: number;
  readonly duplicates: readonly string[];
}

/** A `Lease` whose request is serialized in `data`. */
export interface SerializedLease {
  readonly id: number;
  readonly host: string;
  readonly data: string;
  /** The crawl has given up on the host, so the request must fail without being sent. */
  readonly hostAbandoned: boolean | undefined;
}

/**
 * One worker's new leases, and the state of the queue. `generation` changes when the store may have lost some of the
 * fingerprints of seen requests, and the worker must then clear its cache of them.
 */
export interface SerializedBatch extends Pick<
  LeaseBatch,
  'queued' | 'queuedSeeds' | 'finished' | 'anySucceeded' | 'outages' | 'generation'
> {
  readonly leases: readonly SerializedLease[];
  /** The id of the lease to run the start requests, if this worker is to run them. */
  readonly seedLeaseId: number | undefined;
}

/** A worker's status, and what has changed in it since its last report. */
export interface WorkerReport {
  readonly status: EngineStatus;
  readonly stats: readonly StatChange[];
  readonly cookies: readonly CookieChange[];
  /** The changed fields of `spider.state`, each as stored text, or as `null` if it was deleted. */
  readonly spiderState: readonly (readonly [name: string, text: string | null])[];
  /** Measurements of downloads, for the Prometheus metrics that the supervisor serves. */
  readonly samples: readonly DownloadSample[];
}

/** How a worker's run has ended. A worker that crashes sends none. */
export interface ExitInfo {
  /** The error that failed the run. `frames` are the stack frames of the user's code. */
  readonly failure?: { message: string; frames: string; isUsageError: boolean };
  /** The message of the worker's first failed request. */
  readonly firstFailure?: string;
  /** How many uncaught exceptions and unhandled rejections there were. */
  readonly unhandledErrors: number;
}

/** The calls that a worker process can make. Most are the methods of `Scheduler`, with ids for leases and permits. */
export interface SupervisorMethods {
  /** A worker's first call of this is answered only when all workers have opened their spiders. */
  lease(limit: number): Promise<SerializedBatch>;
  /** Reports that the worker is idle and ready to close. That lasts until it next calls `lease`. */
  reportIdle(): void;
  enqueue(output: WorkerOutput): Promise<SerializedReceipt | null>;
  stage(leaseId: number, output: WorkerOutput): Promise<SerializedReceipt | null>;
  settle(leaseId: number, output: WorkerOutput): Promise<SerializedReceipt | null>;
  giveBack(leaseId: number): Promise<void>;
  /** Counts a lease's page against its host's page limit. The reply is `null` if the lease is lost. */
  claimPage(leaseId: number, claim: PageClaim): Promise<PageClaimResult | null>;
  /** Waits for a permit for a download outside the queue, and returns its id. A lease's permit has the lease's id. */
  acquire(host: string): Promise<number>;
  /**
   * Checks the host's delay just before a send. Returns 0 to send now, the milliseconds to wait, or -1 if the permit
   * has been taken back.
   */
  claimSend(permitId: number, host: string): Promise<number>;
  /**
   * Frees a host's slot. `answered` says that the host responded, and `served` that the response was no sign of an
   * outage.
   */
  release(permitId: number, answered: boolean, served: boolean): Promise<void>;
  updateHealth(host: string, change: HealthChange): Promise<HealthUpdate>;
  /** The reply is `null` only if the store has failed. */
  updateSession(index: number, change: SessionChange | undefined): Promise<SessionUpdate | null>;
  pause(host: string, seconds: number): Promise<void>;
  /** With `floor`, the delay is a minimum that no later delay undercuts, as a Crawl-delay is. */
  setDelay(host: string, seconds: number, floor: boolean): Promise<void>;
  setConcurrency(host: string, concurrency: number): Promise<void>;
  /**
   * Reserves one unit of a quota, a budget of `size` units in all that the workers share. Returns false if the budget
   * is used up. `reason` names the quota, and is the reason with which the crawl closes when the last unit is used.
   */
  reserve(reason: string, size: number): Promise<boolean>;
  /** Ends a reservation. Unless it was `used`, the unit returns to the quota. */
  endReservation(reason: string, used: boolean): void;
  log(line: string): void;
  /** Does nothing. A worker calls it at intervals so that a report is sent, which also shows that it is not blocked. */
  report(): void;
  end(exitInfo: ExitInfo): void;
}

/** One call of a method of the supervisor. Only a call with an `id` gets a reply. */
export interface RpcCall {
  readonly id?: number;
  readonly name: keyof SupervisorMethods;
  readonly args: readonly unknown[];
}

/** What a worker process sends. The supervisor applies the report before it runs the calls. */
export interface WorkerMessage {
  readonly report: WorkerReport | undefined;
  readonly calls: readonly RpcCall[];
}

/** What the supervisor sends unasked. `wake` tells the worker to call `lease` again. */
export type SupervisorOrder =
  | { kind: 'wake' }
  | { kind: 'cookies'; changes: readonly CookieChange[] }
  | { kind: 'close' | 'abort'; reason: string | undefined };

/** What the supervisor sends after its first message, in arrays. */
export type SupervisorEvent = SupervisorOrder | { kind: 'reply'; id: number; value: unknown };
