import type { CrawlerContext } from './context.js';

/**
 * Does work that the crawl cannot go on without. Its failure fails the crawl, once, and what waited for it is
 * interrupted, so that no request is settled without it.
 */
export async function failCrawlOnError<T>({ engine }: CrawlerContext, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!engine.signal.aborted) engine.fail(error);
    throw engine.signal.aborted ? engine.signal.reason : error;
  }
}

/** Does vital work that the current request's commit must wait for. The promise is for pacing, and never rejects. */
export function runBeforeCommit(crawler: CrawlerContext, work: () => unknown): Promise<unknown> {
  const done = failCrawlOnError(crawler, work);
  crawler.engine.currentSettle()?.join(done);
  return Promise.allSettled([done]);
}
