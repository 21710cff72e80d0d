import { FilesPipeline, HttpHandler, Request } from 'tscrapy';
import { describe, expect, test, vi } from 'vitest';
import { folder, prepare, range, run, until } from '../support/crawling.js';
import { flakySite, numberSpider } from '../support/flaky-site.js';
import { numbersOf } from '../support/shop.js';
import { hang, links, reply, site } from '../support/site.js';
import { newStore, STORES } from '../support/stores.js';

describe('a download that another one waits for', () => {
  test.for(STORES)('gets the permit of a lease that waits for its robots.txt, in %s', async (kind) => {
    const hosts = await Promise.all(range(12).map((n) => site({ '*': 'data' }, { host: `127.0.0.${n + 2}` })));
    const index = await site({
      '*': ({ path }) => {
        const n = Number(path.slice(1));
        const { url } = hosts[n >> 1];
        return n % 2 === 1 ? `<img src="${url}/file">` : links(`${url}/page`);
      },
    });
    const spider = {
      startUrls: range(24).map((n) => `${index.url}/${n}`),
      parse: (page) => [{ fileUrls: page.css('img::attr(src)').getAll() }, ...page.followAll(page.css('a'))],
    };
    // A middleware that takes its time lets a lease get the permit first.
    const slow = { processRequest: () => new Promise((resolve) => setTimeout(resolve, 10)) };
    const { settings } = await newStore(kind);
    const components = { ITEM_PIPELINES: [FilesPipeline], DOWNLOADER_MIDDLEWARES: [[slow, 200]] };
    const { items } = await run(spider, { ...settings, ...components, FILES_STORE: folder() });
    expect([items.length, items.flatMap(({ files }) => files).length]).toEqual([36, 12]);
    expect(hosts.map(({ robots }) => robots.length)).toEqual(hosts.map(() => 1));
  });

  test('is sent, though a middleware started it on behalf of no request and all leases wait for it', async () => {
    const server = await site({ '*': 'ok' });
    class Token {
      constructor({ engine }) {
        this.engine = engine;
      }
      openSpider() {
        const request = new Request(`${server.url}/token`, { meta: { dontObeyRobotstxt: true } });
        this.token = new Promise((resolve) => (this.ask = resolve)).then(() => this.engine.download(request));
      }
      async processRequest({ url }) {
        if (url.endsWith('/token')) return;
        this.ask();
        await this.token;
      }
    }
    const startUrls = range(4).map((n) => `${server.url}/${n}`);
    const settings = { DOWNLOADER_MIDDLEWARES: [[Token, 60]], CONCURRENT_REQUESTS_PER_DOMAIN: 1 };
    expect((await run({ startUrls }, settings)).items).toHaveLength(4);
    expect(server.mostActive).toBe(1);
  });

  test('may be made by a download handler, even to its own host', async () => {
    const server = await site({ '*': ({ path }) => path });
    class Mirror extends HttpHandler {
      constructor(crawler) {
        super(crawler);
        this.engine = crawler.engine;
      }
      download(request, signal) {
        if (request.url.includes('/mirror/') || request.url.endsWith('.txt')) return super.download(request, signal);
        return this.engine.download(new Request(`${server.url}/mirror${request.address.pathname}`));
      }
    }
    async function parse({ text }) {
      const direct = await this.crawler.engine.download(new Request(`${server.url}/direct`));
      return { texts: [text, direct.text] };
    }
    const settings = { DOWNLOAD_HANDLERS: { http: Mirror }, CONCURRENT_REQUESTS_PER_DOMAIN: 1 };
    const { items } = await run({ startUrls: [`${server.url}/page`], parse }, settings);
    expect(items).toEqual([{ texts: ['/mirror/page', '/mirror/direct'] }]);
  });
});

test("a download's signal ends its wait for a Retry-After, and for a permit", async () => {
  const server = await site({ '/': '', '/busy': reply(429, '', { 'Retry-After': '600' }) });
  const full = await site({ '*': hang }, { host: '127.0.0.2' });
  async function parse() {
    const download = (url, signal) => this.crawler.engine.download(new Request(url), { signal }).catch(String);
    const holder = new AbortController();
    const waiters = new AbortController();
    const holding = download(full.url, holder.signal);
    await until(() => full.requests.length === 1);
    const waits = [download(`${server.url}/busy`, waiters.signal), download(`${full.url}/second`, waiters.signal)];
    await until(() => this.stats.getValue('retry/retry_after_count') === 1);
    waiters.abort(new Error('too slow'));
    const errors = await Promise.all(waits);
    holder.abort();
    await holding;
    return { errors };
  }
  const { items } = await run({ startUrls: [server.url], parse }, { CONCURRENT_REQUESTS_PER_DOMAIN: 1 });
  expect(items).toEqual([{ errors: ['Error: too slow', 'Error: too slow'] }]);
});

test('a limit of limitStarts that rises by itself is noticed', async () => {
  const shop = await flakySite(3);
  class NotYet {
    constructor({ engine }) {
      let asked = 0;
      engine.limitStarts(() => (++asked > 8 ? 10 : 0));
    }
  }
  expect((await run(numberSpider(shop), { EXTENSIONS: [NotYet] })).items).toHaveLength(3);
});

describe('flushItems', () => {
  /** Stores its items in batches of 25, or when it is told to. */
  function batching(store = () => {}) {
    const batches = [];
    class Batching {
      waiting = [];
      constructor({ engine }) {
        this.engine = engine;
      }
      processItem(item) {
        this.engine.currentSettle().join(new Promise((resolve) => this.waiting.push({ item, resolve })));
        if (this.waiting.length === 25) this.flushItems();
        return item;
      }
      flushItems() {
        const batch = this.waiting.splice(0);
        store();
        if (batch.length > 0) batches.push(batch.map(({ item }) => item));
        for (const { resolve } of batch) resolve();
      }
    }
    return { batches, ITEM_PIPELINES: [Batching] };
  }

  test.for(STORES)('is called only when the crawl waits for it, in %s', async (kind) => {
    const shop = await flakySite(60);
    const { batches, ITEM_PIPELINES } = batching();
    const store = await newStore(kind);
    await run(numberSpider(shop), { ...store.settings, ITEM_PIPELINES });
    expect(batches.map(({ length }) => length)).toEqual([25, 25, 10]);
    expect(store.feed()).toHaveLength(60);
  });

  test('is called when the waiting pages leave no room for more, and when the crawl closes', async () => {
    const shop = await flakySite(60);
    const { batches, ITEM_PIPELINES } = batching();
    const limits = { SCRAPER_SLOT_MAX_ACTIVE_COUNT: 4, CLOSESPIDER_PAGECOUNT: 31 };
    await run(numberSpider(shop), { ...limits, ITEM_PIPELINES });
    expect(batches.flat()).toHaveLength(30);
  });

  test('that throws leaves its items for a retry', async () => {
    const shop = await flakySite(5);
    const store = await newStore('JOBDIR');
    const broken = batching(() => {
      throw new Error('away');
    });
    const first = await run(numberSpider(shop), { ...store.settings, ITEM_PIPELINES: broken.ITEM_PIPELINES });
    expect(first.status.deadLetters).toBe(5);
    const { batches, ITEM_PIPELINES } = batching();
    await run(numberSpider(shop), { ...store.retry, ITEM_PIPELINES });
    expect([numbersOf(batches.flat()), numbersOf(store.feed())]).toEqual([range(5), range(5)]);
  });
});

describe('code that never resolves', () => {
  const never = () => new Promise(() => {});

  test('is named in a warning with its stage, unlike a request that waits for its host', async () => {
    const server = await site({ '/silent': hang, '*': '' });
    const paused = await site({ '/': '', '/busy': reply(429, '', { 'Retry-After': '600' }) }, { host: '127.0.0.2' });
    class Database {
      processItem = never;
    }
    const spider = {
      startUrls: [...['callback', 'item', 'silent'].map((path) => `${server.url}/${path}`), paused.url],
      parse({ address }) {
        if (address.pathname === '/') return this.crawler.engine.download(new Request(`${paused.url}/busy`));
        return address.pathname === '/item' ? {} : never();
      },
    };
    const crawl = prepare(spider, { STALL_WARNING_SECONDS: 1, ITEM_PIPELINES: [Database] });
    const done = crawl.done();
    await until(() => crawl.logged(40).length >= 3);
    crawl.crawler.engine.abort();
    expect((await done).warnings.sort()).toEqual([
      `GET ${server.url}/callback has been waiting for the spider for 1 s.`,
      `GET ${server.url}/item has been waiting for the pipeline Database for 1 s.`,
      `GET ${server.url}/silent has been waiting for the download for 1 s.`,
    ]);
  });

  test('is cut off after CLOSESPIDER_TIMEOUT, and its page is left to the next run', async () => {
    const shop = await flakySite(5);
    const store = await newStore('JOBDIR');
    const { parsePage } = numberSpider(shop);
    const hanging = {
      ...numberSpider(shop),
      parsePage: (page) => (page.url.endsWith('/3') ? never() : parsePage(page)),
    };
    // The ten seconds of grace are not worth waiting for.
    const realSetTimeout = setTimeout;
    vi.spyOn(globalThis, 'setTimeout').mockImplementation((run, ms, ...rest) =>
      realSetTimeout(run, ms === 10_000 ? 500 : ms, ...rest),
    );
    const { reason, warnings } = await run(hanging, { ...store.settings, CLOSESPIDER_TIMEOUT: 1.5 });
    expect([reason, warnings]).toEqual([
      'closespider_timeout',
      [expect.stringContaining(`${shop.url}/3 in the spider`)],
    ]);
    await run(numberSpider(shop), store.settings);
    expect(numbersOf(store.feed())).toEqual(range(5));
  });
});
