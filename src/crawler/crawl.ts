import type { Results } from '../api/components.js';
import { UsageError } from '../base/errors/errors.js';
import { Request, type Callback, type Errback } from '../http/request.js';
import type { Item } from '../items/item.js';
import { Spider, createStartRequest, type SpiderClass } from '../spiders/spider.js';
import { Crawler, type CrawlerOptions } from './crawler.js';

type Start = string | URL | Request;

/**
 * Where a crawl without a spider class starts: one URL or request, or many. If it is an iterable other than an array,
 * it is read a portion at a time, as the crawl needs more requests.
 */
export type Starts = Start | Iterable<Start> | AsyncIterable<Start>;

/** The options of a crawl that has a callback in place of a spider class. */
export interface CallbackCrawlOptions extends CrawlerOptions {
  /**
   * Receives every response whose request names no other callback, and yields or returns items and requests as `parse`
   * does. The return type `void` only lets a function with any result be passed.
   */
  callback: (this: Spider, ...args: Parameters<Callback>) => void;
  /** Receives the failure of every request that names no other errback. */
  errback?: Errback;
  /** Requests outside these domains and their subdomains are dropped. */
  allowedDomains?: readonly string[];
}

/** An item that the crawl has scraped and that the caller's loop has not taken yet. */
interface PendingItem {
  readonly item: Item;
  /** Lets the item's request continue. */
  readonly release: () => void;
}

/**
 * Runs a crawl and yields its items. A slow `for await` loop slows the crawl, and `break` stops it. `T` only declares
 * the type of the items, and is not checked.
 *
 * @example
 * for await (const book of crawl(BooksSpider)) console.log(book.title);
 */
export function crawl<T = Item>(spider: SpiderClass | Spider, options?: CrawlerOptions): AsyncGenerator<T, void>;
export function crawl<T = Item>(starts: Starts, options: CallbackCrawlOptions): AsyncGenerator<T, void>;
export function crawl(
  source: SpiderClass | Spider | Starts,
  options: Partial<CallbackCrawlOptions> = {},
): AsyncGenerator<Item, void> {
  let crawler: Crawler | undefined;
  function createCrawler(): Crawler {
    const isSpider = typeof source === 'function' || source instanceof Spider;
    crawler = isSpider ? new Crawler(source, options) : createCallbackCrawler(source, options);
    return crawler;
  }

  const items = yieldItems(createCrawler, options.signal);
  const returnFromGenerator = items.return.bind(items);
  // A generator's `return` waits behind a pending `next`, and so for the next item. Aborting first ends that wait.
  return Object.assign(items, {
    return: () => {
      crawler?.engine.abort('cancelled');
      return returnFromGenerator();
    },
  });
}

async function* yieldItems(createCrawler: () => Crawler, signal: AbortSignal | undefined): AsyncGenerator<Item, void> {
  const crawler = createCrawler();
  const pendingItems: PendingItem[] = [];
  let isRunning = true;
  let wake = (): void => {};

  // The crawl waits for the promise that this handler returns, which is how a slow caller slows it.
  crawler.signals.connect('itemScraped', (item) => {
    if (!isRunning) return undefined;
    return new Promise<void>((release) => {
      pendingItems.push({ item, release });
      wake();
    });
  });
  const run = crawler.run();
  const onEnd = (): void => {
    isRunning = false;
    wake();
  };
  run.then(onEnd, onEnd);

  try {
    while (!signal?.aborted && (pendingItems.length > 0 || isRunning)) {
      const [next] = pendingItems;
      if (next) {
        yield next.item;
        pendingItems.shift();
        next.release();
      } else {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
    }
  } finally {
    isRunning = false;
    // This stops a crawl whose caller has left the loop. A crawl that has already ended keeps its close reason.
    crawler.engine.abort('cancelled');
    for (const { release } of pendingItems) release();
    // If the crawl has failed, this throws its error into the caller's loop.
    await run;
  }
  signal?.throwIfAborted();
}

function createCallbackCrawler(starts: Starts, options: Partial<CallbackCrawlOptions>): Crawler {
  const { callback, errback, allowedDomains = [], ...crawlerOptions } = options;
  if (typeof callback !== 'function') {
    throw new UsageError('crawl() takes a spider class, or URLs and a callback option.');
  }
  const spider = Object.assign(new Spider(), { name: 'crawl', allowedDomains, parse: callback, errback });
  return new Crawler(spider, { ...crawlerOptions, startRequests: () => toStartRequests(spider, starts) });
}

/** An array stays an array, which the engine queues at once. Any other iterable is converted lazily. */
function toStartRequests(spider: Spider, starts: Starts): Results {
  // `createStartRequest` reports an invalid URL and returns `null`, which the engine skips.
  const toRequest = (start: Start): Request | null =>
    start instanceof Request ? start : createStartRequest(spider, start);
  async function* convertLazily(many: Iterable<Start> | AsyncIterable<Start>): AsyncIterable<Request | null> {
    for await (const start of many) yield toRequest(start);
  }
  if (typeof starts === 'string' || starts instanceof URL || starts instanceof Request) return toRequest(starts);
  return Array.isArray(starts) ? starts.map(toRequest) : convertLazily(starts);
}
