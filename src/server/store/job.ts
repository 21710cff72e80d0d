import { randomUUID } from 'node:crypto';
import type { FailureGroup } from '../../api/failures.js';
import { checkJobId } from './job-id.js';

export const JOB_STATES = ['pending', 'running', 'finished'] as const;
export type JobState = (typeof JOB_STATES)[number];

export const OUTCOMES = ['success', 'incomplete', 'cancelled', 'limited', 'failed'] as const;
export type Outcome = (typeof OUTCOMES)[number];

export const OUTPUT_TARGETS = ['csv', 'endpoint', 'elasticsearch', 'opensearch'] as const;
export type OutputTarget = (typeof OUTPUT_TARGETS)[number];

/** What a caller or a row of the sites file asks to have run. */
export interface JobRequest {
  readonly id?: string;
  readonly spider: string;
  readonly args?: Readonly<Record<string, unknown>>;
  readonly settings?: Readonly<Record<string, unknown>>;
  /** The highest starts first. */
  readonly priority?: number;
  /** Seconds of running, summed over restarts. */
  readonly timeLimit?: number | null;
  /** In MiB. */
  readonly memoryLimit?: number | null;
  /** The row of the sites file. No two unfinished jobs have the same. */
  readonly site?: string | null;
  readonly outputTarget?: OutputTarget | null;
  readonly trigger?: 'api' | 'schedule' | 'sitemaps';
}

/** What a job has done, over all its runs. */
export interface Tally {
  /** Requests that succeeded. */
  readonly pages: number;
  readonly items: number;
  /** Errors thrown by callbacks, middlewares and pipelines. */
  readonly errors: number;
  /** Requests that failed, and that no retry has taken up. */
  readonly failed: number;
  readonly queued: number;
  /** Failed requests and items that the stored crawl keeps for a retry. */
  readonly deadLetters: number;
}

const EMPTY_TALLY: Tally = { pages: 0, items: 0, errors: 0, failed: 0, queued: 0, deadLetters: 0 };

/** A job as the stores keep it. Times are milliseconds since 1970. */
export interface Job extends Required<JobRequest> {
  readonly state: JobState;
  /** What callers last asked of it. Whichever service runs it reads this. */
  readonly wish: 'run' | 'pause' | 'close' | 'kill';
  readonly createdAt: number;
  readonly startedAt: number | null;
  readonly finishedAt: number | null;
  /** When a service last reported on it. */
  readonly seenAt: number | null;
  /** Names the claim under which it runs, so that a service that has lost it can change nothing. */
  readonly holder: string | null;
  /** The machine and the data folder of its latest run. */
  readonly node: string | null;
  readonly folderId: string | null;
  readonly pid: number | null;
  readonly runs: number;
  readonly crashes: number;
  readonly ranSeconds: number;
  readonly tally: Tally;
  readonly outcome: Outcome | null;
  /** A job that is not finished has one if all that is left is to complete its feeds. */
  readonly reason: string | null;
  readonly error: string | null;
  /** The failures that no retry has taken up, by cause, the commonest first. */
  readonly failures: readonly FailureGroup[];
  /** Its latest run has given up on a host, or has requests that are set aside. */
  readonly incomplete: boolean;
  /** How often a caller has asked to retry it. */
  readonly retries: number;
  /** Its latest retry has not run to its end, so the stored crawl may have dead letters back in its queue. */
  readonly retryUnfinished: boolean;
  /** The part of `ranSeconds` before its latest retry, which does not count against the time limit. */
  readonly secondsBeforeRetry: number;
  /** Its folder is being deleted, so it cannot be retried. */
  readonly removing: boolean;
}

/** The fields that a stored record may lack, with their values in a new job. */
const OPTIONAL_FIELDS = {
  failures: [],
  incomplete: false,
  retries: 0,
  retryUnfinished: false,
  secondsBeforeRetry: 0,
  removing: false,
} satisfies Partial<Job>;

/** Reads a stored record, and fills in the fields that it lacks. */
export function parseJob(text: string): Job {
  const stored = JSON.parse(text) as Job;
  return { ...OPTIONAL_FIELDS, ...stored, tally: { ...EMPTY_TALLY, ...stored.tally } };
}

export function newJob({ id = randomUUID().replaceAll('-', ''), spider, ...request }: JobRequest): Job {
  checkJobId(id);
  const { args = {}, settings = {}, priority = 0, timeLimit = null, memoryLimit = null } = request;
  const { site = null, outputTarget = null, trigger = 'api' } = request;
  return {
    ...{ id, spider, args, settings, priority, timeLimit, memoryLimit, site, outputTarget, trigger },
    ...{ state: 'pending', wish: 'run', createdAt: Date.now(), startedAt: null, finishedAt: null, seenAt: null },
    ...{ holder: null, node: null, folderId: null, pid: null, runs: 0, crashes: 0, ranSeconds: 0 },
    ...{ tally: EMPTY_TALLY, outcome: null, reason: null, error: null },
    ...OPTIONAL_FIELDS,
  };
}

/** The change that puts a running job back in the queue. */
export const REQUEUED = { state: 'pending', holder: null, pid: null } as const;

/** The change that ends a job. */
export function finishedAs(outcome: Outcome, reason: string, error: string | null = null): Partial<Job> {
  return { state: 'finished', finishedAt: Date.now(), holder: null, pid: null, outcome, reason, error };
}

/** Whether a job is finished and has left work that a retry would do. */
export function isRetryable(job: Job): boolean {
  return job.state === 'finished' && (job.tally.deadLetters > 0 || job.incomplete || job.retryUnfinished);
}

/** The change that queues a finished job for a retry, with a fresh allowance of time and of restarts. */
export function queuedForRetry(job: Job): Partial<Job> {
  return {
    ...REQUEUED,
    wish: 'run',
    finishedAt: null,
    outcome: null,
    reason: null,
    error: null,
    crashes: 0,
    // A service that lacks the job's folder waits from this time for one that has it.
    seenAt: Date.now(),
    retries: job.retries + 1,
    retryUnfinished: true,
    secondsBeforeRetry: job.ranSeconds,
  };
}

/** Names a job in the log. */
export const jobName = ({ id, site, spider }: Job): string => `Job ${id} (${site ?? spider})`;
