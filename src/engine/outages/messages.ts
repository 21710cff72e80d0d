import type { CrawlStore } from '../crawl-store.js';

/** Completes the sentence "The requests …", for the log line that says that the crawl has given up waiting. */
export function fateOfUnsentRequests(store: CrawlStore): string {
  return store.isDurable ? 'stay queued for the next run of this crawl' : 'fail';
}
