import { mkdir, realpath } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CrawlerContext } from '../api/context.js';
import type { Awaitable } from '../base/async/awaitable.js';
import { TscrapyError } from '../base/errors/errors.js';
import { ignoreMissingFile } from '../base/storage/missing-file.js';
import type { LockMode, PathLock } from '../base/storage/path-lock.js';
import { asClause } from '../base/text/wording.js';
import type { FeedSpec } from './feed-spec.js';
import { failed } from './feed.js';

export type FeedLock = Pick<PathLock, 'mode' | 'takeTurn' | 'release'>;

/** Enough to outlast another process that is only trying for the lock, or letting go of it. */
export const BRIEF_WAIT_SECONDS = 0.2;

/** Tries for the lock of a path for `seconds`. `chooseMode` is asked again before each try. */
export async function acquireLock(
  path: string,
  chooseMode: () => Awaitable<LockMode>,
  seconds: number,
): Promise<FeedLock | undefined> {
  const { PathLock } = await import('../base/storage/path-lock.js');
  const deadline = performance.now() + seconds * 1000;
  for (;;) {
    const isLastTry = performance.now() >= deadline;
    const lock = PathLock.tryAcquire(path, await chooseMode());
    if (lock || isLastTry) return lock;
    await sleep(5 + Math.random() * 40);
  }
}

/** Locks the file of a feed. Where no lock can be made, a single crawl can still write, so that is only a warning. */
export class FeedFileLocker {
  private unavailable = false;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly path: string,
  ) {}

  /** Returns `undefined` if another crawl is still in the way after `seconds`. */
  async acquire(chooseMode: () => Awaitable<LockMode>, seconds = BRIEF_WAIT_SECONDS): Promise<FeedLock | undefined> {
    await mkdir(dirname(this.path), { recursive: true });
    const realPath = (await realpath(this.path).catch(ignoreMissingFile)) ?? this.path;
    try {
      if (!this.unavailable) return await acquireLock(realPath, chooseMode, seconds);
    } catch (error) {
      // An error that is not the lock's comes again here.
      await chooseMode();
      this.unavailable = true;
      this.crawler.logger.warn(`Cannot lock ${this.path}: ${asClause(error)}. Let no other crawl write to it.`);
    }
    return { mode: await chooseMode(), takeTurn: (write) => Promise.resolve().then(write), release: () => {} };
  }
}

/** Takes a lock that a feed holds from when it is opened, or throws. */
export async function lockOrRefuse(
  crawler: CrawlerContext,
  spec: FeedSpec,
  path: string,
  mode: LockMode,
): Promise<FeedLock> {
  const lock = await new FeedFileLocker(crawler, path).acquire(() => mode).catch(failed('open', spec));
  if (lock) return lock;
  const advice = ' Give each crawl or worker a file of its own, with %(run_id)s in the name, or share a jsonl file.';
  return failed('open', spec, advice)(new TscrapyError('another crawl is writing to it'));
}
