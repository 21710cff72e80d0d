import { finishedAs, type Job, type Outcome } from '../store/job.js';
import type { Snapshot } from '../store/progress.js';
import type { JobFiles } from './data-folder.js';

/** The reasons to end a run that the service itself gives or acts on. */
export const Reason = {
  cancelled: 'cancelled',
  timeLimit: 'time_limit',
  memoryLimit: 'memusage_exceeded',
  failed: 'failed',
  /** The job goes back to the queue. */
  interrupted: 'service_stopped',
  /** Its process died. It goes back to the queue, a few times at most. */
  crashed: 'crashed',
} as const;

const OUTCOME_OF = new Map<string, Outcome>([
  [Reason.cancelled, 'cancelled'],
  [Reason.timeLimit, 'limited'],
  [Reason.memoryLimit, 'limited'],
  [Reason.failed, 'failed'],
  [Reason.crashed, 'failed'],
]);

/** The change that ends a job. A reason that is the crawl's own, such as `finished`, is a success. */
export const endedFor = (reason: string, error: string | null = null): Partial<Job> =>
  finishedAs(OUTCOME_OF.get(reason) ?? 'success', reason, error);

export type Order = { readonly to: 'pause' | 'unpause' } | { readonly to: 'close' | 'abort'; readonly reason: string };

export interface Ending {
  readonly reason: string;
  readonly error: string | null;
  /** Its process ended with no chance to close the crawl. */
  readonly died?: boolean;
}

/** One run of a job, from its start or its last interruption. */
export interface Run {
  readonly pid: number | null;
  /** It never rejects. */
  readonly ended: Promise<Ending>;
  steer(order: Order): void;
  /** The last resort, for a run that heeds no order. */
  kill(): void;
}

/** Starts a run. The job's limits are filled in, and its folder exists. */
export type Runner = (job: Job, files: JobFiles, hear: (snapshot: Snapshot) => void) => Run;
