// A trial is a run of a spider that leaves nothing behind, as `tscrapy check`, `parse`, `fetch`, `shell` and the test
// helpers make. It uses the project's settings, but writes to no feed, crawl store, history or shared queue.
//
// A command that does want some output, such as feeds, turns it back on through `overrides`.
import type { DownloaderMiddleware } from '../api/components.js';
import { limitSettings, reportSettings } from '../api/settings/monitoring-settings.js';
import type { SettingsInput, SettingsLayer } from '../api/settings/settings.js';
import type { Spider, SpiderClass } from '../spiders/spider.js';
import { Crawler, type CrawlerOptions } from './crawler.js';

/**
 * An order number above that of every built-in middleware. A downloader middleware with it is nearest to the network.
 */
export const INNERMOST_ORDER = 10_000;

/** Resets the settings that limit, monitor or report on a crawl to their defaults. */
const NO_LIMITS_OR_REPORTS = Object.fromEntries(
  Object.entries({ ...limitSettings, ...reportSettings }).map(([name, { defaultValue }]) => [name, defaultValue]),
);

/** Turns off all that stores a crawl's state or results. */
const NO_STORAGE = {
  JOBDIR: null,
  RETRY_FAILED: false,
  FAILED_FILE: null,
  SCHEDULER: null,
  DUPEFILTER_CLASS: null,
  SCHEDULER_DUPEFILTER_CLASS: null,
  STATS_CLASS: null,
  LEDGER: null,
  RECRAWL_NOW: [],
  SEARCH_INDEX: null,
  ENDPOINT_URL: null,
  ELASTICSEARCH_URL: null,
};

export interface TrialOptions {
  /** Whether to run the item pipelines. They are off by default, since they usually store the items. */
  pipelines?: boolean;
  /** Settings that take precedence over all others. */
  overrides?: SettingsInput;
  /** Runs in place of the spider's own `startRequests`. */
  startRequests?: CrawlerOptions['startRequests'];
}

/** The `startRequests` of a trial that makes its requests in another way. */
export const noStartRequests = (): never[] => [];

/** Returns the settings for an offline run, in which `middleware` answers every request and no delay is needed. */
export function offlineSettings(middleware: DownloaderMiddleware): SettingsInput {
  return {
    DOWNLOADER_MIDDLEWARES: [[middleware, INNERMOST_ORDER]],
    ROBOTSTXT_OBEY: false,
    HTTPCACHE_ENABLED: false,
    HTTPPROXY_ENABLED: false,
    PROXY_POOL: [],
    AUTOTHROTTLE_ENABLED: false,
    RETRY_BACKOFF_BASE: 0,
    RETRY_AFTER_MAX_DELAY: 0.001,
  };
}

/** Creates the crawler of a trial. */
export function createTrialCrawler<S extends Spider>(
  spider: SpiderClass<S> | S,
  options: CrawlerOptions,
  { pipelines = false, overrides = {}, startRequests }: TrialOptions = {},
): Crawler<S> {
  const values = {
    ...NO_LIMITS_OR_REPORTS,
    ...NO_STORAGE,
    FEEDS: {},
    REDIS_START_URLS_ENABLED: false,
    STATS_DUMP: false,
    // A person is waiting for the result, so a host that is down is reported at once.
    HOST_OUTAGE_TIMEOUT: 0,
    ...(!pipelines && { ITEM_PIPELINES: [] }),
  };
  const trialLayers: SettingsLayer[] = [
    // Lists of components normally add up across layers. Here the empty `ITEM_PIPELINES` must replace the project's.
    { source: 'a trial', values, replacesComponentLists: true },
    { source: 'a trial', values: overrides },
  ];
  const outer = options.layers ?? { base: [], overrides: [] };
  const layers = { base: outer.base, overrides: [...outer.overrides, ...trialLayers] };
  return new Crawler(spider, { ...options, retryCommand: false, layers, startRequests });
}

/**
 * Opens the spider and the components of a trial's crawler, runs `use` in place of a crawl, and closes them again. The
 * crawler should have been created with `noStartRequests`.
 */
export async function withOpenSpider<T>(crawler: Crawler, use: () => Promise<T>): Promise<T> {
  const { engine, signals } = crawler;
  let result: Promise<T> | undefined;
  signals.connect('engineStarted', async () => {
    result = use();
    // An error of `use` is thrown to the caller below, once the crawler has closed.
    await Promise.allSettled([result]);
    engine.close('finished');
  });
  await crawler.run();
  return result!;
}
