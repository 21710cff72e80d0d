import type { CrawlerContext } from '../api/context.js';
import type { DupeFilter } from '../api/scheduler/dupe-filter.js';
import type { Notifier } from '../base/async/notifier.js';
import type { Downloader } from '../downloader/downloader.js';
import type { Feeds } from '../feeds/feeds.js';
import type { PipelineChain } from '../pipelines/pipeline-chain.js';
import type { Scraper } from '../scraper/scraper.js';
import type { OutcomeReporter } from '../stats/outcome-reporter.js';
import type { CrawlStore } from './crawl-store.js';
import type { PageLimiter } from './page-limiter.js';

// `Engine.open` creates one context, and passes it to the main loop and to all that the loop uses. The `store` is the
// scheduler's state, with the request queue and the hosts' limits. The `feeds` are the crawl's outputs of items.

/** The stages that the engine routes requests and items through. The crawler builds them from the settings. */
export interface Stages {
  readonly store: CrawlStore;
  /** The user's `DUPEFILTER_CLASS`, if there is one and the scheduler does not run it itself. */
  readonly dupeFilter: DupeFilter | undefined;
  readonly downloader: Downloader;
  readonly scraper: Scraper;
  readonly pipelines: PipelineChain;
  readonly feeds: Feeds;
}

/** What all classes of the engine share: the stages, and the means to observe and steer the crawl. */
export interface EngineContext extends Stages {
  readonly crawler: CrawlerContext;
  /** Counts, logs and signals how each request and item ends. */
  readonly outcomes: OutcomeReporter;
  /** Present if any host has a page limit. */
  readonly pageLimiter: PageLimiter | undefined;
  /** Aborted when the crawl starts to close. No new request starts then, but those in flight are finished. */
  readonly closeSignal: AbortSignal;
  /** Aborted when even the requests in flight are cancelled. */
  readonly abortSignal: AbortSignal;
  /** The main loop sleeps on this when it has nothing to start. */
  readonly notifier: Notifier;
  /** Wakes the main loop, because there may be work to start. */
  readonly wake: () => void;
  /** Ends the crawl as failed, for example because its store or a feed has failed. */
  readonly fail: (error: unknown) => void;
}
