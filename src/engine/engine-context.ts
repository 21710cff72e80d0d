import type { CrawlerContext } from '../api/context.js';
import type { DupeFilter } from '../api/scheduler/dupe-filter.js';
import type { Scheduler } from '../api/scheduler/scheduler.js';
import type { Notifier } from '../base/async/notifier.js';
import type { Downloader } from '../downloader/downloader.js';
import type { Feeds } from '../feeds/feeds.js';
import type { PipelineChain } from '../pipelines/pipeline-chain.js';
import type { Scraper } from '../scraper/scraper.js';
import type { Outcomes } from '../stats/outcomes.js';

/** The stages that the engine routes work through. */
export interface Stages {
  readonly scheduler: Scheduler;
  /** A duplicate filter that the scheduler does not run itself. */
  readonly dupeFilter: DupeFilter | undefined;
  readonly downloader: Downloader;
  readonly scraper: Scraper;
  readonly pipelines: PipelineChain;
  readonly feeds: Feeds;
}

/** What the engine's own pieces share. */
export interface EngineContext extends Stages {
  readonly crawler: CrawlerContext;
  readonly outcomes: Outcomes;
  /** Aborted when the crawl starts to close. */
  readonly closing: AbortSignal;
  /** Aborted when even the work in flight is given up. */
  readonly aborted: AbortSignal;
  /** What the loop sleeps on. */
  readonly alarm: Notifier;
  /** Tells the loop that there may be work to start. */
  readonly wake: () => void;
  /** Ends the crawl because its store or its output has failed. */
  readonly fail: (error: unknown) => void;
}
