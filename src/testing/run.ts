import type { DownloaderMiddleware } from '../api/components.js';
import { bindMethod } from '../api/spider.js';
import type { Awaitable } from '../base/async/awaitable.js';
import { TscrapyError, UsageError } from '../base/errors/errors.js';
import type { CrawlerOptions, CrawlResult } from '../crawler/crawler.js';
import { offlineSettings, noStartRequests, createTrialCrawler, withOpenSpider } from '../crawler/trial.js';
import { FixturePlayer } from '../downloader/recording/fixtures.js';
import { DownloadError } from '../http/errors.js';
import type { Callback, Request } from '../http/request.js';
import { Response, type ResponseOptions } from '../http/response.js';
import { canonicalizeUrl } from '../http/url/canonical-url.js';
import type { Item } from '../items/item.js';
import { collectOutput, type CallbackOutput } from '../scraper/collect-output.js';
import type { Spider, SpiderClass } from '../spiders/spider.js';
import type { ContractResult } from './contracts/runner.js';

// Runs a spider, or one of its callbacks, in a user's test. Each function uses a trial crawler, which is a real crawler
// that writes no feed and stores nothing. `offlineSettings` installs a downloader middleware that answers in place of
// the network, and turns off robots.txt, the cache, proxies and the waits before retries.

/** A fake page in a test: a body, the fields of a response, or a function that returns either for a request. */
export type Page = FakeResponse | ((request: Request) => Awaitable<FakeResponse>);
type FakeResponse = string | Uint8Array | Omit<ResponseOptions, 'request'>;

/** The options of `runCallback` and `runSpider`. */
export interface TestOptions extends CrawlerOptions {
  /**
   * The fake pages, by their URL or by their path on any site. A URL takes precedence over a path. A request for any
   * other page gets a 404.
   */
  pages?: Readonly<Record<string, Page>>;
  /**
   * The folder of the responses that `tscrapy check --record` has saved for the spider, in place of `pages`. A request
   * that has no recorded response fails.
   */
  fixtures?: string;
}

/** The result of `runSpider`. */
export interface SpiderRun extends CrawlResult {
  readonly items: Item[];
  /** Every request that was answered, in order. */
  readonly requests: Request[];
}

/** Makes the log quiet, unless the test's own settings say otherwise. */
const QUIET_LAYERS = { base: [{ source: 'a test', values: { LOG_LEVEL: 'WARNING' } }], overrides: [] };

/**
 * Opens a spider, runs one of its callbacks with no network, and returns the callback's items and requests. If the
 * callback throws, this function rejects with that error.
 */
export async function runCallback<S extends Spider>(
  spider: SpiderClass<S> | S,
  callback: (keyof S & string) | Callback,
  response: Response,
  {
    cbKwargs = response.request.cbKwargs ?? {},
    pages,
    fixtures,
    ...options
  }: TestOptions & { cbKwargs?: unknown } = {},
): Promise<CallbackOutput> {
  const overrides = offlineSettings(createFakeNetwork(pages, fixtures));
  const crawler = createTrialCrawler(
    spider,
    { ...options, layers: QUIET_LAYERS },
    { overrides, startRequests: noStartRequests },
  );
  // This opens the spider and its components, runs the function in place of a crawl, and closes them.
  return withOpenSpider(crawler, async () => {
    const method = bindMethod(crawler.spider, callback);
    return collectOutput(method(response, cbKwargs));
  });
}

/**
 * Runs a spider's whole crawl, with its middlewares and pipelines but no network or feeds. Rejects if any of that code
 * throws.
 */
export async function runSpider(
  spider: SpiderClass | Spider,
  { pages, fixtures, ...options }: TestOptions = {},
): Promise<SpiderRun> {
  const items: Item[] = [];
  const requests: Request[] = [];
  const errors: Error[] = [];
  const network = createFakeNetwork(pages, fixtures);
  const recordingNetwork: DownloaderMiddleware = {
    processRequest(request, runningSpider) {
      requests.push(request);
      return network.processRequest!(request, runningSpider);
    },
  };
  const overrides = offlineSettings(recordingNetwork);
  const crawler = createTrialCrawler(spider, { ...options, layers: QUIET_LAYERS }, { pipelines: true, overrides });
  crawler.signals.connect('itemScraped', (item) => items.push(item));
  crawler.signals.connect('spiderError', (error) => errors.push(error));
  crawler.signals.connect('itemError', (_item, _response, error) => errors.push(error));
  const result = await crawler.run();
  if (result.status.errors > 0) {
    throw errors[0] ?? result.firstFailure ?? new TscrapyError('A component threw. The log has its error.');
  }
  return { ...result, items, requests };
}

/**
 * Runs the contracts in the doc comments of a spider's callbacks, as `tscrapy check` does, and returns their results.
 * Rejects if the spider has no contract. If a contract fails, it rejects with a report, and the error has all the
 * results in `results`. `mode` is `live` by default, which uses the network.
 */
export async function runContracts(
  spider: SpiderClass | Spider,
  options: CrawlerOptions & { mode?: 'live' | 'record' | 'offline' } = {},
): Promise<ContractResult[]> {
  const [{ prepareCheck }, { describeResult }] = await Promise.all([
    import('./contracts/check.js'),
    import('./contracts/report.js'),
  ]);
  const check = await prepareCheck(spider, { ...options, layers: QUIET_LAYERS });
  const { results } = await check.run();
  if (results.length === 0) throw new TscrapyError(`Spider "${check.spider}" has no contract to run.`);
  const failures = results.filter(({ passed }) => !passed);
  if (failures.length === 0) return results;
  const message = `${failures.length} of ${results.length} contracts failed:\n${failures.map(describeResult).join('\n')}`;
  throw Object.assign(new TscrapyError(message), { results });
}

/** Returns a downloader middleware that answers each web request from `pages` or `fixtures`. */
function createFakeNetwork(pages: TestOptions['pages'], fixtures: string | undefined): DownloaderMiddleware {
  if (pages && fixtures !== undefined) throw new UsageError('Give pages or fixtures, not both.');
  if (fixtures !== undefined) return new FixturePlayer(() => fixtures);
  const pagesByUrl = new Map(Object.entries(pages ?? {}).map(([url, page]) => [canonicalizeUrl(url), page]));
  return {
    async processRequest(request) {
      const { bare: url, isWeb, origin } = request.address;
      if (!isWeb) return undefined;
      if (!pages) {
        throw new DownloadError(request, 'a test has no network. Give it pages or fixtures', { code: 'NO_NETWORK' });
      }
      const path = url.slice(origin.length);
      const page = pagesByUrl.get(canonicalizeUrl(url)) ?? pagesByUrl.get(canonicalizeUrl(path)) ?? { status: 404 };
      const answer = typeof page === 'function' ? await page(request) : page;
      const isBody = typeof answer === 'string' || answer instanceof Uint8Array;
      const responseOptions = isBody ? { body: answer } : answer;
      return new Response(request.url, { ...responseOptions, request });
    },
  };
}
