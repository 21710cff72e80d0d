// Builds a crawl's replaceable parts from its settings. This is the one place that knows all built-in components.
//
// `Crawler` calls these functions as a run starts. A list of components has entries of the form `[component, order]`,
// which run in rising order. An order of `null` turns the component off, so a built-in that is listed with `null` is
// only made known by name, for a setting to turn on. `buildOne(ref, method)` builds one component and checks that it
// has that method.
import {
  componentName,
  type BuiltIns,
  type Component,
  type DownloaderMiddleware,
  type DownloadHandler,
  type ItemPipeline,
  type Scope,
  type SpiderMiddleware,
} from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import type { DupeFilter, RequestFingerprinter } from '../api/scheduler/dupe-filter.js';
import type { Scheduler } from '../api/scheduler/scheduler.js';
import { componentList, type ComponentEntry } from '../api/settings/component-parsers.js';
import type { StatsCollector } from '../api/stats.js';
import { TscrapyError, UsageError } from '../base/errors/errors.js';
import { WarnOnce } from '../base/warn-once.js';
import { downloaderMiddlewares } from '../downloader/middlewares/built-ins.js';
import { CookieJars } from '../http/cookies/cookie-jars.js';
import { standardFingerprinter } from '../http/fingerprint.js';
import { FilesPipeline, ImagesPipeline } from '../pipelines/index.js';
import { browserMiddlewares } from '../plugins/browser/built-ins.js';
import { siteComponents } from '../plugins/built-ins.js';
import { builtInExtensions } from '../plugins/extensions/built-ins.js';
import { MemoryScheduler } from '../scheduler/memory/memory-scheduler.js';
import { spiderMiddlewares } from '../scraper/middlewares/built-ins.js';
import { DummyStatsCollector, MemoryStatsCollector } from '../stats/memory-collector.js';
import { ComponentLoader } from './component-loader.js';

/** A crawl's components. Each list is in the order in which its members run. */
export interface Components {
  /** The user's `DUPEFILTER_CLASS`, if there is one and the scheduler does not run it itself. */
  readonly dupeFilter: DupeFilter | undefined;
  readonly extensions: readonly Component[];
  readonly downloaderMiddlewares: readonly DownloaderMiddleware[];
  /** The user's handlers, by URL scheme. `null` turns a built-in scheme off. */
  readonly downloadHandlers: Readonly<Record<string, DownloadHandler | null>>;
  readonly spiderMiddlewares: readonly SpiderMiddleware[];
  readonly pipelines: readonly ItemPipeline[];
}

const URL_SCHEME = /^[a-z][a-z\d+.-]*$/i;
/** Spider middlewares may list further middlewares. Nesting deeper than this is taken to be a cycle. */
const MAX_MIDDLEWARE_NESTING = 32;

/** Builds the crawl's cookie jars, which warn once for each site that sets too many cookies. */
export function buildCookieJars({ logger, settings }: CrawlerContext): CookieJars {
  const maxPerSite = settings.get('COOKIES_MAX_PER_SITE');
  const warnings = new WarnOnce((message) => logger.warn(message));
  const onExceeded = (site: string): void => {
    warnings.warn(`${site} sets more than COOKIES_MAX_PER_SITE (${maxPerSite}) cookies. Its oldest make way.`, site);
  };
  return new CookieJars({ maxCookies: maxPerSite, onExceeded: onExceeded });
}

/** Builds the collector of `STATS_CLASS`, or one that keeps nothing if `STATS_ENABLED` is off. */
export function buildStatsCollector(crawler: CrawlerContext): Promise<StatsCollector> {
  const { settings } = crawler;
  const configured = settings.get('STATS_CLASS') ?? MemoryStatsCollector;
  const chosen = settings.get('STATS_ENABLED') ? configured : DummyStatsCollector;
  const loader = new ComponentLoader<StatsCollector>(crawler, 'STATS_CLASS', [
    [MemoryStatsCollector, null],
    [DummyStatsCollector, null],
  ]);
  return loader.buildOne(chosen, 'openTable');
}

/** Builds the fingerprinter of `REQUEST_FINGERPRINTER_CLASS`. */
export function buildFingerprinter(crawler: CrawlerContext): Promise<RequestFingerprinter> {
  const chosen = crawler.settings.get('REQUEST_FINGERPRINTER_CLASS') ?? standardFingerprinter;
  const loader = new ComponentLoader<RequestFingerprinter>(crawler, 'REQUEST_FINGERPRINTER_CLASS');
  return loader.buildOne(chosen, 'fingerprint');
}

/**
 * Builds the scheduler that `JOBDIR` or `SCHEDULER` selects. With `avoidMemory`, a SQLite scheduler on a temporary file
 * is used where the in-memory scheduler would be.
 */
export async function buildScheduler(crawler: CrawlerContext, { avoidMemory = false } = {}): Promise<Scheduler> {
  const configured = crawler.settings.get('SCHEDULER');
  const jobDir = crawler.settings.get('JOBDIR');
  if (jobDir !== null && configured !== null) {
    throw new UsageError('A crawl has one store: JOBDIR cannot be used with --redis or SCHEDULER.');
  }
  if (jobDir === null) {
    const loader = new ComponentLoader<Scheduler>(crawler, 'SCHEDULER', [[MemoryScheduler, null]]);
    const scheduler = await loader.buildOne(configured ?? MemoryScheduler, 'lease');
    const isReplaced = avoidMemory && scheduler.constructor === MemoryScheduler;
    if (!isReplaced) return scheduler;
  }
  // A `jobDir` of `null` selects the temporary file.
  const { SqliteScheduler } = await import('../scheduler/sqlite/sqlite-scheduler.js');
  return new SqliteScheduler(crawler, jobDir);
}

/**
 * Builds the components that this process needs. `runsSpider` is false in the supervisor of `--workers`, which has only
 * the duplicate filter and the extensions that watch the whole crawl.
 */
export async function buildComponents(
  crawler: CrawlerContext,
  scheduler: Scheduler,
  runsSpider: boolean,
): Promise<Components> {
  const isWorkerProcess = crawler.worker !== null;
  const dupeFilter = isWorkerProcess ? undefined : await buildDupeFilter(crawler, scheduler);
  const allExtensions = [...builtInExtensions, ...siteComponents.extensions];
  const excludedScope = scopeToExclude(isWorkerProcess, runsSpider);
  const common = { dupeFilter, extensions: await buildList(crawler, 'EXTENSIONS', allExtensions, excludedScope) };
  if (!runsSpider) {
    return { ...common, downloaderMiddlewares: [], downloadHandlers: {}, spiderMiddlewares: [], pipelines: [] };
  }
  return {
    ...common,
    downloaderMiddlewares: await buildList(crawler, 'DOWNLOADER_MIDDLEWARES', [
      ...downloaderMiddlewares,
      ...siteComponents.downloaderMiddlewares,
      ...browserMiddlewares,
    ]),
    downloadHandlers: await buildDownloadHandlers(crawler),
    spiderMiddlewares: await buildSpiderMiddlewares(crawler),
    pipelines: await buildList<ItemPipeline>(crawler, 'ITEM_PIPELINES', [
      [FilesPipeline, null],
      [ImagesPipeline, null],
    ]),
  };
}

/**
 * Under `--workers`, an extension whose `static scope` is `crawl` runs only in the supervisor (the parent process), and
 * one whose scope is `worker` runs only in the worker processes. A single process runs both kinds.
 */
function scopeToExclude(isWorkerProcess: boolean, runsSpider: boolean): Scope | undefined {
  if (isWorkerProcess) return 'crawl';
  return runsSpider ? undefined : 'worker';
}

/** Builds the built-in components of one kind, as changed and extended by the setting for that kind. */
function buildList<T extends object>(
  crawler: CrawlerContext,
  setting: 'EXTENSIONS' | 'DOWNLOADER_MIDDLEWARES' | 'ITEM_PIPELINES',
  builtIns: BuiltIns<T>,
  excludedScope?: Scope,
): Promise<T[]> {
  const entries = [...builtIns, ...crawler.settings.get(setting)];
  return new ComponentLoader(crawler, setting, builtIns).buildAll(entries, excludedScope);
}

async function buildDupeFilter(crawler: CrawlerContext, scheduler: Scheduler): Promise<DupeFilter | undefined> {
  // The second name is scrapy-redis's. With neither, the scheduler's own seen set finds the duplicates.
  const chosen = crawler.settings.get('DUPEFILTER_CLASS') ?? crawler.settings.get('SCHEDULER_DUPEFILTER_CLASS');
  if (chosen === null) return undefined;
  const filter = await new ComponentLoader<DupeFilter>(crawler, 'DUPEFILTER_CLASS').buildOne(chosen, 'requestSeen');
  const isRunByScheduler = scheduler.adoptFilter?.(filter) ?? false;
  return isRunByScheduler ? undefined : filter;
}

async function buildDownloadHandlers(crawler: CrawlerContext): Promise<Components['downloadHandlers']> {
  const loader = new ComponentLoader<DownloadHandler>(crawler, 'DOWNLOAD_HANDLERS');
  // A class that is listed for several schemes is built once.
  const handlersByRef = new Map<unknown, DownloadHandler>();
  const handlersByScheme: Record<string, DownloadHandler | null> = {};
  for (const [scheme, ref] of Object.entries(crawler.settings.get('DOWNLOAD_HANDLERS'))) {
    if (!URL_SCHEME.test(scheme)) {
      throw new UsageError(`DOWNLOAD_HANDLERS has the key "${scheme}", which is not a bare scheme such as "ftp".`);
    }
    if (ref !== null && !handlersByRef.has(ref)) handlersByRef.set(ref, await loader.buildOne(ref, 'download'));
    handlersByScheme[scheme.toLowerCase()] = handlersByRef.get(ref) ?? null;
  }
  return handlersByScheme;
}

/** Builds the middlewares of `SPIDER_MIDDLEWARES`, and then those of the spider's own `middlewares` field. */
async function buildSpiderMiddlewares(crawler: CrawlerContext): Promise<SpiderMiddleware[]> {
  const builtIns = [...spiderMiddlewares, ...siteComponents.spiderMiddlewares];
  const loader = new ComponentLoader(crawler, 'SPIDER_MIDDLEWARES', builtIns);
  const spiderEntries = middlewaresListedBy(crawler.spider);
  // A middleware that the spider lists, whether to use it or to turn it off, is removed from the global list.
  const spiderOrders = await loader.resolveOrders(spiderEntries);
  const removals = Array.from(spiderOrders.keys(), (source) => [source, null] as const);
  const globalEntries = [...builtIns, ...crawler.settings.get('SPIDER_MIDDLEWARES'), ...removals];

  const globalMiddlewares = await buildWithNested(loader, globalEntries, []);
  const ownMiddlewares = await buildWithNested(loader, spiderEntries, []);
  return [...globalMiddlewares, ...ownMiddlewares];
}

/** Builds `entries`, each followed by the middlewares that it lists itself. `parents` names those that led here. */
async function buildWithNested(
  loader: ComponentLoader<SpiderMiddleware>,
  entries: readonly ComponentEntry[],
  parents: readonly string[],
): Promise<SpiderMiddleware[]> {
  if (parents.length > MAX_MIDDLEWARE_NESTING) {
    throw new TscrapyError(`The spider middleware ${parents.at(-1)} lists itself, directly or through others.`);
  }
  const middlewares: SpiderMiddleware[] = [];
  for (const middleware of await loader.buildAll(entries)) {
    const nestedEntries = middlewaresListedBy(middleware);
    const nested = await buildWithNested(loader, nestedEntries, [...parents, componentName(middleware)]);
    middlewares.push(middleware, ...nested);
  }
  return middlewares;
}

/** Returns the checked `middlewares` field of a spider or a middleware. */
function middlewaresListedBy(owner: { middlewares?: unknown }): readonly ComponentEntry[] {
  const parseList = componentList<object>();
  return parseList(owner.middlewares ?? [], `The middlewares of ${componentName(owner)}`);
}
