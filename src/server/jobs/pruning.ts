import { readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { fileNameOfId, isPlainName } from '../store/job-id.js';
import type { JobStore } from '../store/job-store.js';
import { isRetryable, JOB_STATES, type Job } from '../store/job.js';
import type { ServiceContext } from './context.js';

const DAY_MS = 86_400_000;

/**
 * Removes a finished job, and returns false instead if a retry has queued it since `job` was read.
 * Its folder goes first, so that a kill leaves a record by which to try again.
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
 * Jobs that can be retried are counted apart, so that a run of successful jobs does not push them out.
 */
export async function pruneJobs(context: ServiceContext): Promise<void> {
  const most = context.settings.get('SERVER_KEEP_JOBS') || Infinity;
  const oldest = oldestKept(context);
  const finished = await context.store.list('finished');
  const retryable = finished.filter(isRetryable);
  const others = finished.filter((job) => !isRetryable(job));
  for (const jobs of [retryable, others]) {
    for (const [index, job] of jobs.entries()) {
      if (index >= most || job.finishedAt! < oldest || job.removing) await removeJob(context, job);
    }
  }
}

/** Removes the old folders of jobs that a service on another machine has pruned. */
export async function pruneFolders(context: ServiceContext): Promise<void> {
  const { folder, store } = context;
  for (const name of await readdir(folder.jobs)) {
    const [, idName, createdAt] = /^(.+)\.(\d{13})$/.exec(name) ?? [];
    if (idName === undefined || Number(createdAt) >= oldestKept(context)) continue;
    if ((await findByFileName(store, idName))?.createdAt === Number(createdAt)) continue;
    const path = join(folder.jobs, name);
    if ((await stat(path)).mtimeMs < oldestKept(context)) await rm(path, { recursive: true, force: true });
  }
}

/** Returns the job whose id has this name in files. */
async function findByFileName(store: JobStore, name: string): Promise<Job | undefined> {
  if (isPlainName(name)) return store.get(name);
  // A retry takes a job from the last state back to the first, so the states are read twice.
  for (const state of [...JOB_STATES, ...JOB_STATES]) {
    const job = (await store.list(state)).find(({ id }) => fileNameOfId(id) === name);
    if (job) return job;
  }
  return undefined;
}

const oldestKept = ({ settings }: ServiceContext): number =>
  Date.now() - (settings.get('SERVER_KEEP_DAYS') || Infinity) * DAY_MS;
