import type { EngineStatus } from '../../api/context.js';
import type { Failure } from '../../api/failures.js';
import type { HealthChange, HealthUpdate } from '../../api/scheduler/host-health.js';
import type { Effect, LeaseBatch } from '../../api/scheduler/request-queue.js';
import type { CookieChange } from '../../http/cookies/cookie-jars.js';
import type { Sample } from '../../plugins/extensions/metrics.js';
import type { StatChange } from '../../stats/shared-table.js';

/** The supervisor's store, as a message names it. */
export const STORE_NAME = 'the queue that workers share';

/** What a worker is told when it starts. */
export interface Briefing<Command = unknown> {
  readonly number: number;
  /** Whatever the worker's program needs to find the spider and its settings. */
  readonly command: Command;
  /** Requests have been dealt already, so what is done once at the start of a crawl must not be done again. */
  readonly midway: boolean;
  readonly durable: boolean;
  readonly shared: boolean;
  /** Whether the store has `updateHealth`. */
  readonly tracksHealth: boolean;
  readonly effectKinds: readonly string[];
  /** The stored `spider.state`, under JOBDIR. */
  readonly state: unknown;
}

/** Output, with its requests and items as the text that a store keeps. */
export interface SentOutput {
  readonly requests: readonly { data: string; isRepeat: boolean }[];
  readonly items: readonly string[];
  readonly effects: readonly Effect[];
  readonly failures: readonly { failure: Failure; retry: string | undefined }[];
  readonly seedingFailed: boolean | undefined;
}

export interface SentReceipt {
  readonly enqueued: number;
  readonly duplicates: readonly string[];
}

export interface SentBatch extends Pick<
  LeaseBatch,
  'queued' | 'queuedSeeds' | 'finished' | 'anySucceeded' | 'outages' | 'generation'
> {
  readonly leases: readonly { id: number; host: string; data: string; hostAbandoned: boolean | undefined }[];
  readonly seeding: number | undefined;
}

/** What has changed in a worker since its last report. */
export interface Report {
  readonly status: EngineStatus;
  readonly stats: readonly StatChange[];
  readonly cookies: readonly CookieChange[];
  /** The fields of `spider.state`, each as stored text, or `null` if it is deleted. */
  readonly state: readonly (readonly [string, string | null])[];
  readonly samples: readonly Sample[];
}

/** How a worker's run has ended. */
export interface Ending {
  /** `frames` are the lines of the user's code that led to it. */
  readonly failure?: { message: string; frames: string; isUsage: boolean };
  readonly firstFailure?: string;
  /** Errors of timers and promises that nothing awaited. */
  readonly strays: number;
}

/** What a worker can ask of the supervisor. Leases and permits go by number. */
export interface Services {
  /** The first is not answered until all workers have opened their spiders. */
  lease(limit: number): Promise<SentBatch>;
  /** The worker is idle and content to close, until it next asks for leases. */
  rest(): void;
  enqueue(output: SentOutput): Promise<SentReceipt | null>;
  stage(id: number, output: SentOutput): Promise<SentReceipt | null>;
  settle(id: number, output: SentOutput): Promise<SentReceipt | null>;
  giveBack(id: number): Promise<void>;
  acquire(host: string): Promise<number>;
  claimSend(id: number, host: string): Promise<number>;
  release(id: number, answered: boolean, served: boolean): Promise<void>;
  updateHealth(host: string, change: HealthChange): Promise<HealthUpdate>;
  pause(host: string, seconds: number): Promise<void>;
  setDelay(host: string, seconds: number, floor: boolean): Promise<void>;
  setConcurrency(host: string, concurrency: number): Promise<void>;
  reserve(reason: string, size: number): Promise<boolean>;
  endReservation(reason: string, used: boolean): void;
  log(line: string): void;
  /** Only carries a report. */
  report(): void;
  end(ending: Ending): void;
}

/** A call of a service. One with an `id` is answered. */
export interface Call {
  readonly id?: number;
  readonly name: keyof Services;
  readonly args: readonly unknown[];
}

/** What a worker sends. The report is taken in before the calls are served. */
export interface Dispatch {
  readonly report: Report | undefined;
  readonly calls: readonly Call[];
}

/** What the supervisor sends after the briefing, in lists. */
export type Notice =
  | { kind: 'answer'; id: number; value: unknown }
  | { kind: 'wake' }
  | { kind: 'cookies'; changes: readonly CookieChange[] }
  | { kind: 'close' | 'abort'; reason: string | undefined };

/** Reasons for which a worker closes alone, and is replaced. */
export const Leaving = { memory: 'memusage_exceeded', signal: 'worker_stopped' } as const;
