import type { Scheduler } from '../api/scheduler/scheduler.js';
import type { StatsCollector } from '../api/stats.js';
import type { Driver } from '../engine/driver.js';
import type { EngineContext } from '../engine/engine-context.js';
import { buildCollector, buildScheduler } from './assembly.js';
import type { Crawler } from './crawler.js';

/** What a process does for a crawl. Under `--workers`, one leads and the others run the spider. */
export interface Role {
  /** Its number, if it is a worker. Otherwise it leads: it has the store and the feeds, and speaks for the crawl. */
  readonly worker: number | null;
  collector(crawler: Crawler): Promise<StatsCollector>;
  scheduler(crawler: Crawler): Promise<Scheduler>;
  /** Takes the place of the engine's loop, in a process that leaves the spider to others. */
  driver?(crawler: Crawler, parts: EngineContext): Driver;
  /** Takes the lines of the log, in a process that does not write them. */
  readonly relayLog?: (line: string) => void;
}

export const SOLE_PROCESS: Role = { worker: null, collector: buildCollector, scheduler: buildScheduler };
