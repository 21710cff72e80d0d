import type { Job, JobState } from './job.js';
import type { Progress } from './progress.js';

/** One firing of a schedule. It counts only while the schedule's mark is before `due`, and moves that mark to `now`. */
export interface Firing {
  readonly key: string;
  readonly due: number;
  readonly now: number;
}

/** The unfinished job `by` has the site. */
export interface SiteBusy {
  readonly why: 'busy';
  readonly by: string;
}

/** Why a job was not added: its firing has been made, its id is taken, or its site is busy. */
export type Refusal = { readonly why: 'fired' | 'taken' } | SiteBusy;

/** A service's right to run a job. */
export interface Claim {
  readonly id: string;
  /** Says whether the claim still holds, and prolongs it. */
  renew(): Promise<boolean>;
  /** Ends the claim, once the job's record says what became of it. */
  release(finished: boolean): Promise<void>;
}

/** Where jobs and the marks of schedules are kept. Each call is atomic. */
export interface JobStore {
  /** For messages. It has no password. */
  readonly label: string;
  /** Milliseconds for which a claim holds with no renewal. */
  readonly claimLasts: number;
  add(job: Job, firing?: Firing): Promise<Refusal | undefined>;
  get(id: string): Promise<Job | undefined>;
  /** Applies what `change` makes of the current record, and gives the result. `change` may be called again. */
  update(id: string, change: (job: Job) => Partial<Job> | undefined): Promise<Job | undefined>;
  /** As `update`, for a change that makes a finished job pending. It is refused while another job has the site. */
  reopen(id: string, change: (job: Job) => Partial<Job>): Promise<Job | SiteBusy | undefined>;
  /** Finished jobs come newest first, and the others oldest first. */
  list(state: JobState, most?: number): Promise<Job[]>;
  counts(): Promise<Record<JobState, number>>;
  /** Forgets a job, if it is finished. */
  remove(id: string): Promise<void>;
  /** The next job to run: one that was interrupted, or else the oldest of the highest priority. */
  claim(): Promise<Claim | undefined>;
  progress(id: string): Promise<Progress | undefined>;
  saveProgress(id: string, progress: Progress): Promise<void>;
  /** The time up to which each schedule has fired. One that has no mark yet gets `now`. */
  marks(keys: readonly string[], now: number): Promise<number[]>;
  /** Counts a firing as made, with no job. */
  skip(firing: Firing): Promise<void>;
  forgetMarks(keys: readonly string[]): Promise<void>;
  /** Mends what a dead service has left. It is called every few seconds. */
  mend(): Promise<void>;
  close(): Promise<void>;
}

/** What `list` sorts by. */
export const rankOf = (job: Job): number => (job.finishedAt === null ? job.createdAt : -job.finishedAt);
