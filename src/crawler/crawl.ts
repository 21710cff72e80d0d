import { UsageError } from '../base/errors/errors.js';
import { Request, type Callback, type Errback } from '../http/request.js';
import type { Item } from '../items/item.js';
import { Spider, startRequest, type SpiderClass } from '../spiders/spider.js';
import { Crawler, type CrawlerOptions } from './crawler.js';

type Start = string | URL | Request;

/** Where a crawl with no spider class starts. A generator is pulled only as the queue drains. */
export type Starts = Start | Iterable<Start> | AsyncIterable<Start>;

export interface CallbackCrawlOptions extends CrawlerOptions {
  /** Gets every response whose request names no other callback. */
  callback: (this: Spider, ...args: Parameters<Callback>) => void;
  errback?: Errback;
  allowedDomains?: readonly string[];
}

/**
 * Crawls and yields the items. It pulls: a slow loop slows the crawl, and `break` stops it.
 * `T` is the caller's word for what the items are, and is not checked.
 */
export function crawl<T = Item>(spider: SpiderClass | Spider, options?: CrawlerOptions): AsyncGenerator<T, void>;
export function crawl<T = Item>(starts: Starts, options: CallbackCrawlOptions): AsyncGenerator<T, void>;
export function crawl(
  source: SpiderClass | Spider | Starts,
  options: Partial<CallbackCrawlOptions> = {},
): AsyncGenerator<Item, void> {
  let crawler: Crawler | undefined;
  const isSpider = typeof source === 'function' || source instanceof Spider;
  const items = itemsOf(
    () => (crawler = isSpider ? new Crawler(source, options) : crawlerFor(source, options)),
    options.signal,
  );
  const end = items.return.bind(items);
  // A generator's own `return` would wait for the item that a pending `next` waits for.
  return Object.assign(items, {
    return: () => {
      crawler?.engine.abort('cancelled');
      return end();
    },
  });
}

async function* itemsOf(build: () => Crawler, signal: AbortSignal | undefined): AsyncGenerator<Item, void> {
  const crawler = build();
  const offers: { item: Item; taken: () => void }[] = [];
  let state: 'running' | 'left' | 'ended' = 'running';
  let wake = (): void => {};
  crawler.signals.connect('itemScraped', (item) => {
    return (
      state === 'running' &&
      new Promise<void>((taken) => {
        offers.push({ item, taken });
        return wake();
      })
    );
  });
  const run = crawler.run();
  const end = (): void => {
    state = 'ended';
    return wake();
  };
  run.then(end, end);

  try {
    while (!signal?.aborted && (offers.length > 0 || state === 'running')) {
      if (offers[0]) {
        yield offers[0].item;
        offers.shift()!.taken();
      } else await new Promise<void>((resolve) => (wake = resolve));
    }
  } finally {
    state = 'left';
    crawler.engine.abort('cancelled');
    for (const { taken } of offers) taken();
    await run;
  }
  signal?.throwIfAborted();
}

function crawlerFor(
  starts: Starts,
  { callback, errback, allowedDomains = [], ...options }: Partial<CallbackCrawlOptions>,
): Crawler {
  if (typeof callback !== 'function') {
    throw new UsageError('crawl() takes a spider class, or URLs and a callback option.');
  }
  const spider = Object.assign(new Spider(), { name: 'crawl', allowedDomains, parse: callback, errback });
  const toRequest = (start: Start): Request | null => (start instanceof Request ? start : startRequest(spider, start));
  async function* pull(many: Iterable<Start> | AsyncIterable<Start>): AsyncIterable<Request | null> {
    for await (const start of many) yield toRequest(start);
  }
  const single = typeof starts === 'string' || starts instanceof URL || starts instanceof Request;
  spider.startRequests = () =>
    single ? toRequest(starts) : Array.isArray(starts) ? starts.map(toRequest) : pull(starts);
  return new Crawler(spider, options);
}
