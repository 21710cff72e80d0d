/** What takes a crawl's requests from the store and has them handled. */
export interface Driver {
  /** Requests in the queue, between their lease and their response, and with the spider or the pipelines. */
  readonly load: { queued: number; downloading: number; scraping: number };
  /** Gets ready to run. No feed has been touched yet. */
  open?(): Promise<void>;
  /** Runs until the crawl is finished or closing. `allowed` says how many requests may start, and `null` that it is paused. */
  run(allowed: () => number | null): Promise<void>;
  /** Ends what `open` began, whether or not it has run. */
  close?(): Promise<void>;
}

/** Nothing tells a driver when a limit of `engine.limitStarts` rises, so it asks again this soon. */
export const START_LIMIT_POLL_MS = 100;
