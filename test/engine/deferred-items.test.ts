import { DropItem, Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { range, run } from '../support/crawling.js';
import { site } from '../support/site.js';
import { DURABLE_STORES, newStore, STORES } from '../support/stores.js';

/** A user's middleware that defers each item the first time that it sees it. */
class DeferOnce {
  constructor(crawler) {
    this.engine = crawler.engine;
  }

  async processItem(item, response) {
    if (item.wasDeferred) return { ...item, hasResponse: response !== null };
    await this.engine.currentSettle().deferItem({ ...item, wasDeferred: true }, response);
    throw new DropItem('It is deferred.', { logLevel: 'debug' });
  }
}

const manyItems = () => range(300).map((n) => ({ n }));
const numbersIn = (items) => items.map(({ n }) => n).sort((a, b) => a - b);

test.for(STORES)('in %s, a deferred item passes the middlewares and pipelines once, with no download', async (kind) => {
  const server = await site({ '/': '' });
  const store = await newStore(kind);
  const stored = [];
  const pipeline = {
    processItem(item) {
      stored.push(item);
      return item;
    },
  };
  const settings = { ...store.settings, SPIDER_MIDDLEWARES: [DeferOnce], ITEM_PIPELINES: [pipeline] };
  const { status, stats } = await run({ startUrls: [server.url], parse: manyItems }, settings);

  expect(numbersIn(stored)).toEqual(range(300));
  expect(numbersIn(store.feed())).toEqual(range(300));
  expect(store.feed().filter(({ hasResponse }) => hasResponse)).toEqual([]);
  expect(status).toMatchObject({ responses: 1, items: 300, errors: 0 });
  expect(stats.response_received_count).toBe(1);
});

describe.for(DURABLE_STORES)('in %s', (kind) => {
  test('an item that 0.1.0 kept past its item limit reaches the feed', async () => {
    const store = await newStore(kind);
    const asStored = { callback: 'giveHeldItem', cbKwargs: { n: 7 }, dontFilter: true, priority: 1e6 };
    const { errors } = await run({ startRequests: () => new Request('data:,', asStored) }, store.settings);
    expect(errors).toEqual([]);
    expect(store.feed()).toEqual([{ n: 7 }]);
  });

  test('a deferred item on which a pipeline fails is kept for a retry', async () => {
    const store = await newStore(kind);
    const spider = { startUrls: ['data:,'], parse: () => ({ n: 1 }) };
    const broken = { processItem: () => Promise.reject(new Error('The database is away')) };
    const first = await run(spider, { ...store.settings, SPIDER_MIDDLEWARES: [DeferOnce], ITEM_PIPELINES: [broken] });
    expect(first.status.deadLetters).toBe(1);
    expect(store.feed()).toEqual([]);

    await run(spider, { ...store.retry, ITEM_PIPELINES: [{ processItem: (item) => item }] });
    expect(numbersIn(store.feed())).toEqual([1]);
  });
});
