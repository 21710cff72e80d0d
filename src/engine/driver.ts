// The engine has one driver, and calls its `open`, `run` and `close` in that order. The feeds are the crawl's output
// files. `engine.limitStarts` lets a component, such as a page limit, cap how many more requests may start.

/**
 * Takes requests from the queue and has them handled. The `Loop` handles them in this process, and the `Supervisor` of
 * `--workers` sends them to its worker processes.
 */
export interface Driver {
  readonly load: DriverLoad;
  /** Prepares to run. It is called before the feeds start, so a failure here overwrites no feed. */
  open?(): Promise<void>;
  /** Runs until the crawl is finished or closing. */
  run(startLimit: StartLimit): Promise<void>;
  /** Releases what `open` has started, whether or not `run` was called. */
  close?(): Promise<void>;
}

/** How many requests are at each stage now. */
export interface DriverLoad {
  queued: number;
  /** Requests that have left the queue and have no response yet. */
  downloading: number;
  /** Responses that the spider or the pipelines are working on. */
  scraping: number;
}

/** Returns how many requests may start now by the limits of `engine.limitStarts`, or `null` if the crawl is paused. */
export type StartLimit = () => number | null;

/**
 * Nothing wakes a driver when a limit of `engine.limitStarts` rises, so a limited driver checks again after this time.
 */
export const START_LIMIT_POLL_MS = 100;
