import type {
  BuiltIns,
  Component,
  DownloaderMiddleware,
  DownloadHandler,
  ItemPipeline,
  Scope,
  SpiderMiddleware,
} from '../api/components.js';
import { componentName } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import type { DupeFilter, RequestFingerprinter } from '../api/scheduler/dupe-filter.js';
import type { Scheduler } from '../api/scheduler/scheduler.js';
import { componentList, type ComponentEntry } from '../api/settings/component-kinds.js';
import type { StatsCollector } from '../api/stats.js';
import { TscrapyError, UsageError } from '../base/errors/errors.js';
import { downloaderMiddlewares } from '../downloader/middlewares/built-ins.js';
import { CookieJars } from '../http/cookies/cookie-jars.js';
import { standardFingerprinter } from '../http/fingerprint.js';
import { FilesPipeline, ImagesPipeline } from '../pipelines/index.js';
import { browserMiddlewares } from '../plugins/browser/built-ins.js';
import { siteComponents } from '../plugins/built-ins.js';
import { extensions } from '../plugins/extensions/built-ins.js';
import { MemoryScheduler } from '../scheduler/memory/memory-scheduler.js';
import { spiderMiddlewares } from '../scraper/middlewares/built-ins.js';
import { DummyStatsCollector, MemoryStatsCollector } from '../stats/memory-collector.js';
import { ComponentLoader } from './component-loader.js';

/** A crawl's plug-ins, each kind in its order. */
export interface Components {
  /** A duplicate filter that the scheduler does not run itself. */
  readonly dupeFilter: DupeFilter | undefined;
  readonly extensions: readonly Component[];
  readonly downloaderMiddlewares: readonly DownloaderMiddleware[];
  readonly downloadHandlers: Readonly<Record<string, DownloadHandler | null>>;
  readonly spiderMiddlewares: readonly SpiderMiddleware[];
  readonly pipelines: readonly ItemPipeline[];
}

export function cookieJarsFor({ logger, settings }: CrawlerContext): CookieJars {
  const most = settings.get('COOKIES_MAX_PER_SITE');
  const warned = new Set<string>();
  const exceeded = (site: string): void => {
    if (warned.size < warned.add(site).size) {
      logger.warn(`${site} sets more than COOKIES_MAX_PER_SITE (${most}) cookies. Its oldest make way.`);
    }
  };
  return new CookieJars({ most, exceeded });
}

export function buildCollector(crawler: CrawlerContext): Promise<StatsCollector> {
  const { settings } = crawler;
  const chosen = settings.get('STATS_ENABLED')
    ? (settings.get('STATS_CLASS') ?? MemoryStatsCollector)
    : DummyStatsCollector;
  const builtIns = [MemoryStatsCollector, DummyStatsCollector].map((collector) => [collector, null] as const);
  return new ComponentLoader<StatsCollector>(crawler, 'STATS_CLASS', builtIns).buildOne(chosen, 'openTable');
}

export function buildFingerprinter(crawler: CrawlerContext): Promise<RequestFingerprinter> {
  const chosen = crawler.settings.get('REQUEST_FINGERPRINTER_CLASS') ?? standardFingerprinter;
  return new ComponentLoader<RequestFingerprinter>(crawler, 'REQUEST_FINGERPRINTER_CLASS').buildOne(
    chosen,
    'fingerprint',
  );
}

/** With `temporaryJob`, a job with no folder takes the place of the memory store. */
export async function buildScheduler(crawler: CrawlerContext, { temporaryJob = false } = {}): Promise<Scheduler> {
  const chosen = crawler.settings.get('SCHEDULER');
  const folder = crawler.settings.get('JOBDIR');
  if (folder === null) {
    const loader = new ComponentLoader<Scheduler>(crawler, 'SCHEDULER', [[MemoryScheduler, null]]);
    const store = await loader.buildOne(chosen ?? MemoryScheduler, 'lease');
    if (!temporaryJob || store.constructor !== MemoryScheduler) return store;
  } else if (chosen !== null) {
    throw new UsageError('A crawl has one store: JOBDIR cannot be used with --redis or SCHEDULER.');
  }
  const { SqliteScheduler } = await import('../scheduler/sqlite/sqlite-scheduler.js');
  return new SqliteScheduler(crawler, folder);
}

async function buildDupeFilter(crawler: CrawlerContext, scheduler: Scheduler): Promise<DupeFilter | undefined> {
  const chosen = crawler.settings.get('DUPEFILTER_CLASS') ?? crawler.settings.get('SCHEDULER_DUPEFILTER_CLASS');
  if (chosen === null) return undefined;
  const filter = await new ComponentLoader<DupeFilter>(crawler, 'DUPEFILTER_CLASS').buildOne(chosen, 'requestSeen');
  return scheduler.adoptFilter?.(filter) ? undefined : filter;
}

/** A class that is listed for several schemes is built once. */
async function buildDownloadHandlers(crawler: CrawlerContext): Promise<Components['downloadHandlers']> {
  const loader = new ComponentLoader<DownloadHandler>(crawler, 'DOWNLOAD_HANDLERS');
  const built = new Map<unknown, DownloadHandler>();
  const handlers: Record<string, DownloadHandler | null> = {};
  for (const [scheme, ref] of Object.entries(crawler.settings.get('DOWNLOAD_HANDLERS'))) {
    if (!/^[a-z][a-z\d+.-]*$/i.test(scheme)) {
      throw new UsageError(`DOWNLOAD_HANDLERS has the key "${scheme}", which is not a bare scheme such as "ftp".`);
    }
    if (ref !== null && !built.has(ref)) built.set(ref, await loader.buildOne(ref, 'download'));
    handlers[scheme.toLowerCase()] = built.get(ref) ?? null;
  }
  return handlers;
}

/** A process that does not run the spider has only the duplicate filter and the extensions of the whole crawl. */
export async function buildComponents(
  crawler: CrawlerContext,
  scheduler: Scheduler,
  runsSpider: boolean,
): Promise<Components> {
  const build = <T extends object>(
    setting: 'EXTENSIONS' | 'DOWNLOADER_MIDDLEWARES' | 'ITEM_PIPELINES',
    builtIns: BuiltIns<T>,
    unwanted?: Scope,
  ): Promise<T[]> =>
    new ComponentLoader(crawler, setting, builtIns).buildAll([...builtIns, ...crawler.settings.get(setting)], unwanted);
  const leads = crawler.worker === null;
  const own = {
    dupeFilter: leads ? await buildDupeFilter(crawler, scheduler) : undefined,
    extensions: await build(
      'EXTENSIONS',
      [...extensions, ...siteComponents.extensions],
      !leads ? 'crawl' : runsSpider ? undefined : 'worker',
    ),
  };
  if (!runsSpider) {
    return { ...own, downloaderMiddlewares: [], downloadHandlers: {}, spiderMiddlewares: [], pipelines: [] };
  }
  return {
    ...own,
    downloaderMiddlewares: await build('DOWNLOADER_MIDDLEWARES', [
      ...downloaderMiddlewares,
      ...siteComponents.downloaderMiddlewares,
      ...browserMiddlewares,
    ]),
    downloadHandlers: await buildDownloadHandlers(crawler),
    spiderMiddlewares: await buildSpiderMiddlewares(crawler),
    pipelines: await build<ItemPipeline>('ITEM_PIPELINES', [
      [FilesPipeline, null],
      [ImagesPipeline, null],
    ]),
  };
}

/** The global ones, then the spider's own, each followed by those that it lists itself. */
async function buildSpiderMiddlewares(crawler: CrawlerContext): Promise<SpiderMiddleware[]> {
  const builtIns = [...spiderMiddlewares, ...siteComponents.spiderMiddlewares];
  const loader = new ComponentLoader(crawler, 'SPIDER_MIDDLEWARES', builtIns);
  const listedBy = (owner: { middlewares?: unknown }): readonly ComponentEntry[] =>
    componentList<object>()(owner.middlewares ?? [], `The middlewares of ${componentName(owner)}`);

  async function expand(entries: readonly ComponentEntry[], owners: readonly string[]): Promise<SpiderMiddleware[]> {
    if (owners.length > 32) {
      throw new TscrapyError(`The spider middleware ${owners.at(-1)} lists itself, directly or through others.`);
    }
    const all: SpiderMiddleware[] = [];
    for (const middleware of await loader.buildAll(entries)) {
      all.push(middleware, ...(await expand(listedBy(middleware), [...owners, componentName(middleware)])));
    }
    return all;
  }

  const own = listedBy(crawler.spider);
  // What the spider lists, to use or to remove, leaves the global list.
  const withdrawn = Array.from((await loader.places(own)).keys(), (source) => [source, null] as const);
  const global = [...builtIns, ...crawler.settings.get('SPIDER_MIDDLEWARES'), ...withdrawn];
  return [...(await expand(global, [])), ...(await expand(own, []))];
}
