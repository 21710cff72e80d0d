// Helpers for components whose work the crawl cannot do without, such as writing to a database of results.
//
// A request's commit is the atomic write that stores its output and marks it as done. Until then, a crawl that stops
// and is resumed runs the request again.
import type { CrawlerContext } from './context.js';

/**
 * Runs `work`, and fails the whole crawl if it throws. The caller then gets the crawl's `Interrupted` error instead of
 * the original one. That returns the current request to the queue uncommitted, and the failure is reported only once.
 */
export async function failCrawlOnError<T>({ engine }: CrawlerContext, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!engine.signal.aborted) engine.fail(error);
    // `engine.fail` ignores an error that is itself an interruption, so the signal is checked again.
    throw engine.signal.aborted ? engine.signal.reason : error;
  }
}

/**
 * Runs `work` as `failCrawlOnError` does, and delays the current request's commit until it is done. The returned
 * promise never rejects. A caller can await it to avoid running ahead of the work.
 */
export function runBeforeCommit(crawler: CrawlerContext, work: () => unknown): Promise<unknown> {
  const done = failCrawlOnError(crawler, work);
  // Code that runs for no request has no commit to delay.
  crawler.engine.currentSettle()?.join(done);
  return Promise.allSettled([done]);
}
