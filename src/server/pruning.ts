import { readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { ServiceContext } from './context.js';
import type { Job } from './job.js';

const DAY_MS = 86_400_000;

/** Removes a finished job. Its folder goes first, so that a kill leaves a record by which to try again. */
export async function removeJob({ folder, store }: ServiceContext, job: Job): Promise<void> {
  await rm(folder.filesOf(job).folder, { recursive: true, force: true });
  await store.remove(job.id);
}

/** Removes the finished jobs past `SERVER_KEEP_JOBS` or `SERVER_KEEP_DAYS`. */
export async function pruneJobs(context: ServiceContext): Promise<void> {
  const [most, oldest] = [context.settings.get('SERVER_KEEP_JOBS') || Infinity, oldestKept(context)];
  for (const [index, job] of (await context.store.list('finished')).entries())
    if (index >= most || job.finishedAt! < oldest) await removeJob(context, job);
}

/** Removes the old folders of jobs that a service on another machine has pruned. */
export async function pruneFolders(context: ServiceContext): Promise<void> {
  const { folder, store } = context;
  for (const name of await readdir(folder.jobs)) {
    const [, id, createdAt] = /^(.+)\.(\d{13})$/.exec(name) ?? [];
    if (id === undefined || Number(createdAt) >= oldestKept(context)) continue;
    if ((await store.get(id))?.createdAt === Number(createdAt)) continue;
    const path = join(folder.jobs, name);
    if ((await stat(path)).mtimeMs < oldestKept(context)) await rm(path, { recursive: true, force: true });
  }
}

const oldestKept = ({ settings }: ServiceContext): number =>
  Date.now() - (settings.get('SERVER_KEEP_DAYS') || Infinity) * DAY_MS;
