import { MemoryStatsCollector } from 'tscrapy';
import { expect, test } from 'vitest';
import { run } from '../support/crawling.js';
import { links, site } from '../support/site.js';

test("a crawl's stats have Scrapy's keys", async () => {
  const { url } = await site({ '/': links('/a', '/a', '/gone'), '/a': '' });
  const { stats } = await run({ startUrls: [url] }, { ROBOTSTXT_OBEY: false });
  expect(stats).toMatchObject({
    'downloader/request_count': 3,
    'downloader/response_status_count/200': 2,
    'downloader/response_status_count/404': 1,
    'dupefilter/filtered': 1,
    'scheduler/enqueued': 3,
    'scheduler/dequeued': 3,
    item_scraped_count: 2,
    request_depth_max: 1,
    finish_reason: 'finished',
    start_time: expect.any(Date),
  });
});

test('a table counts, keeps extremes, and is replaced or cleared whole', () => {
  const table = new MemoryStatsCollector().openTable('a');
  table.incValue('n', 2, 10);
  for (const value of [2, 3, 1]) table.maxValue('most', value);
  for (const value of [2, 1, 3]) table.minValue('least', value);
  expect(table.getStats()).toEqual({ n: 12, most: 3, least: 1 });
  table.setStats({ word: 'x' });
  expect(() => table.incValue('word')).toThrow('not a number');
  table.clearStats();
  expect(table.getValue('word', 0)).toBe(0);
});

test('crawlers share a collector, which remembers their last runs and closes their tables', async () => {
  const collector = new MemoryStatsCollector();
  const open = [];
  const spider = (name) => ({
    name,
    startRequests: () => [{ name }],
    opened() {
      open.push(...collector.openSpiders());
      this.stats.collector.global.incValue('runs');
    },
  });
  const { crawler } = await run(spider('a'), { STATS_CLASS: collector });
  await run(spider('b'), { STATS_CLASS: collector });
  expect([open, collector.openSpiders(), collector.global.getValue('runs')]).toEqual([['a', 'b'], [], 2]);
  expect(collector.lastRuns.get('a').item_scraped_count).toBe(1);
  expect(() => crawler.stats.incValue('late')).toThrow('closed');
});

test('with stats off nothing is kept, but the status still counts', async () => {
  const { stats, status } = await run({ startRequests: () => [{ a: 1 }] }, { STATS_ENABLED: false });
  expect([stats, status.items]).toEqual([{}, 1]);
});
