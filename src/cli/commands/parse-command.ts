import type { SpiderMiddleware } from '../../api/components.js';
import { anyValue, recordOf } from '../../api/settings/parsers.js';
import { bindMethod, methodName } from '../../api/spider.js';
import { toError, UsageError } from '../../base/errors/errors.js';
import { escapeControls } from '../../crawler/log-text.js';
import { feedsOf, type CrawlFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { INNERMOST_ORDER, createTrialCrawler } from '../../crawler/trial.js';
import { toJson } from '../../feeds/format.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import { callbackOf, CrawlSpider } from '../../spiders/crawl-spider.js';
import type { Spider } from '../../spiders/spider.js';
import { exitCodeForCrawl } from '../terminal/exit-codes.js';
import { toUrl } from './target-url.js';

/** The flags of `tscrapy parse`. */
export interface ParseFlags extends CrawlFlags {
  callback?: string;
  depth: number;
  rules?: boolean;
  cbkwargs?: string;
  meta?: string;
  pipelines?: boolean;
  json?: boolean;
}

/** What the callbacks produced for the pages at one depth. `--json` prints a list of these. */
interface DepthOutput {
  readonly items: Item[];
  readonly requests: { method: string; url: string; callback: string | null }[];
}

/**
 * A spider middleware that records the callbacks' output by depth, and drops the requests beyond `--depth`.
 * A request's depth is in `meta.parseDepth`, and the first request has the depth 0. The printed text and `--depth`
 * count from 1.
 */
interface OutputRecorder {
  readonly middleware: SpiderMiddleware;
  addItem(item: Item, response: Response | null): void;
  /** Returns the output of each depth. There is always at least one depth. */
  outputs(): DepthOutput[];
}

/**
 * `tscrapy parse`: runs a spider from one URL, and prints the items and requests of each depth. Returns the exit code.
 */
export async function parseCommand(target: string, flags: ParseFlags): Promise<number> {
  if (flags.rules && flags.callback !== undefined) {
    throw new UsageError('--rules and --callback both choose the callback. Give one of them.');
  }
  const workspace = await Workspace.open(flags);
  const url = toUrl(target);
  const cbKwargs = parseJsonFlag(flags.cbkwargs, '--cbkwargs');
  const meta = parseJsonFlag(flags.meta, '--meta');
  const spider = await workspace.findSpiderForUrl(url, flags.spider);

  const recorder = createOutputRecorder(spider, flags.depth);
  // With the lowest order, the recorder is the last middleware to see the spider's output.
  const overrides = { SPIDER_MIDDLEWARES: [[recorder.middleware, -INNERMOST_ORDER]], FEEDS: feedsOf(flags) };
  let firstRequest: Request | undefined;
  // A trial crawler has the project's settings, but stores nothing. It has pipelines and feeds only if flags ask for
  // them.
  const crawler = createTrialCrawler(spider, workspace.trialOptions(), {
    pipelines: flags.pipelines,
    overrides,
    startRequests: () => firstRequest,
  });
  crawler.signals.connect('itemScraped', (item, response) => recorder.addItem(item, response));
  // The first request is built only once the spider is open, because a CrawlSpider may set its rules in `opened()`.
  crawler.signals.connect('spiderOpened', () => {
    try {
      firstRequest = withChosenCallback(
        new Request(url, { cbKwargs, meta: { ...meta, parseDepth: 0 } }),
        spider,
        flags,
      );
    } catch (error) {
      crawler.engine.fail(new UsageError(toError(error).message));
    }
  });

  const result = await crawler.run();
  const isFeedOnStdout = '-' in overrides.FEEDS;
  if (!isFeedOnStdout) {
    const outputs = recorder.outputs();
    console.log(flags.json ? toJson(outputs) : escapeControls(outputs.flatMap(formatOutput).join('\n')));
  }

  // If the first request was dropped before its download, for example by robots.txt, the command has failed. It is
  // reported as a crawl in which every request failed, whose message quotes the clause below.
  const { succeeded, failed, drops } = result.status;
  const [dropReason] = succeeded + failed === 0 ? Object.keys(drops) : [];
  if (!dropReason) return exitCodeForCrawl(result);
  return exitCodeForCrawl({ ...result, allFailed: true, firstFailure: new Error(`it was dropped (${dropReason})`) });
}

function parseJsonFlag(text: string | undefined, flag: string): Readonly<Record<string, unknown>> | undefined {
  return text === undefined ? undefined : recordOf(anyValue)(text, flag);
}

function createOutputRecorder(spider: Spider, maxDepth: number): OutputRecorder {
  const outputs: DepthOutput[] = [];
  function outputAt(depth: number): DepthOutput {
    outputs[depth] ??= { items: [], requests: [] };
    return outputs[depth];
  }
  const depthOf = (response: Response | null): number => Number(response?.meta.parseDepth ?? 0);

  return {
    middleware: {
      dropReason: 'depth',
      processRequest(request, response) {
        // Of the start requests, only the command's own is kept.
        if (!response) return request.meta.parseDepth === 0 ? request : null;
        const { method, url } = request;
        const callback = callbackOf(request, spider);
        outputAt(depthOf(response)).requests.push({ method, url, callback: callback && methodName(callback) });
        const depth = Number(response.meta.parseDepth) + 1;
        request.meta.parseDepth = depth;
        return depth < maxDepth ? request : null;
      },
    },
    addItem(item, response) {
      outputAt(depthOf(response)).items.push(item);
    },
    outputs: () => Array.from({ length: outputs.length || 1 }, (_, depth) => outputAt(depth)),
  };
}

/** Returns `request` with the callback that `--callback` or `--rules` selects. */
function withChosenCallback(request: Request, spider: Spider, { callback, rules }: ParseFlags): Request {
  if (callback !== undefined) {
    // This throws if the spider has no such method.
    bindMethod(spider, callback);
    return request.replace({ callback });
  }
  if (!rules) return request;
  if (!(spider instanceof CrawlSpider)) {
    throw new UsageError(`--rules needs a CrawlSpider, and "${spider.name}" is none.`);
  }
  // `claims` tests a URL against the patterns of a rule's link extractor. A custom extractor may lack it.
  const ruleIndex = spider.rules.findIndex(({ extractor }) => extractor.claims?.(request.url));
  if (ruleIndex < 0) {
    throw new UsageError(
      `No rule of "${spider.name}" matches this URL by its patterns. Name a callback with --callback.`,
    );
  }
  const cbKwargs = { ...(spider.rules[ruleIndex]!.cbKwargs as object), ...(request.cbKwargs as object) };
  // This is the request that a CrawlSpider makes for a link: `parseByRule` applies the rule whose index is `meta.rule`.
  return request.replace({ callback: 'parseByRule', cbKwargs, meta: { ...request.meta, rule: ruleIndex } });
}

function formatOutput({ items, requests }: DepthOutput, depth: number): string[] {
  return [
    `# Depth ${depth + 1}, items: ${items.length}`,
    ...items.map((item) => toJson(item, 2)),
    `# Depth ${depth + 1}, requests: ${requests.length}`,
    ...requests.map(({ method, url, callback }) => `${method} ${url}${callback ? ` → ${callback}` : ''}`),
  ];
}
