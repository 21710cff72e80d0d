import type { BuiltIns, Component, DownloaderMiddleware, ItemPipeline, SpiderMiddleware } from '../core/components.js';
import { componentName } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import { TscrapyError } from '../core/errors.js';
import type { RequestFingerprinter, Scheduler } from '../core/scheduler.js';
import type { StatsCollector } from '../core/stats.js';
import { downloaderMiddlewares } from '../downloader/middlewares/built-ins.js';
import { extensions } from '../extensions/built-ins.js';
import { fingerprint } from '../http/fingerprint.js';
import { MemoryScheduler } from '../scheduler/memory-scheduler.js';
import { spiderMiddlewares } from '../scraper/middlewares/built-ins.js';
import { componentList, type ComponentEntry } from '../settings/component-kinds.js';
import { DummyStatsCollector, MemoryStatsCollector } from '../stats/memory-collector.js';
import { ComponentLoader } from './component-loader.js';

/** A crawl's plug-ins, each kind in its order. */
export interface Components {
  readonly extensions: readonly Component[];
  readonly downloaderMiddlewares: readonly DownloaderMiddleware[];
  readonly spiderMiddlewares: readonly SpiderMiddleware[];
  readonly pipelines: readonly ItemPipeline[];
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
  const chosen = crawler.settings.get('REQUEST_FINGERPRINTER_CLASS') ?? { fingerprint };
  return new ComponentLoader<RequestFingerprinter>(crawler, 'REQUEST_FINGERPRINTER_CLASS').buildOne(
    chosen,
    'fingerprint',
  );
}

export function buildScheduler(crawler: CrawlerContext): Promise<Scheduler> {
  const chosen = crawler.settings.get('SCHEDULER') ?? MemoryScheduler;
  return new ComponentLoader<Scheduler>(crawler, 'SCHEDULER', [[MemoryScheduler, null]]).buildOne(chosen, 'lease');
}

export async function buildComponents(crawler: CrawlerContext): Promise<Components> {
  const build = <T extends object>(
    setting: 'EXTENSIONS' | 'DOWNLOADER_MIDDLEWARES' | 'ITEM_PIPELINES',
    builtIns: BuiltIns<T>,
  ): Promise<T[]> =>
    new ComponentLoader(crawler, setting, builtIns).buildAll([...builtIns, ...crawler.settings.get(setting)]);
  return {
    extensions: await build('EXTENSIONS', extensions),
    downloaderMiddlewares: await build('DOWNLOADER_MIDDLEWARES', downloaderMiddlewares),
    spiderMiddlewares: await buildSpiderMiddlewares(crawler),
    pipelines: await build<ItemPipeline>('ITEM_PIPELINES', []),
  };
}

/** The global ones, then the spider's own, each followed by those that it lists itself. */
async function buildSpiderMiddlewares(crawler: CrawlerContext): Promise<SpiderMiddleware[]> {
  const loader = new ComponentLoader(crawler, 'SPIDER_MIDDLEWARES', spiderMiddlewares);
  const listedBy = (owner: { middlewares?: unknown }): readonly ComponentEntry[] =>
    componentList<object>()(owner.middlewares ?? [], `The middlewares of ${componentName(owner)}`);

  async function expand(entries: readonly ComponentEntry[], owners: readonly string[]): Promise<SpiderMiddleware[]> {
    if (owners.length > 32)
      throw new TscrapyError(`The spider middleware ${owners.at(-1)} lists itself, directly or through others.`);
    const all: SpiderMiddleware[] = [];
    for (const middleware of await loader.buildAll(entries)) {
      all.push(middleware, ...(await expand(listedBy(middleware), [...owners, componentName(middleware)])));
    }
    return all;
  }

  const own = listedBy(crawler.spider);
  // What the spider lists, to use or to remove, leaves the global list.
  const withdrawn = Array.from((await loader.places(own)).keys(), (source) => [source, null] as const);
  const global = [...spiderMiddlewares, ...crawler.settings.get('SPIDER_MIDDLEWARES'), ...withdrawn];
  return [...(await expand(global, [])), ...(await expand(own, []))];
}
