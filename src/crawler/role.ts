import type { Scheduler } from '../api/scheduler/scheduler.js';
import type { StatsCollector } from '../api/stats.js';
import type { Driver } from '../engine/driver.js';
import type { EngineContext } from '../engine/engine-context.js';
import { buildScheduler, buildStatsCollector } from './assembly.js';
import type { Crawler } from './crawler.js';

// With `--workers`, the command's own process (the supervisor) starts child processes that do the downloading and
// scraping. The crawl store is the scheduler's state: the queue, the seen set and the hosts' limits.

/**
 * The parts of a `Crawler` that depend on what its process does for the crawl. There are three roles:
 * - a single process does everything;
 * - the supervisor of `--workers` has the crawl store, the feeds and the log, and does not run the spider;
 * - a worker process runs the spider, and reaches the crawl store through its supervisor.
 */
export interface ProcessRole {
  /** The number of a worker process, from 1. It is `null` in the other two roles. */
  readonly workerNumber: number | null;
  createStatsCollector(crawler: Crawler): Promise<StatsCollector>;
  createScheduler(crawler: Crawler): Promise<Scheduler>;
  /**
   * Only the supervisor has this. Its driver replaces the engine's loop, and sends requests to the worker processes.
   */
  createDriver?(crawler: Crawler, context: EngineContext): Driver;
  /** Only a worker process has this. It receives each line of the log, to send it to the supervisor. */
  readonly relayLog?: (line: string) => void;
}

/** The role of a crawl without `--workers`. */
export const SINGLE_PROCESS: ProcessRole = {
  workerNumber: null,
  createStatsCollector: buildStatsCollector,
  createScheduler: buildScheduler,
};
