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
import { feedError, rethrowAsFeedError } from './feed.js';

// A feed is an output file of the crawl's items. Crawls that append to one JSON Lines file share its lock. A crawl that
// overwrites a file, or writes a format with a header or a footer, needs the lock alone.

/**
 * A lock that keeps other crawls from damaging a feed's file. One crawl holds it as `exclusive`, or several hold it as
 * `shared` and write one at a time.
 */
export type FeedLock = Pick<PathLock, 'mode' | 'withWriteLock' | 'release'>;

/** Long enough to outlast another process that is only trying for the lock, or is releasing it. */
export const BRIEF_WAIT_SECONDS = 0.2;

/** The wait between two tries is random, so that two processes do not keep blocking each other. */
const MIN_RETRY_DELAY_MS = 5;
const RETRY_JITTER_MS = 40;

/**
 * Tries to lock `path`, and returns `undefined` if another process still holds it after `waitSeconds`. `chooseMode` is
 * called before each try, because its answer may change meanwhile.
 */
export async function acquireLock(
  path: string,
  chooseMode: () => Awaitable<LockMode>,
  waitSeconds: number,
): Promise<FeedLock | undefined> {
  const { PathLock } = await import('../base/storage/path-lock.js');
  const deadlineMs = performance.now() + waitSeconds * 1000;
  for (;;) {
    const isLastTry = performance.now() >= deadlineMs;
    const lock = PathLock.tryAcquire(path, await chooseMode());
    if (lock || isLastTry) return lock;
    await sleep(MIN_RETRY_DELAY_MS + Math.random() * RETRY_JITTER_MS);
  }
}

/**
 * Locks the file of a feed. If no lock can be made there at all, it logs a warning and returns a lock that does
 * nothing, because a single crawl can still write safely.
 */
export class FeedFileLocker {
  private isLockingUnavailable = false;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly path: string,
  ) {}

  /** Returns the lock, or `undefined` if another crawl still holds it after `waitSeconds`. */
  async acquire(
    chooseMode: () => Awaitable<LockMode>,
    waitSeconds = BRIEF_WAIT_SECONDS,
  ): Promise<FeedLock | undefined> {
    await mkdir(dirname(this.path), { recursive: true });
    const realPath = (await realpath(this.path).catch(ignoreMissingFile)) ?? this.path;
    try {
      if (!this.isLockingUnavailable) return await acquireLock(realPath, chooseMode, waitSeconds);
    } catch (error) {
      // If the error came from `chooseMode` and not from the lock, this call throws it again.
      await chooseMode();
      this.isLockingUnavailable = true;
      this.crawler.logger.warn(`Cannot lock ${this.path}: ${asClause(error)}. Let no other crawl write to it.`);
    }
    // This is reached only if locking is unavailable.
    return { mode: await chooseMode(), withWriteLock: (write) => Promise.resolve().then(write), release: () => {} };
  }
}

/** Takes a lock that the feed holds for as long as it is open. Throws if another crawl holds it. */
export async function lockFeedOrThrow(
  crawler: CrawlerContext,
  spec: FeedSpec,
  path: string,
  mode: LockMode,
): Promise<FeedLock> {
  const lock = await new FeedFileLocker(crawler, path).acquire(() => mode).catch(rethrowAsFeedError('open', spec));
  if (lock) return lock;
  const advice = ' Give each crawl or worker a file of its own, with %(run_id)s in the name, or share a jsonl file.';
  throw feedError('open', spec, new TscrapyError('another crawl is writing to it'), advice);
}
