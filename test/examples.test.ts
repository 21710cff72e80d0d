import { cpSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startSite } from '../examples/site.mjs';
import { ROOT, start, tscrapy } from './support/command.js';
import { folder, jsonLines, read } from './support/crawling.js';

const EXAMPLES = join(ROOT, 'examples');

async function example(name, path, ...flags) {
  const { url, close } = await startSite();
  onTestFinished(close);
  const { code, stdout } = await tscrapy(
    EXAMPLES,
    'crawl',
    name,
    '-a',
    `startUrls=${url}${path}`,
    '-o',
    '-',
    '-s',
    'STATS_HISTORY=',
    ...flags,
  );
  expect(code).toBe(0);
  return jsonLines(stdout);
}

test('there is no spider but those that are run here', async () => {
  expect((await tscrapy(EXAMPLES, 'list')).stdout).toBe('books\norders\nwatched\n');
});

test('the demo of `npm start` leaves the books where it says', async () => {
  const root = folder();
  cpSync(EXAMPLES, join(root, 'examples'), { recursive: true, filter: (path) => path !== join(EXAMPLES, 'output') });
  symlinkSync(join(ROOT, 'dist'), join(root, 'dist'), 'junction');
  const { code, stdout } = await start(process.execPath, ['examples/demo.mjs'], { cwd: root }).done;
  expect(code).toBe(0);
  expect(jsonLines(read(root, /The items are in (.+)/.exec(stdout)[1]))).toHaveLength(60);
});

test('the books spider scrapes the whole shop, through its pipeline', async () => {
  const books = await example('books', '');
  expect(books).toHaveLength(60);
  expect(books).toContainEqual(expect.objectContaining({ title: 'A History of Cafés', price: 9, pages: 148 }));
});

test('the orders spider logs in and reads every page', async () => {
  const orders = await example('orders', 'login');
  expect([orders.length, orders.at(-1)]).toEqual([25, expect.objectContaining({ page: 3, id: '1024' })]);
});

test('the watched spider passes its monitors, and leaves its stats and records', async () => {
  const root = folder();
  await example(
    'watched',
    '',
    '--stats',
    `${root}/stats.json`,
    '-s',
    `COLLECTION_URI=${root}`,
    '-s',
    `STATS_HISTORY=${root}/history`,
    '-s',
    'METRICS_PORT=0',
  );
  expect(JSON.parse(read(root, 'stats.json'))).toMatchObject({
    'monitors/failed_count': 0,
    'topics/Moss': 6,
    'topics/Non-fiction': 60,
  });
  expect(readdirSync(root, { recursive: true }).filter((name) => /shop.catalogue.\d+\.json$/.test(name))).toHaveLength(
    1,
  );
});

test("the examples' contracts hold offline", async () => {
  expect(await tscrapy(EXAMPLES, 'check', '--offline')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('12 contracts: 12 passed'),
  });
});

test("the examples' own tests pass under Node's test runner", async () => {
  const { code, stdout } = await start(process.execPath, ['--import', 'jiti/register', '--test', 'spiders.test.ts'], {
    cwd: EXAMPLES,
  }).done;
  expect([code, stdout]).toEqual([0, expect.stringMatching(/pass 3\n.*fail 0/)]);
});
