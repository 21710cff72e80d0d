import type { DownloaderMiddleware } from '../api/components.js';
import { bindMethod } from '../api/spider.js';
import type { Awaitable } from '../base/async/awaitable.js';
import { TscrapyError, UsageError } from '../base/errors/errors.js';
import type { CrawlerOptions, CrawlResult } from '../crawler/crawler.js';
import { answeredBy, trialCrawler, withOpenSpider } from '../crawler/trial.js';
import { FixturePlayer } from '../downloader/recording/fixtures.js';
import { DownloadError } from '../http/errors.js';
import type { Callback, Request } from '../http/request.js';
import { Response, type ResponseOptions } from '../http/response.js';
import { canonicalizeUrl } from '../http/url/canonical-url.js';
import type { Item } from '../items/item.js';
import { gather, type CallbackOutput } from '../scraper/gather.js';
import type { Spider, SpiderClass } from '../spiders/spider.js';
import type { ContractResult } from './contracts/runner.js';

/** A body, the fields of a response, or a function that gives either for a request. */
export type Page = Answer | ((request: Request) => Awaitable<Answer>);
type Answer = string | Uint8Array | Omit<ResponseOptions, 'request'>;

export interface TestOptions extends CrawlerOptions {
  /** Pages by their URL, or by their path on any site. A request for another gets a 404. */
  pages?: Readonly<Record<string, Page>>;
  /** In place of `pages`: a spider's folder of recorded fixtures. A request that has none fails. */
  fixtures?: string;
}

export interface SpiderRun extends CrawlResult {
  readonly items: Item[];
  /** Every request that was answered, in order. */
  readonly requests: Request[];
}

const QUIET = { weaker: [{ source: 'a test', values: { LOG_LEVEL: 'WARNING' } }], stronger: [] };

/** Runs one callback of an opened spider, with no network, and gives its items and requests. What it throws is thrown. */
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
  const crawler = trialCrawler(
    spider,
    { ...options, levels: QUIET },
    { overrides: answeredBy(network(pages, fixtures)) },
  );
  return withOpenSpider(crawler, async () => gather(bindMethod(crawler.spider, callback)(response, cbKwargs)));
}

/** Runs a whole spider, with its middlewares and pipelines but no network or feed. It rejects if any of its code throws. */
export async function runSpider(
  spider: SpiderClass | Spider,
  { pages, fixtures, ...options }: TestOptions = {},
): Promise<SpiderRun> {
  const [items, requests, errors]: [Item[], Request[], Error[]] = [[], [], []];
  const answers = network(pages, fixtures);
  const noting: DownloaderMiddleware = {
    processRequest: (request, own) => {
      requests.push(request);
      return answers.processRequest!(request, own);
    },
  };
  const crawler = trialCrawler(
    spider,
    { ...options, levels: QUIET },
    { pipelines: true, overrides: answeredBy(noting) },
  );
  crawler.signals.connect('itemScraped', (item) => items.push(item));
  crawler.signals.connect('spiderError', (error) => errors.push(error));
  crawler.signals.connect('itemError', (_item, _response, error) => errors.push(error));
  const result = await crawler.run();
  if (result.status.errors > 0) {
    throw errors[0] ?? result.firstFailure ?? new TscrapyError('A component threw. The log has its error.');
  }
  return { ...result, items, requests };
}

/** Runs a spider's contracts, and gives their results. It rejects, with the report, if any fails or there is none. */
export async function runContracts(
  spider: SpiderClass | Spider,
  options: CrawlerOptions & { mode?: 'live' | 'record' | 'offline' } = {},
): Promise<ContractResult[]> {
  const [{ prepareCheck }, { describeResult }] = await Promise.all([
    import('./contracts/check.js'),
    import('./contracts/report.js'),
  ]);
  const check = await prepareCheck(spider, { ...options, levels: QUIET });
  const { results } = await check.run();
  if (results.length === 0) throw new TscrapyError(`Spider "${check.spider}" has no contract to run.`);
  const failures = results.filter(({ passed }) => !passed);
  if (failures.length === 0) return results;
  const message = `${failures.length} of ${results.length} contracts failed:\n${failures.map(describeResult).join('\n')}`;
  throw Object.assign(new TscrapyError(message), { results });
}

function network(pages: TestOptions['pages'], fixtures: string | undefined): DownloaderMiddleware {
  if (pages && fixtures !== undefined) throw new UsageError('Give pages or fixtures, not both.');
  if (fixtures !== undefined) return new FixturePlayer(() => fixtures);
  const table = new Map(Object.entries(pages ?? {}).map(([url, page]) => [canonicalizeUrl(url), page]));
  return {
    async processRequest(request) {
      const { bare, isWeb, origin } = request.address;
      if (!isWeb) return undefined;
      if (!pages) {
        throw new DownloadError(request, 'a test has no network. Give it pages or fixtures', { code: 'NO_NETWORK' });
      }
      const page = table.get(canonicalizeUrl(bare)) ??
        table.get(canonicalizeUrl(bare.slice(origin.length))) ?? { status: 404 };
      const answer = typeof page === 'function' ? await page(request) : page;
      return new Response(request.url, {
        ...(typeof answer === 'string' || answer instanceof Uint8Array ? { body: answer } : answer),
        request,
      });
    },
  };
}
