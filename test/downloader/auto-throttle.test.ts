import { setTimeout } from 'node:timers/promises';
import { Request } from 'tscrapy';
import { RedisScheduler } from 'tscrapy/redis';
import { expect, test, vi } from 'vitest';
import { prepare, range, run } from '../support/crawling.js';
import { hasRedis, redisServer } from '../support/redis.js';
import { reply, site } from '../support/site.js';

const on = { AUTOTHROTTLE_ENABLED: true, AUTOTHROTTLE_START_DELAY: 0, RANDOMIZE_DOWNLOAD_DELAY: false };
const slowly = (ms) => () => setTimeout(ms, '');
const spiderFor = ({ url }, count, meta = {}) => ({
  startRequests: () => range(count).map((n) => new Request(`${url}/${n}`, { meta })),
});

/** The delays that a crawl gives the scheduler. */
async function delays(page, count, settings, meta = {}) {
  const { crawler, done } = prepare(spiderFor(await site({ '*': page }), count, meta), {
    ...on,
    ROBOTSTXT_OBEY: false,
    ...settings,
  });
  let setDelay;
  crawler.signals.connect('spiderOpened', () => void (setDelay = vi.spyOn(crawler.hosts, 'setDelay')));
  await done();
  return setDelay.mock.calls.map(([, seconds]) => seconds);
}

test('a slow host is slowed to the target, within AUTOTHROTTLE_MAX_DELAY', async () => {
  expect((await delays(slowly(100), 1, { AUTOTHROTTLE_TARGET_CONCURRENCY: 0.5 }))[1]).toBeGreaterThan(0.19);
  expect(await delays(slowly(100), 1, { AUTOTHROTTLE_MAX_DELAY: 0.05 })).toEqual([0, 0.05]);
  expect(await delays(slowly(100), 1, {}, { autothrottleDontAdjustDelay: true })).toEqual([0]);
});

test('quick pages shorten the delay, and quick errors do not', async () => {
  const settings = { AUTOTHROTTLE_START_DELAY: 0.2, AUTOTHROTTLE_TARGET_CONCURRENCY: 1000 };
  expect((await delays('', 3, settings)).at(-1)).toBeLessThan(0.06);
  expect(await delays(reply(404), 3, settings)).toEqual([0.2]);
});

test.each([{ DOWNLOAD_DELAY: 0.02 }, { DOWNLOAD_SLOTS: { '127.0.0.1': { delay: 0.02 } } }])(
  '%j is never undercut, and a steady delay is seldom told again',
  async (least) => {
    const told = await delays('', 30, { ...least, AUTOTHROTTLE_TARGET_CONCURRENCY: 1000 });
    expect([Math.min(...told), told.length < 15]).toEqual([0.02, true]);
  },
);

test('a Crawl-delay is never undercut', async () => {
  const server = await site({ '/robots.txt': 'User-agent: *\nCrawl-delay: 0.2', '*': '' });
  const started = performance.now();
  await run(spiderFor(server, 3), on);
  expect(server.requests.at(-1).at - started).toBeGreaterThan(590);
});

test.runIf(hasRedis)('the delay holds across workers', async () => {
  const server = await site({ '*': slowly(100) });
  const redis = await redisServer();
  const shared = { SCHEDULER: RedisScheduler, REDIS_URL: redis.url, ROBOTSTXT_OBEY: false };
  const settings = { ...on, ...shared, AUTOTHROTTLE_START_DELAY: 0.2, AUTOTHROTTLE_TARGET_CONCURRENCY: 0.5 };
  const started = performance.now();
  await Promise.all(range(2).map(() => run(spiderFor(server, 8), settings)));
  expect(server.requests).toHaveLength(8);
  expect(server.requests.at(-1).at - started).toBeGreaterThan(7 * 190);
});
