import { readdirSync } from 'node:fs';
import { Collection } from 'tscrapy';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { folder, range, read, run, until } from '../../support/crawling.js';

const COLLECTION_SCHEMAS = {
  shop: { offers: z.object({ offers: z.array(z.object({ price: z.number() })), currency: z.string().default('EUR') }) },
};
const filesIn = (root) =>
  readdirSync(root, { recursive: true })
    .filter((name) => name.endsWith('.json'))
    .sort();

/** Runs a crawl that does nothing but `use(post)`. */
function posting(use, settings) {
  const opened = function () {
    const collection = this.crawler.getComponent(Collection);
    return use(collection.post.bind(collection));
  };
  return run({ opened, startRequests: () => [{}] }, { COLLECTION_SCHEMAS, ...settings });
}

test('posted data and the stats become records, each named by its exact time', async () => {
  const root = folder();
  const began = BigInt(Date.now()) * 1_000_000n;
  await posting((post) => Promise.all(range(50).map((price) => post('shop', 'offers', { offers: [{ price }] }))), {
    COLLECTION_URI: root,
  });
  const files = filesIn(root);
  expect(files).toHaveLength(51);
  for (const [index, file] of files.entries()) {
    const [, date, source, dataId, nanos] = /^(\d{4}-\d\d-\d\d)\/(\w+)\/(\w+)\/(\d{19})\.json$/.exec(file);
    expect([BigInt(nanos) >= began, date]).toEqual([
      true,
      new Date(Number(BigInt(nanos) / 1_000_000n)).toJSON().slice(0, 10),
    ]);
    expect(read(root, file)).toMatch(new RegExp(`,"epoch_nanos":${nanos}}\n$`));
    const data =
      index < 50
        ? { offers: [{ price: index }], currency: 'EUR' }
        : { spider: 'test', final: true, stats: { item_scraped_count: 1 } };
    expect(JSON.parse(read(root, file))).toMatchObject({ source, data_id: dataId, data });
  }
});

test('an invalid record is refused with its field, and so is one with no schema', async () => {
  const root = folder();
  await posting(
    async (post) => {
      await expect(post('shop', 'offers', { offers: [{ price: '1' }] })).rejects.toThrow(
        'The record shop/offers is not valid. offers[0].price: ',
      );
      await expect(post('..', 'offers', {})).rejects.toThrow('has no schema for the source ".."');
    },
    { COLLECTION_URI: root },
  );
  expect(filesIn(root)).toEqual([expect.stringContaining('/tscrapy/stats/')]);
});

test('stats go out now and then on request', async () => {
  const root = folder();
  await run(
    { startRequests: () => until(() => filesIn(root).length >= 2).then(() => []) },
    { COLLECTION_URI: root, COLLECTION_INTERVAL: 0.2 },
  );
  expect(JSON.parse(read(root, filesIn(root)[0])).data.final).toBe(false);
});

test('records go to a feed storage, and one that it refuses is kept and fails the run', async () => {
  const stored = [];
  const memory = { store: (file, uri) => stored.push([uri, JSON.parse(read(file)).source]) };
  await posting(() => {}, { COLLECTION_URI: 'mem://bucket/prefix/', FEED_STORAGES: { mem: memory } });
  expect(stored).toEqual([
    [expect.stringMatching(/^mem:\/\/bucket\/prefix\/[\d-]+\/tscrapy\/stats\/\d+\.json$/), 'tscrapy'],
  ]);
  const full = { store: () => Promise.reject(new Error('no room')) };
  const { message } = await posting(() => {}, { COLLECTION_URI: 'mem://bucket', FEED_STORAGES: { mem: full } }).catch(
    (error) => error,
  );
  expect(JSON.parse(read(/no room. The record is in (.+)\.$/.exec(message)[1])).data_id).toBe('stats');
});
