import { readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { fileNameOfId, isPlainName } from '../store/job-id.js';
import type { JobStore } from '../store/job-store.js';
import { isRetryable, JOB_STATES, type Job } from '../store/job.js';
import type { ServiceContext } from './context.js';

// Removes the service's old jobs (the crawls that it has run). A job has a record in the job store, which several
// services may share, and a folder of files on the machine that ran it. A finished job can be queued again for a retry
// at any moment, so it is marked `removing` first, which forbids that.

const DAY_MS = 86_400_000;
/** Matches the name of a job's folder: the job's id in its form for files, a dot, and the job's `createdAt`. */
const JOB_FOLDER_NAME = /^(.+)\.(\d{13})$/;

/**
 * Removes a finished job. Returns false instead if a retry has queued the job since `job` was read.
 * The folder is removed before the record, so that after a kill the record is still there for another attempt.
 */
export async function removeJob({ folder, store }: ServiceContext, job: Job): Promise<boolean> {
  const current = await store.update(job.id, ({ finishedAt }) =>
    finishedAt === job.finishedAt ? { removing: true } : undefined,
  );
  if (current && !current.removing) return false;
  await rm(folder.filesOf(job).folder, { recursive: true, force: true });
  await store.remove(job.id);
  return true;
}

/**
 * Removes the finished jobs past `SERVER_KEEP_JOBS` or `SERVER_KEEP_DAYS`.
 * Jobs that can be retried are counted separately, so that many successful jobs do not push them out.
 */
export async function pruneJobs(context: ServiceContext): Promise<void> {
  // 0 means no limit.
  const maxJobs = context.settings.get('SERVER_KEEP_JOBS') || Infinity;
  const cutoff = retentionCutoff(context);
  const finished = await context.store.list('finished');
  const retryable = finished.filter(isRetryable);
  const others = finished.filter((job) => !isRetryable(job));
  // Each list has the newest job first. A job that is marked `removing` is left from a removal that was interrupted.
  for (const jobs of [retryable, others]) {
    for (const [index, job] of jobs.entries()) {
      const isExpired = index >= maxJobs || job.finishedAt! < cutoff;
      if (isExpired || job.removing) await removeJob(context, job);
    }
  }
}

/**
 * Removes the old folders whose jobs are no longer in the job store. A service on another machine that shares the job
 * store can remove a job's record, but not its folder here.
 */
export async function pruneFolders(context: ServiceContext): Promise<void> {
  const { folder, store } = context;
  for (const name of await readdir(folder.jobsPath)) {
    const [, idName, createdAt] = JOB_FOLDER_NAME.exec(name) ?? [];
    if (idName === undefined || Number(createdAt) >= retentionCutoff(context)) continue;
    const job = await findByFileName(store, idName);
    if (job?.createdAt === Number(createdAt)) continue;
    const path = join(folder.jobsPath, name);
    const { mtimeMs } = await stat(path);
    if (mtimeMs < retentionCutoff(context)) await rm(path, { recursive: true, force: true });
  }
}

/**
 * Returns the job whose id is written as `name` in the names of files. A hashed name cannot be turned back into the id,
 * so all jobs are searched for it.
 */
async function findByFileName(store: JobStore, name: string): Promise<Job | undefined> {
  if (isPlainName(name)) return store.get(name);
  // The states are read twice. Otherwise a job would be missed if a retry moved it from `finished` back to `pending`
  // during the search.
  for (const state of [...JOB_STATES, ...JOB_STATES]) {
    const jobs = await store.list(state);
    const job = jobs.find(({ id }) => fileNameOfId(id) === name);
    if (job) return job;
  }
  return undefined;
}

/** Returns the time before which a job is too old to keep. */
function retentionCutoff({ settings }: ServiceContext): number {
  const keepDays = settings.get('SERVER_KEEP_DAYS') || Infinity;
  return Date.now() - keepDays * DAY_MS;
}
