import { join } from 'node:path';
import { CloseSpider, defineItem, Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { folder, jsonLines, prepare, range, read, run, until } from '../support/crawling.js';
import { flakySite, numberSpider } from '../support/flaky-site.js';
import { numbersOf } from '../support/shop.js';
import { hang, inTurn, links, redirectTo, reply, site } from '../support/site.js';
import { DURABLE_STORES, newStore } from '../support/stores.js';

const numberOf = (response) => Number(response.address.pathname.slice(1));

describe.for(DURABLE_STORES)('in %s', (kind) => {
  test('a retry fetches only what has failed, and what follows from that', async () => {
    const server = await site({
      '/': links('/ok', '/broken', '/missing', '/gone', '/handled'),
      '/ok': '',
      '/broken': reply(500),
      '/gone': reply(410),
      '/handled': reply(400),
      '/new': links('/ok'),
    });
    const store = await newStore(kind);
    const errback = (_, { address }) => (address.pathname === '/handled' ? { path: 'from the errback' } : undefined);
    const spider = { startUrls: [server.url], errback };
    const first = await run(spider, store.settings);
    expect(first).toMatchObject({ incomplete: false, status: { failed: 4, deadLetters: 1 } });
    expect(first.warnings).toEqual([expect.stringContaining(`1 × HTTP 500: ${server.url}/broken`)]);

    server.pages['/broken'] = links('/new', '/');
    server.requests.length = 0;
    const second = await run(spider, store.retry);
    expect(server.paths()).toEqual(['/broken', '/new']);
    expect(second.status.deadLetters).toBe(0);
    expect(
      store
        .feed()
        .map(({ path }) => path)
        .sort(),
    ).toEqual(['/', '/broken', '/new', '/ok', 'from the errback']);

    const third = await run(spider, store.retry);
    expect([third.warnings, server.paths().length]).toEqual([[expect.stringContaining('nothing to retry')], 2]);
  });

  test('each item comes once, over two retries of a callback that throws later each time', async () => {
    const shop = await flakySite(6);
    const store = await newStore(kind);
    const throwingAt = (failing) => ({
      ...numberSpider(shop),
      *parsePage(response) {
        const page = numberOf(response);
        yield new Request(`${shop.url}/extra`, { callback: 'parseExtra', dontFilter: true, meta: response.meta });
        // Page 0 has enough items to be staged. The stamp makes every item differ between runs.
        for (const row of range(page === 0 ? 600 : 4)) {
          if (page % 2 === 0 && row === failing * (page === 0 ? 150 : 1)) throw new TypeError('a bug');
          yield { id: `${page}.${row}`, stamp: page === 2 ? failing : 0 };
        }
      },
      parseExtra: () => ({ id: 'extra' }),
    });
    expect((await run(throwingAt(2), store.settings)).failures).toMatchObject([
      { cause: 'TypeError in the spider', count: 3 },
    ]);
    await run(throwingAt(3), store.retry);
    await run(throwingAt(-1), store.retry);

    const ids = store.feed().map(({ id }) => id);
    const rows = ids.filter((id) => id !== 'extra');
    expect([rows.length, new Set(rows).size, ids.length - rows.length]).toEqual([620, 620, 6]);
    expect(shop.served).toBe(6 + 6 + 3 + 3);
  });

  test('committed items are known by their content when the page has changed, also past a redirect', async () => {
    const server = await site({ '/': inTurn('a b ! c', reply(500), redirectTo('/moved')), '/moved': 'new a b c' });
    const store = await newStore(kind);
    function* parse({ text }) {
      for (const word of text.split(' ')) {
        if (word === '!') throw new Error('a bug');
        yield { word };
      }
    }
    await run({ startUrls: [server.url], parse }, store.settings);
    await run({ startUrls: [server.url], parse }, store.retry);
    expect(
      store
        .feed()
        .map(({ word }) => word)
        .sort(),
    ).toEqual(['a', 'b', 'c', 'new']);
  });

  const WAYS_TO_FAIL = {
    throws: () => {
      throw new Error('the database is away');
    },
    'joins a promise that rejects': ({ engine }) => engine.currentSettle().join(Promise.reject(new Error('away'))),
    'throws CloseSpider': () => {
      throw new CloseSpider('database_down');
    },
    'calls engine.fail': ({ engine }) => engine.fail(new Error('away')),
  };

  test.for(Object.keys(WAYS_TO_FAIL))('a pipeline that %s gets the items that it missed', async (way) => {
    const shop = await flakySite(40);
    const store = await newStore(kind);
    const stored = [];
    let isDown = true;
    class Doubling {
      processItem = (item) => Object.assign(item, { n: item.n * 2 });
    }
    class Database {
      constructor(crawler) {
        this.crawler = crawler;
      }
      processItem(item) {
        item.n /= 2;
        if (isDown && item.n >= 15) WAYS_TO_FAIL[way](this.crawler);
        else stored.push({ ...item });
        return item;
      }
    }
    const ITEM_PIPELINES = [Doubling, Database];
    await Promise.allSettled([run(numberSpider(shop), { ...store.settings, ITEM_PIPELINES })]);
    expect(stored.length).toBeLessThanOrEqual(15);
    isDown = false;
    await run(numberSpider(shop), { ...store.retry, ITEM_PIPELINES });

    expect(numbersOf(store.feed())).toEqual(range(40));
    if (way === 'calls engine.fail') expect([...new Set(numbersOf(stored))]).toEqual(range(40));
    else expect(numbersOf(stored)).toEqual(range(40));
    if (way === 'throws' || way.startsWith('joins')) expect(shop.served).toBe(40);
  });

  test('an item of a defineItem kind comes back as that kind, and reaches a Redis list once', async () => {
    const server = await site({ '/': '' });
    const store = await newStore(kind);
    const Book = defineItem(z.object({ n: z.number() }));
    const stored = [];
    let isDown = true;
    const database = {
      processItem(item) {
        if (isDown && item.n === 1) throw new Error('away');
        if (Book.is(item)) stored.push(item);
        return item;
      },
    };
    const spider = { startUrls: [server.url], parse: () => range(3).map((n) => Book({ n })) };
    const ITEM_PIPELINES = [...(store.redis ? ['RedisPipeline'] : []), database];
    await run(spider, { ...store.settings, ITEM_PIPELINES });
    isDown = false;
    await run(spider, { ...store.retry, ITEM_PIPELINES });
    expect([numbersOf(stored), numbersOf(store.feed())]).toEqual([range(3), range(3)]);
    if (store.redis) expect(numbersOf(await store.redis.items('test:items'))).toEqual(range(3));
  });

  test('start requests that throw are given again, and none twice', async () => {
    const shop = await flakySite(0);
    const store = await newStore(kind);
    const throwingAt = (failing) => ({
      ...numberSpider(shop),
      *startRequests() {
        for (const n of range(20)) {
          if (n === failing) throw new Error('connection lost');
          yield new Request(`${shop.url}/${n}`, { callback: 'parsePage', dontFilter: true });
        }
      },
    });
    const first = await run(throwingAt(5), store.settings);
    expect([store.feed().length, first.status.errors]).toEqual([5, 1]);
    await run(throwingAt(-1), store.settings);
    expect(numbersOf(store.feed())).toEqual(range(20));
  });

  test('an abort commits nothing of a callback that has caught it', async () => {
    const server = await site({ '/price': hang, '*': '' });
    const store = await newStore(kind);
    const spider = {
      startUrls: range(3).map((n) => `${server.url}/${n}`),
      async parse() {
        const answer = await this.crawler.engine.download(new Request(`${server.url}/price`)).catch(() => null);
        return { price: answer?.text ?? null };
      },
    };
    const first = prepare(spider, store.settings);
    const done = first.done();
    await until(() => server.paths().filter((path) => path === '/price').length === 3);
    first.crawler.engine.abort();
    await done;
    server.pages['/price'] = '9';
    await run(spider, store.settings);
    expect(store.feed()).toEqual(range(3).map(() => ({ price: '9' })));
  });

  test('requests that are set aside make every run incomplete until they are retried', async () => {
    const shop = await flakySite(5);
    const store = await newStore(kind);
    await run(numberSpider(shop), { ...store.settings, CLOSESPIDER_PAGECOUNT: 1 });
    const renamed = { ...numberSpider(shop), parsePage: undefined };
    expect(await run(renamed, store.settings)).toMatchObject({
      incomplete: true,
      failures: [{ cause: 'set aside', count: 5 }],
    });
    expect((await run(renamed, store.settings)).incomplete).toBe(true);
    expect((await run(numberSpider(shop), store.retry)).incomplete).toBe(false);
    expect(numbersOf(store.feed())).toEqual(range(5));
  });
});

describe('a retry', () => {
  test('repeats the items of a page for work that joined from outside the pipelines, but not in the feeds', async () => {
    const shop = await flakySite(3);
    const store = await newStore('JOBDIR');
    const sent = [];
    let isDown = true;
    class Sender {
      constructor({ engine, signals }) {
        const send = async (item) => (isDown && item.n === 1 ? Promise.reject(new Error('away')) : sent.push(item));
        signals.connect('itemScraped', (item) => engine.currentSettle().join(send(item)));
      }
    }
    await run(numberSpider(shop), { ...store.settings, EXTENSIONS: [Sender] });
    isDown = false;
    await run(numberSpider(shop), { ...store.retry, EXTENSIONS: [Sender] });
    expect([numbersOf(sent), numbersOf(store.feed())]).toEqual([range(3), range(3)]);
  });

  test('brings all items of a page to a pipeline that joined once for them', async () => {
    const server = await site({ '/': '' });
    const store = await newStore('JOBDIR');
    const stored = [];
    let isDown = true;
    class Batching {
      joined = new WeakSet();
      constructor({ engine }) {
        this.engine = engine;
      }
      processItem(item) {
        const settle = this.engine.currentSettle();
        if (!isDown) stored.push(item);
        else if (!this.joined.has(settle)) settle.join(Promise.reject(new Error('away')));
        this.joined.add(settle);
        return item;
      }
    }
    const spider = { startUrls: [server.url], parse: () => range(300).map((n) => ({ n })) };
    await run(spider, { ...store.settings, ITEM_PIPELINES: [Batching] });
    isDown = false;
    await run(spider, { ...store.retry, ITEM_PIPELINES: [Batching] });
    expect([numbersOf(stored), numbersOf(store.feed())]).toEqual([range(300), range(300)]);
  });

  test('gives the requests and items that could not be stored, once the spider is fixed', async () => {
    const server = await site({ '*': '' });
    const store = await newStore('JOBDIR');
    const spiderThat = (isFixed) => ({
      startUrls: [server.url],
      *parse(response) {
        const item = { n: 1 };
        if (!isFixed) item.self = item;
        yield* [
          { n: 0 },
          item,
          response.follow('/2', { callback: isFixed ? 'parsePage' : () => {}, dontFilter: true }),
        ];
      },
      parsePage: () => ({ n: 2 }),
    });
    await run(spiderThat(false), store.settings);
    await run(spiderThat(true), store.retry);
    expect(numbersOf(store.feed())).toEqual(range(3));
  });

  test('repeats no item when an errback asks for the page again, or throws after an item', async () => {
    const server = await site({ '/': inTurn('bug', reply(400), reply(400), reply(400), 'fixed') });
    const store = await newStore('JOBDIR');
    const spiderWhoseErrback = (throws) => ({
      startUrls: [server.url],
      *parse({ text }) {
        yield { n: 0 };
        if (text === 'bug') throw new Error('a bug');
        yield { n: 1 };
      },
      *errback(_, request) {
        yield { n: 2 };
        if (throws) throw new Error('another bug');
        yield request.replace({ dontFilter: true });
      },
    });
    await run(spiderWhoseErrback(true), store.settings);
    for (const throws of [true, true, false]) await run(spiderWhoseErrback(throws), store.retry);
    expect(numbersOf(store.feed())).toEqual(range(3));
  });

  test('warns when it leaves out an item by its position alone', async () => {
    const server = await site({ '/': inTurn('old', 'new') });
    const store = await newStore('JOBDIR');
    function* parse({ text }) {
      yield { text };
      if (text === 'old') throw new Error('a bug');
    }
    await run({ startUrls: [server.url], parse }, store.settings);
    const { warnings } = await run({ startUrls: [server.url], parse }, store.retry);
    expect(warnings).toEqual([expect.stringContaining('leaves out 1 changed item')]);
  });

  test('asks the site, and not the cache or the ledger', async () => {
    const server = await site({ '/': links('/a'), '/a': reply(403) });
    const store = await newStore('JOBDIR');
    const others = { HTTPCACHE_ENABLED: true, HTTPCACHE_DIR: folder(), LEDGER: join(folder(), 'ledger.sqlite') };
    await run({ startUrls: [server.url] }, { ...store.settings, ...others });
    expect((await run({ startUrls: [server.url] }, { ...store.retry, ...others })).status.deadLetters).toBe(1);
    server.pages['/a'] = 'open';
    await run({ startUrls: [server.url] }, { ...store.retry, ...others });
    expect(store.feed()).toEqual([{ path: '/' }, { path: '/a' }]);
  });

  test('is refused without a store, and without a job', async () => {
    await expect(run({}, { RETRY_FAILED: true })).rejects.toThrow('--retry-failed needs the store');
    await expect(run({}, (await newStore('JOBDIR')).retry)).rejects.toThrow('There is no job in');
  });
});

describe.skipIf(!DURABLE_STORES.includes('Redis'))('a finished crawl in Redis', () => {
  async function finishedCrawl(settings = {}) {
    const server = await site({
      '/': reply(200, links('/a', '/b'), { 'Set-Cookie': 'id=1' }),
      '/a': '',
      '/b': reply(400),
    });
    const store = await newStore('Redis');
    const spider = { startRequests: () => new Request(server.url, { dontFilter: true }) };
    await run(spider, { ...store.settings, ...settings });
    server.pages['/b'] = links('/a');
    server.requests.length = 0;
    return { server, store, spider };
  }

  test('keeps what a retry needs under keys that expire, and a plain run begins anew', async () => {
    const { server, store, spider } = await finishedCrawl();
    const keys = await store.redis.keys();
    expect(keys).toContain('test:requests:last:failed');
    for (const key of keys) expect(await store.redis.client.ttl(key)).toBeGreaterThan(6 * 24 * 3600);
    await run(spider, store.settings);
    expect([server.paths().sort(), await store.redis.keys()]).toEqual([['/', '/a', '/b'], []]);
  });

  test.for([{}, { SCHEDULER_PERSIST: true }, { DUPEFILTER_CLASS: 'BloomDupeFilter', BLOOMFILTER_CAPACITY: 100 }])(
    'is retried with its cookies and its seen set: %j',
    async (settings) => {
      const { server, store, spider } = await finishedCrawl(settings);
      await run(spider, { ...store.retry, ...settings });
      expect(server.requests).toMatchObject([{ path: '/b', headers: { cookie: 'id=1' } }]);
    },
  );

  test('keeps nothing with SCHEDULER_FAILED_EXPIRES at 0', async () => {
    const { store } = await finishedCrawl({ SCHEDULER_FAILED_EXPIRES: 0 });
    expect(await store.redis.keys()).toEqual([]);
  });
});

test('FAILED_FILE lists every failure of a crawl in memory, with its page and no password', async () => {
  const server = await site({ '/': links('/missing', '/bug'), '/bug': '' });
  const FAILED_FILE = join(folder({ 'failed.jsonl': 'of an earlier run\n' }), 'failed.jsonl');
  const parse = (response) => (response.url.endsWith('/bug') ? null.field : response.followAll(response.css('a')));
  await run({ startUrls: [server.url.replace('//', '//ann:secret@'), 'no URL'], parse }, { FAILED_FILE });

  const failures = jsonLines(read(FAILED_FILE)).sort((a, b) => a.cause.localeCompare(b.cause));
  expect(failures).toEqual([
    {
      url: expect.stringMatching(/\/missing$/),
      method: 'GET',
      cause: 'HTTP 404',
      error: expect.stringContaining('HTTP status 404'),
      referer: `${server.url}/`,
      time: expect.stringMatching(/^\d{4}-.*Z$/),
    },
    expect.objectContaining({ url: '', error: expect.stringContaining('Bad start URL') }),
    expect.objectContaining({ url: expect.stringMatching(/\/bug$/), cause: 'TypeError in the spider' }),
  ]);
  expect(read(FAILED_FILE)).not.toContain('secret');
});
