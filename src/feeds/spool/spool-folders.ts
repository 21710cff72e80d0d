/*
 * Chooses the folder of a feed's spool, in which the feed's items collect until its files are made. A crawl under
 * JOBDIR keeps the spool in the job directory, and a crawl in memory keeps it in a temporary folder. Each Redis worker
 * has its own locked folder under `.tscrapy`, where another worker can find it and publish it if the owner dies.
 */
import { hash, randomBytes } from 'node:crypto';
import { mkdir, mkdtemp, readdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import type { CrawlerContext } from '../../api/context.js';
import { UsageError } from '../../base/errors/errors.js';
import { ignoreMissingFile } from '../../base/storage/missing-file.js';
import { acquireLock, type FeedLock } from '../feed-lock.js';
import type { FeedSpec } from '../feed-spec.js';
import { rethrowAsFeedError, type FeedContext } from '../feed.js';

/** The folder in which the workers of a shared crawl keep their spools. */
const WORKERS_FOLDER = '.tscrapy';
/**
 * Two workers that try to lock one abandoned spool at the same moment may both fail at first, so they retry briefly.
 */
const LOCK_WAIT_SECONDS = 0.05;

/** The folder of a spool that this process owns. */
export interface SpoolFolder {
  readonly path: string;
  readonly kind: 'jobDir' | 'temporary' | 'worker';
  /**
   * Only a worker's folder has a lock. The job directory is locked already, and nobody else knows of a temporary
   * folder.
   */
  readonly lock?: FeedLock;
}

/** Returns a folder name that is the same in every run of one spider with one feed. */
const spoolFolderName = ({ spider }: CrawlerContext, { template }: FeedSpec): string =>
  `spool-${hash('sha1', `${spider.name} ${template}`).slice(0, 10)}`;

/**
 * Returns the folder for this run's spool. Under JOBDIR or in Redis, it is one that a later run or another worker can
 * find.
 */
export async function chooseSpoolFolder({ crawler, checkpoint }: FeedContext, spec: FeedSpec): Promise<SpoolFolder> {
  const jobDir = crawler.settings.get('JOBDIR');
  // A checkpoint is an earlier run's record of this feed, and its path is that of the spool's items file.
  const name = checkpoint ? basename(dirname(checkpoint.path)) : spoolFolderName(crawler, spec);
  if (jobDir !== null) return { kind: 'jobDir', path: resolve(jobDir, name) };
  // The crawl is in memory. A durable one without JOBDIR is in Redis, and is handled below.
  if (!crawler.engine.durable) {
    const path = await mkdtemp(join(tmpdir(), 'tscrapy-spool-'));
    return { kind: 'temporary', path };
  }
  if (!spec.uri.includes('%(run_id)')) {
    throw new UsageError(
      `The feed ${spec.name} needs %(run_id)s in its name, or the workers of a shared crawl would replace each other's files.`,
    );
  }
  await mkdir(WORKERS_FOLDER, { recursive: true }).catch(rethrowAsFeedError('open', spec));
  for (;;) {
    const folder = await lockWorkerFolder(spec, `${name}-${randomBytes(4).toString('hex')}`);
    if (folder) return folder;
  }
}

/**
 * Yields the feed's spool folders whose workers have died, which shows in a lock that is free. Each folder is locked
 * when it is yielded, and the caller must release the lock.
 */
export async function* abandonedSpoolFolders(
  crawler: CrawlerContext,
  spec: FeedSpec,
  ownFolder: SpoolFolder,
): AsyncIterable<SpoolFolder> {
  const prefix = spoolFolderName(crawler, spec);
  const names = (await readdir(WORKERS_FOLDER).catch(ignoreMissingFile)) ?? [];
  const otherNames = names.filter((name) => name.startsWith(prefix) && name !== basename(ownFolder.path));
  for (const name of otherNames) {
    const folder = await lockWorkerFolder(spec, name);
    if (folder) yield folder;
  }
}

/** Returns the folder with its lock, or `undefined` if another worker holds the lock. */
async function lockWorkerFolder(spec: FeedSpec, name: string): Promise<SpoolFolder | undefined> {
  const path = resolve(WORKERS_FOLDER, name);
  const advice = ` Run the worker in a folder on a local disk, where it can lock its spool in ${WORKERS_FOLDER}.`;
  const lock = await acquireLock(path, () => 'exclusive', LOCK_WAIT_SECONDS).catch(
    rethrowAsFeedError('open', spec, advice),
  );
  return lock && { kind: 'worker', path, lock };
}
