import type { CrawlStore } from '../crawl-store.js';

// A crawl gives up on a host, or on its own network, that stays down for `HOST_OUTAGE_TIMEOUT`. A durable store is one
// in a job directory or in Redis, whose queue outlives the run.

/** Completes the sentence "The requests …", for the log line that says that the crawl has given up waiting. */
export function fateOfUnsentRequests(store: CrawlStore): string {
  return store.isDurable ? 'stay queued for the next run of this crawl' : 'fail';
}
