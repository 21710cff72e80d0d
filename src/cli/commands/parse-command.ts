import type { SpiderMiddleware } from '../../api/components.js';
import { anything, recordOf } from '../../api/settings/kinds.js';
import { bindMethod, methodName } from '../../api/spider.js';
import { toError, UsageError } from '../../base/errors/errors.js';
import { printable } from '../../crawler/log-text.js';
import { feedsOf, type CrawlFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { LAST_PLACE, trialCrawler } from '../../crawler/trial.js';
import { toJson } from '../../feeds/format.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import { callbackOf, CrawlSpider } from '../../spiders/crawl-spider.js';
import type { Spider } from '../../spiders/spider.js';
import { exitCodeOf } from '../terminal/exit-codes.js';
import { toUrl } from './target-url.js';

export interface ParseFlags extends CrawlFlags {
  callback?: string;
  depth: number;
  rules?: boolean;
  cbkwargs?: string;
  meta?: string;
  pipelines?: boolean;
  json?: boolean;
}

/** What the pages at one depth gave. */
interface Level {
  readonly items: Item[];
  readonly requests: { method: string; url: string; callback: string | null }[];
}

export async function parseCommand(target: string, flags: ParseFlags): Promise<number> {
  if (flags.rules && flags.callback !== undefined) {
    throw new UsageError('--rules and --callback both choose the callback. Give one of them.');
  }
  const workspace = await Workspace.open(flags);
  const url = toUrl(target);
  const [cbKwargs, meta] = (['cbkwargs', 'meta'] as const).map((flag) =>
    flags[flag] === undefined ? undefined : recordOf(anything)(flags[flag], `--${flag}`),
  );
  const spider = await workspace.spiderFor(url, flags.spider);
  const levels: Level[] = [];
  const levelAt = (depth: number): Level => (levels[depth] ??= { items: [], requests: [] });
  const levelOf = (response: Response | null): Level => levelAt(Number(response?.meta.parseDepth ?? 0));

  let first: Request | undefined;
  const watcher: SpiderMiddleware = {
    dropReason: 'depth',
    processRequest(request, response) {
      if (!response) return request.meta.parseDepth === 0 ? request : null;
      const callback = callbackOf(request, spider);
      levelOf(response).requests.push({
        method: request.method,
        url: request.url,
        callback: callback && methodName(callback),
      });
      request.meta.parseDepth = Number(response.meta.parseDepth) + 1;
      return Number(request.meta.parseDepth) < flags.depth ? request : null;
    },
  };
  const overrides = { SPIDER_MIDDLEWARES: [[watcher, -LAST_PLACE]], FEEDS: feedsOf(flags) };
  const crawler = trialCrawler(spider, workspace.trialOptions(), { pipelines: flags.pipelines, overrides });
  crawler.signals.connect('itemScraped', (item, response) => levelOf(response).items.push(item));
  // Rules may be set in opened().
  crawler.signals.connect('spiderOpened', () => {
    try {
      first = firstRequest(new Request(url, { cbKwargs, meta: { ...meta, parseDepth: 0 } }), spider, flags);
    } catch (error) {
      crawler.engine.fail(new UsageError(toError(error).message));
    }
  });
  spider.startRequests = () => first;

  const result = await crawler.run();
  const found = Array.from({ length: levels.length || 1 }, (_, depth) => levelAt(depth));
  if (!('-' in overrides.FEEDS)) {
    console.log(flags.json ? toJson(found) : printable(found.flatMap(describe).join('\n')));
  }
  const dropped = result.status.succeeded + result.status.failed === 0 && Object.keys(result.status.drops)[0];
  return exitCodeOf(
    dropped ? { ...result, allFailed: true, firstFailure: new Error(`it was dropped (${dropped})`) } : result,
  );
}

function firstRequest(request: Request, spider: Spider, { callback, rules }: ParseFlags): Request {
  if (callback !== undefined) {
    bindMethod(spider, callback);
    return request.replace({ callback });
  }
  if (!rules) return request;
  if (!(spider instanceof CrawlSpider)) {
    throw new UsageError(`--rules needs a CrawlSpider, and "${spider.name}" is none.`);
  }
  const rule = spider.rules.findIndex(({ extractor }) => extractor.claims?.(request.url));
  if (rule < 0) {
    throw new UsageError(
      `No rule of "${spider.name}" matches this URL by its patterns. Name a callback with --callback.`,
    );
  }
  const cbKwargs = { ...(spider.rules[rule]!.cbKwargs as object), ...(request.cbKwargs as object) };
  return request.replace({ callback: 'parseByRule', cbKwargs, meta: { ...request.meta, rule } });
}

function describe({ items, requests }: Level, depth: number): string[] {
  return [
    `# Depth ${depth + 1}, items: ${items.length}`,
    ...items.map((item) => toJson(item, 2)),
    `# Depth ${depth + 1}, requests: ${requests.length}`,
    ...requests.map(({ method, url, callback }) => `${method} ${url}${callback ? ` → ${callback}` : ''}`),
  ];
}
