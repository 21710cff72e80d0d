// The interface between the service and the code that runs a job's crawl, in a child process or in the service's own.
// A job is a crawl that the service (`tscrapy serve`) has queued. It has one "run" for each time that it is started or
// resumed.
import { finishedAs, type Job, type JobOutcome } from '../store/job.js';
import type { CrawlSnapshot } from '../store/progress.js';
import type { JobFiles } from './data-folder.js';

/** The reasons for the end of a run that the service sets or acts on. A crawl has others, such as `finished`. */
export const EndReason = {
  cancelled: 'cancelled',
  timeLimit: 'time_limit',
  memoryLimit: 'memusage_exceeded',
  failed: 'failed',
  /** The service is stopping, or has lost its claim (its lock on the job). The job goes back to the queue. */
  interrupted: 'service_stopped',
  /** The job's process died. The job goes back to the queue, up to `SERVER_JOB_RESTARTS` times. */
  crashed: 'crashed',
} as const;

const OUTCOME_BY_REASON = new Map<string, JobOutcome>([
  [EndReason.cancelled, 'cancelled'],
  [EndReason.timeLimit, 'limited'],
  [EndReason.memoryLimit, 'limited'],
  [EndReason.failed, 'failed'],
  [EndReason.crashed, 'failed'],
]);

/**
 * Returns the change to a job's record that ends the job for `reason`. A reason that is not in `OUTCOME_BY_REASON`,
 * such as `finished`, counts as a success.
 */
export function finishedFor(reason: string, error: string | null = null): Partial<Job> {
  return finishedAs(OUTCOME_BY_REASON.get(reason) ?? 'success', reason, error);
}

/** A command from the service to a run. `action` names the method of the engine to call. */
export type RunCommand =
  { readonly action: 'pause' | 'unpause' } | { readonly action: 'close' | 'abort'; readonly reason: string };

/** How a run has ended. */
export interface RunResult {
  readonly reason: string;
  readonly error: string | null;
  /** Whether the job's process ended with no chance to close the crawl. */
  readonly hasDied?: boolean;
}

/** The service's handle on one run of a job. */
export interface RunHandle {
  readonly pid: number | null;
  /** Resolves when the run is over, and never rejects. */
  readonly ended: Promise<RunResult>;
  send(command: RunCommand): void;
  /** The last resort, for a run that obeys no command. */
  kill(): void;
}

/** Receives a snapshot of a running crawl's counts and stats, about once a second. */
export type SnapshotListener = (snapshot: CrawlSnapshot) => void;

/** Starts a run of a job. The caller has filled in the job's limits and created the job's folder. */
export type JobRunner = (job: Job, files: JobFiles, onSnapshot: SnapshotListener) => RunHandle;
