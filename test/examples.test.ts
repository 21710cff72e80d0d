import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startSite } from '../examples/site.mjs';
import { ROOT, tscrapy } from './support/command.js';
import { jsonLines } from './support/crawling.js';

async function example(name, path) {
  const { url, close } = await startSite();
  onTestFinished(close);
  const { code, stdout } = await tscrapy(
    join(ROOT, 'examples'),
    'crawl',
    name,
    '-a',
    `startUrls=${url}${path}`,
    '-o',
    '-',
  );
  expect(code).toBe(0);
  return jsonLines(stdout);
}

test('the books spider scrapes the whole shop, through its pipeline', async () => {
  const books = await example('books', '');
  expect(books).toHaveLength(60);
  expect(books).toContainEqual(expect.objectContaining({ title: 'A History of Cafés', price: 9, pages: 148 }));
});

test('the orders spider logs in and reads every page', async () => {
  const orders = await example('orders', 'login');
  expect([orders.length, orders.at(-1)]).toEqual([25, expect.objectContaining({ page: 3, id: '1024' })]);
});
