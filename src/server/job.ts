import { randomUUID } from 'node:crypto';
import { describeValue, UsageError } from '../core/errors.js';

export const JOB_STATES = ['pending', 'running', 'finished'] as const;
export type JobState = (typeof JOB_STATES)[number];

export const OUTCOMES = ['success', 'cancelled', 'limited', 'failed'] as const;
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
  readonly pages: number;
  readonly items: number;
  readonly errors: number;
  readonly queued: number;
}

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
}

/** The id becomes part of a folder's name. */
const JOB_ID = /^[a-z\d][\w.-]{0,119}$/i;

export function newJob({ id = randomUUID().replaceAll('-', ''), spider, ...request }: JobRequest): Job {
  if (!JOB_ID.test(id) || id.includes('..')) {
    throw new UsageError(
      `${describeValue(id)} cannot be a job's id. Use up to 120 letters, digits, "_", "-" and single dots, and start with a letter or a digit.`,
    );
  }
  const { args = {}, settings = {}, priority = 0, timeLimit = null, memoryLimit = null } = request;
  const { site = null, outputTarget = null, trigger = 'api' } = request;
  return {
    ...{ id, spider, args, settings, priority, timeLimit, memoryLimit, site, outputTarget, trigger },
    ...{ state: 'pending', wish: 'run', createdAt: Date.now(), startedAt: null, finishedAt: null, seenAt: null },
    ...{ holder: null, node: null, folderId: null, pid: null, runs: 0, crashes: 0, ranSeconds: 0 },
    ...{ tally: { pages: 0, items: 0, errors: 0, queued: 0 }, outcome: null, reason: null, error: null },
  };
}

/** The change that puts a running job back in the queue. */
export const REQUEUED = { state: 'pending', holder: null, pid: null } as const;

/** The change that ends a job. */
export function finishedAs(outcome: Outcome, reason: string, error: string | null = null): Partial<Job> {
  return { state: 'finished', finishedAt: Date.now(), holder: null, pid: null, outcome, reason, error };
}

/** Names a job in the log. */
export const jobName = ({ id, site, spider }: Job): string => `Job ${id} (${site ?? spider})`;
