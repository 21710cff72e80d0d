import type { Job, JobState } from './job.js';
import type { JobProgress } from './progress.js';

// The interface of the job store. A job is a crawl that the service (`tscrapy serve`) queues and runs. It is `pending`,
// then `running`, then `finished`. A service claims a pending job, runs it while it renews the claim, updates the job's
// record, and releases the claim.

/**
 * One occasion on which a schedule is due to queue a job.
 *
 * The job store keeps a "mark" for each schedule: the time up to which the schedule has fired. A firing is accepted
 * only while the mark is before `due`, and moves the mark to `now`. So each firing queues one job, however many
 * services try it. Times are milliseconds since 1970.
 */
export interface Firing {
  /** Identifies the schedule. */
  readonly key: string;
  readonly due: number;
  readonly now: number;
}

/** A refusal because the job's site (its row of the sites file) already has an unfinished job. */
export interface SiteBusy {
  readonly why: 'busy';
  /** The id of that unfinished job. */
  readonly by: string;
}

/**
 * Why a job was not added: its firing has already been made (`fired`), its id is in use (`taken`), or its site is busy.
 */
export type AddRefusal = { readonly why: 'fired' | 'taken' } | SiteBusy;

/** A service's exclusive right to run one job. The claim expires unless the service keeps renewing it. */
export interface JobClaim {
  /** The job's id. */
  readonly id: string;
  /** Extends the claim, and returns false if the claim has been lost. */
  renew(): Promise<boolean>;
  /** Ends the claim. Call this after the job's record has been updated. An unfinished job can then be claimed again. */
  release(isFinished: boolean): Promise<void>;
}

/** Keeps the service's jobs, their progress and the marks of schedules, in SQLite or Redis. Each call is atomic. */
export interface JobStore {
  /** Names the job store in messages. The label contains no password. */
  readonly label: string;
  /** How long a claim stays valid without being renewed. It is `Infinity` if claims never expire. */
  readonly claimTimeoutMs: number;
  /** Queues a new job, or returns the reason not to. `firing` is given if a schedule has created the job. */
  add(job: Job, firing?: Firing): Promise<AddRefusal | undefined>;
  get(id: string): Promise<Job | undefined>;
  /**
   * Merges the fields that `change` returns into the job's current record, and returns the resulting record, or
   * `undefined` if there is no such job. If `change` returns `undefined`, the record stays as it is. `change` is called
   * again if another service has changed the record meanwhile.
   */
  update(id: string, change: (job: Job) => Partial<Job> | undefined): Promise<Job | undefined>;
  /** Like `update`, for a change that makes a finished job pending. The change is refused if the job's site is busy. */
  reopen(id: string, change: (job: Job) => Partial<Job>): Promise<Job | SiteBusy | undefined>;
  /** Returns the jobs in one state. Finished jobs are listed newest first, and the others oldest first. */
  list(state: JobState, limit?: number): Promise<Job[]>;
  countByState(): Promise<Record<JobState, number>>;
  /** Removes a job's record and progress, if the job is finished. */
  remove(id: string): Promise<void>;
  /**
   * Claims the next job to run: a job that has run before, or else the oldest job of the highest priority. Returns
   * `undefined` if no job is waiting.
   */
  claim(): Promise<JobClaim | undefined>;
  getProgress(id: string): Promise<JobProgress | undefined>;
  saveProgress(id: string, progress: JobProgress): Promise<void>;
  /** Returns the mark of each schedule (see `Firing`). A schedule that has no mark yet is given the mark `now`. */
  getMarks(keys: readonly string[], now: number): Promise<number[]>;
  /** Records a firing as made, without queueing a job. */
  skipFiring(firing: Firing): Promise<void>;
  removeMarks(keys: readonly string[]): Promise<void>;
  /** Requeues the jobs that a dead service has left behind. The service calls this every few seconds. */
  repair(): Promise<void>;
  close(): Promise<void>;
}

/** Returns the number by which `JobStore.list` sorts a job, in ascending order. */
export function listRank(job: Job): number {
  return job.finishedAt === null ? job.createdAt : -job.finishedAt;
}
