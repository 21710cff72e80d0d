import { hash, randomBytes } from 'node:crypto';
import { mkdir, mkdtemp, readdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import type { CrawlerContext } from '../../api/context.js';
import { UsageError } from '../../base/errors/errors.js';
import { ignoreMissingFile } from '../../base/storage/missing-file.js';
import { acquireLock, type FeedLock } from '../feed-lock.js';
import type { FeedSpec } from '../feed-spec.js';
import { failed, type FeedContext } from '../feed.js';

/** Where the workers of a shared crawl keep their spools. */
const WORKERS_FOLDER = '.tscrapy';
/** Two workers that try for one abandoned spool at the same moment may both fail at first. */
const RETRY_SECONDS = 0.05;

/** A folder for a spool, which this process owns. */
export interface SpoolFolder {
  readonly path: string;
  /** A job's spool is covered by the job's lock, and a temporary one is known to nobody else. */
  readonly kind: 'job' | 'temporary' | 'worker';
  readonly lock?: FeedLock;
}

const nameOf = ({ spider }: CrawlerContext, { template }: FeedSpec): string =>
  `spool-${hash('sha1', `${spider.name} ${template}`).slice(0, 10)}`;

/** A stored crawl's spool is where its next run finds it. */
export async function ownSpoolFolder({ crawler, checkpoint }: FeedContext, spec: FeedSpec): Promise<SpoolFolder> {
  const job = crawler.settings.get('JOBDIR');
  const name = checkpoint ? basename(dirname(checkpoint.path)) : nameOf(crawler, spec);
  if (job !== null) return { kind: 'job', path: resolve(job, name) };
  if (!crawler.engine.durable) return { kind: 'temporary', path: await mkdtemp(join(tmpdir(), 'tscrapy-spool-')) };
  if (!spec.uri.includes('%(run_id)')) {
    throw new UsageError(
      `The feed ${spec.name} needs %(run_id)s in its name, or the workers of a shared crawl would replace each other's files.`,
    );
  }
  await mkdir(WORKERS_FOLDER, { recursive: true }).catch(failed('open', spec));
  for (;;) {
    const folder = await lockWorkerFolder(spec, `${name}-${randomBytes(4).toString('hex')}`);
    if (folder) return folder;
  }
}

/** Yields the spools of a feed whose workers have died, one at a time and locked. The caller releases each. */
export async function* abandonedSpoolFolders(
  crawler: CrawlerContext,
  spec: FeedSpec,
  own: SpoolFolder,
): AsyncIterable<SpoolFolder> {
  const prefix = nameOf(crawler, spec);
  const names = (await readdir(WORKERS_FOLDER).catch(ignoreMissingFile)) ?? [];
  for (const name of names.filter((other) => other.startsWith(prefix) && other !== basename(own.path))) {
    const folder = await lockWorkerFolder(spec, name);
    if (folder) yield folder;
  }
}

async function lockWorkerFolder(spec: FeedSpec, name: string): Promise<SpoolFolder | undefined> {
  const path = resolve(WORKERS_FOLDER, name);
  const advice = ` Run the worker in a folder on a local disk, where it can lock its spool in ${WORKERS_FOLDER}.`;
  const lock = await acquireLock(path, () => 'exclusive', RETRY_SECONDS).catch(failed('open', spec, advice));
  return lock && { kind: 'worker', path, lock };
}
