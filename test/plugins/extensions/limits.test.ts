import { setTimeout as sleep } from 'node:timers/promises';
import { CloseSpider, DropItem } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { folder, jsonLines, range, read, run } from '../../support/crawling.js';
import { inTurn, links, redirectTo, reply, site } from '../../support/site.js';

const endless = () => site({ '*': ({ path }) => links(...range(5).map((n) => `${path}${n}`)) });
const tenEach = (response) => [
  ...range(10).map((n) => ({ id: `${response.url} ${n}` })),
  ...response.followAll(response.css('a')),
];

describe('the item limit', () => {
  test('is exact, for the feeds and for pipelines that drop, fail and take their time', async () => {
    let seen = 0;
    let stored = 0;
    const picky = {
      async processItem(item) {
        const turn = seen++;
        await sleep(turn % 4);
        if (turn % 3 === 0) throw turn % 2 ? new DropItem() : new Error('boom');
        return { ...item };
      },
    };
    const store = {
      processItem: (item) => {
        stored++;
        return item;
      },
    };
    const path = `${folder()}/a.jsonl`;
    const settings = { CLOSESPIDER_ITEMCOUNT: 37, ITEM_PIPELINES: [picky, store], FEEDS: { [path]: {} } };
    const { reason } = await run({ startUrls: [(await endless()).url], parse: tenEach }, settings);
    expect([reason, stored, jsonLines(read(path)).length]).toEqual(['closespider_itemcount', 37, 37]);
  });

  test('does not hold up a crawl that a pipeline closes', async () => {
    const closing = { processItem: () => Promise.reject(new CloseSpider('mine')) };
    const { reason } = await run(
      { startUrls: ['data:,'], parse: tenEach },
      { CLOSESPIDER_ITEMCOUNT: 1, ITEM_PIPELINES: [closing] },
    );
    expect(reason).toBe('mine');
  });

  test('loses no item of a stored crawl, whose next runs get the rest', async () => {
    const server = await site({ '/': links('/a', '/b', '/c'), '*': '' });
    const root = folder();
    const settings = { JOBDIR: `${root}/job`, FEEDS: { [`${root}/a.jsonl`]: {} } };
    const counts = [];
    for (const CLOSESPIDER_ITEMCOUNT of [13, 4, 0]) {
      counts.push(
        (await run({ startUrls: [server.url], parse: tenEach }, { ...settings, CLOSESPIDER_ITEMCOUNT })).items.length,
      );
    }
    expect([counts, new Set(read(root, 'a.jsonl').trim().split('\n')).size, server.requests.length]).toEqual([
      [13, 4, 23],
      40,
      4,
    ]);
  });
});

describe('the page limit', () => {
  test('is exact, at the site too', async () => {
    const { url, requests } = await endless();
    const { reason, items } = await run({ startUrls: [url] }, { CLOSESPIDER_PAGECOUNT: 23 });
    expect([reason, items.length, requests.length]).toEqual(['closespider_pagecount', 23, 23]);
  });

  test('does not count redirects, retries or drops', async () => {
    const { url } = await site({
      '/robots.txt': 'User-agent: *\nDisallow: /no',
      '/': links('/no', '/moved', '/flaky'),
      '/moved': redirectTo('/new'),
      '/flaky': inTurn(reply(500), ''),
      '/new': '',
    });
    expect(await run({ startUrls: [url] }, { CLOSESPIDER_PAGECOUNT: 3 })).toMatchObject({
      reason: 'closespider_pagecount',
      status: { items: 3 },
    });
  });
});

test.each([
  [
    { CLOSESPIDER_ERRORCOUNT: 3 },
    (response) => [...response.followAll(response.css('a')), 'no item'],
    'closespider_errorcount',
  ],
  [{ CLOSESPIDER_TIMEOUT: 0.2 }, tenEach, 'closespider_timeout'],
  [
    { CLOSESPIDER_TIMEOUT_NO_ITEM: 0.2 },
    (response) => response.followAll(response.css('a')),
    'closespider_timeout_no_item',
  ],
  [{ MEMUSAGE_LIMIT_MB: 1 }, tenEach, 'memusage_exceeded'],
])('%j ends an endless crawl', async (settings, parse, reason) => {
  expect((await run({ startUrls: [(await endless()).url], parse }, settings)).reason).toBe(reason);
});

test('items keep the wait for an item from running out', async () => {
  async function* startRequests() {
    for (const n of range(30)) yield sleep(50, { n });
  }
  expect((await run({ startRequests }, { CLOSESPIDER_TIMEOUT_NO_ITEM: 1 })).reason).toBe('finished');
});

test('memory is recorded, and warned of once', async () => {
  const settings = { MEMUSAGE_WARNING_MB: 1, MEMUSAGE_CHECK_INTERVAL_SECONDS: 0.01 };
  const { warnings, stats } = await run({ startRequests: () => sleep(50) }, settings);
  expect([warnings, stats['memusage/warning_reached']]).toEqual([
    [expect.stringContaining('more than MEMUSAGE_WARNING_MB (1)')],
    1,
  ]);
  expect(stats['memusage/max']).toBeGreaterThanOrEqual(stats['memusage/startup']);
});
