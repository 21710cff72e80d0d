import { randomUUID } from 'node:crypto';
import type { FailureGroup } from '../../api/failures.js';
import { checkJobId } from './job-id.js';

// The record of a job: one crawl that the service (`tscrapy serve`) queues and runs. The job store keeps these records,
// in SQLite or in a Redis that several services share. A record is never edited in place. A "change" is an object of
// fields that the job store merges into it.

/** The states that a job goes through, in order. An interruption or a retry makes a job pending again. */
export const JOB_STATES = ['pending', 'running', 'finished'] as const;
export type JobState = (typeof JOB_STATES)[number];

/**
 * The ways in which a finished job can have ended. `limited` means that it was stopped at its limit of time or memory,
 * and `incomplete` that some of its requests were never sent.
 */
export const OUTCOMES = ['success', 'incomplete', 'cancelled', 'limited', 'failed'] as const;
export type JobOutcome = (typeof OUTCOMES)[number];

/** Where a row of the sites file can have its items sent. */
export const OUTPUT_TARGETS = ['csv', 'endpoint', 'elasticsearch', 'opensearch'] as const;
export type OutputTarget = (typeof OUTPUT_TARGETS)[number];

/**
 * A crawl that the service is asked to run, by a caller of the API or by a row of the sites file (the list of scheduled
 * crawls).
 */
export interface JobRequest {
  readonly id?: string;
  readonly spider: string;
  readonly args?: Readonly<Record<string, unknown>>;
  readonly settings?: Readonly<Record<string, unknown>>;
  /** The job with the highest priority starts first. */
  readonly priority?: number;
  /**
   * The most seconds that the job may run, summed over its runs. 0 means no limit, and `null` the service's default.
   */
  readonly timeLimit?: number | null;
  /** The most memory that the job's process may use, in MiB. 0 means no limit, and `null` the service's default. */
  readonly memoryLimit?: number | null;
  /** The name of the job's row in the sites file. No two unfinished jobs have the same site. */
  readonly site?: string | null;
  readonly outputTarget?: OutputTarget | null;
  /** What queued the job: a caller, the site's schedule, or the periodic check of the site's sitemaps. */
  readonly trigger?: 'api' | 'schedule' | 'sitemaps';
}

/** The counts of a job, summed over all its runs. */
export interface JobTally {
  /** Requests that succeeded. */
  readonly pages: number;
  readonly items: number;
  /** Errors thrown by callbacks, middlewares and pipelines. */
  readonly errors: number;
  /** Requests that failed, less the ones that a retry has queued again. */
  readonly failed: number;
  /** Requests that are in the crawl's queue now. */
  readonly queued: number;
  /** The dead letters: failed requests and items that are kept for a retry. */
  readonly deadLetters: number;
}

const EMPTY_TALLY: JobTally = { pages: 0, items: 0, errors: 0, failed: 0, queued: 0, deadLetters: 0 };

/**
 * A job as the job store keeps it. The record is stored as JSON, so its field names are part of the stored format.
 * A job has one "run" for each time that a service starts or resumes it. Times are milliseconds since 1970.
 */
export interface Job extends Required<JobRequest> {
  readonly state: JobState;
  /**
   * The latest command from a caller. The service that runs the job polls this field and obeys it. `close` waits for
   * the requests in flight, and `kill` does not.
   */
  readonly wish: 'run' | 'pause' | 'close' | 'kill';
  readonly createdAt: number;
  readonly startedAt: number | null;
  readonly finishedAt: number | null;
  /** When a service last reported on the job. */
  readonly seenAt: number | null;
  /**
   * A random token of the current run. A service whose token no longer matches has lost the job, and must not change
   * the record.
   */
  readonly holder: string | null;
  /** The host name of the machine of the latest run. */
  readonly node: string | null;
  /** The id of the data folder (`SERVER_DIR`) that has the files of the latest run. */
  readonly folderId: string | null;
  readonly pid: number | null;
  readonly runs: number;
  /** How often the job has been restarted because its process died. */
  readonly crashes: number;
  readonly ranSeconds: number;
  readonly tally: JobTally;
  readonly outcome: JobOutcome | null;
  /**
   * Why the job ended. An unfinished job has a reason only if its process has died, and it is queued for one last run
   * that completes its feeds.
   */
  readonly reason: string | null;
  readonly error: string | null;
  /** The outstanding failures, grouped by cause, the commonest first. A retry removes those that it queues again. */
  readonly failures: readonly FailureGroup[];
  /**
   * Whether the latest run left requests unsent: it gave up on a host or on its own network, or a request is unrunnable
   * (it keeps killing its process, or its callback is missing).
   */
  readonly incomplete: boolean;
  /** How often a caller has asked to retry the job. */
  readonly retries: number;
  /**
   * Whether the latest retry has yet to run to its end. The crawl's queue may then still have former dead letters, so
   * the job stays retryable.
   */
  readonly retryUnfinished: boolean;
  /** The part of `ranSeconds` before the latest retry. That part does not count against the time limit. */
  readonly secondsBeforeRetry: number;
  /** Whether the job's folder is being deleted. Such a job cannot be retried. */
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

/** Creates the record of a pending job. A request that has no id gets a random id. */
export function newJob(request: JobRequest): Job {
  const { id = randomUUID().replaceAll('-', '') } = request;
  checkJobId(id);
  return {
    id,
    spider: request.spider,
    args: request.args ?? {},
    settings: request.settings ?? {},
    priority: request.priority ?? 0,
    timeLimit: request.timeLimit ?? null,
    memoryLimit: request.memoryLimit ?? null,
    site: request.site ?? null,
    outputTarget: request.outputTarget ?? null,
    trigger: request.trigger ?? 'api',
    state: 'pending',
    wish: 'run',
    createdAt: Date.now(),
    startedAt: null,
    finishedAt: null,
    seenAt: null,
    holder: null,
    node: null,
    folderId: null,
    pid: null,
    runs: 0,
    crashes: 0,
    ranSeconds: 0,
    tally: EMPTY_TALLY,
    outcome: null,
    reason: null,
    error: null,
    ...OPTIONAL_FIELDS,
  };
}

/** The change that puts a running job back in the queue. */
export const REQUEUED = { state: 'pending', holder: null, pid: null } as const;

/** Returns the change to a job's record that ends the job. */
export function finishedAs(outcome: JobOutcome, reason: string, error: string | null = null): Partial<Job> {
  return { state: 'finished', finishedAt: Date.now(), holder: null, pid: null, outcome, reason, error };
}

/** Whether a caller has asked for the job to be stopped, with or without force. */
export function isClosing({ wish }: Job): boolean {
  return wish === 'close' || wish === 'kill';
}

/** Whether a job is finished and has left work that a retry would do. */
export function isRetryable(job: Job): boolean {
  return job.state === 'finished' && (job.tally.deadLetters > 0 || job.incomplete || job.retryUnfinished);
}

/** Returns the change that queues a finished job for a retry, with a fresh allowance of time and of restarts. */
export function queuedForRetry(job: Job): Partial<Job> {
  return {
    ...REQUEUED,
    wish: 'run',
    finishedAt: null,
    outcome: null,
    reason: null,
    error: null,
    crashes: 0,
    // From this time on, a service that lacks the job's folder waits `SERVER_TAKEOVER_AFTER` for the service that has
    // it.
    seenAt: Date.now(),
    retries: job.retries + 1,
    retryUnfinished: true,
    secondsBeforeRetry: job.ranSeconds,
  };
}

/** Returns the name of a job in the service's log. */
export const describeJob = ({ id, site, spider }: Job): string => `Job ${id} (${site ?? spider})`;
