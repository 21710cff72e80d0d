import type { DownloaderMiddleware } from '../api/components.js';
import type { SettingsInput, SettingsLevel } from '../api/settings/settings.js';
import { limitSettings, reportSettings } from '../api/settings/watch-settings.js';
import type { Spider, SpiderClass } from '../spiders/spider.js';
import { Crawler, type CrawlerOptions } from './crawler.js';

/** Nearer to the network than any built-in middleware. */
export const LAST_PLACE = 10_000;

const UNWATCHED = Object.fromEntries(
  Object.entries({ ...limitSettings, ...reportSettings }).map(([name, { fallback }]) => [name, fallback]),
);
const UNSTORED = {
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
  /** Run the item pipelines. */
  pipelines?: boolean;
  /** Settings that win over all others. */
  overrides?: SettingsInput;
}

/** Settings under which a middleware answers every request, with no network to be polite to. */
export const answeredBy = (middleware: DownloaderMiddleware): SettingsInput => ({
  DOWNLOADER_MIDDLEWARES: [[middleware, LAST_PLACE]],
  ROBOTSTXT_OBEY: false,
  HTTPCACHE_ENABLED: false,
  HTTPPROXY_ENABLED: false,
  PROXY_POOL: [],
  AUTOTHROTTLE_ENABLED: false,
  RETRY_BACKOFF_BASE: 0,
  RETRY_AFTER_MAX_DELAY: 0.001,
});

/** A crawler for trying a spider out. Whatever the project says, it touches no feed, store, history or shared queue. */
export function trialCrawler<S extends Spider>(
  spider: SpiderClass<S> | S,
  options: CrawlerOptions,
  { pipelines = false, overrides = {} }: TrialOptions = {},
): Crawler<S> {
  const values = {
    ...UNWATCHED,
    ...UNSTORED,
    FEEDS: {},
    REDIS_START_URLS_ENABLED: false,
    STATS_DUMP: false,
    // Someone waits for the answer, so a failure is reported at once.
    HOST_OUTAGE_TIMEOUT: 0,
    ...(!pipelines && { ITEM_PIPELINES: [] }),
  };
  const own: SettingsLevel[] = [
    { source: 'a trial', values, replacesLists: true },
    { source: 'a trial', values: overrides },
  ];
  const { weaker = [], stronger = [] } = options.levels ?? {};
  return new Crawler(spider, { ...options, retryCommand: false, levels: { weaker, stronger: [...stronger, ...own] } });
}

/** Opens the crawler's spider and components, runs `use` in place of the crawl, and closes them. */
export async function withOpenSpider<T>(crawler: Crawler, use: () => Promise<T>): Promise<T> {
  const { engine, signals, spider } = crawler;
  let outcome: Promise<T> | undefined;
  spider.startRequests = () => [];
  signals.connect('engineStarted', async () => {
    await Promise.allSettled([(outcome = use())]);
    engine.close('finished');
  });
  await crawler.run();
  return outcome!;
}
