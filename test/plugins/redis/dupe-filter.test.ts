import { fingerprint, Request } from 'tscrapy';
import { BloomDupeFilter, RedisDupeFilter, RedisScheduler, ScrapyRedisFingerprinter } from 'tscrapy/redis';
import { describe, expect, test } from 'vitest';
import { folder, range, run } from '../../support/crawling.js';
import { hasRedis, redisServer } from '../../support/redis.js';

const pages = (...names) => ({ startUrls: names.map((name) => `data:,${name}`) });
const namesOf = ({ items }) => items.map(({ path }) => path.slice(1)).sort();

test("the fingerprint of scrapy-redis is the SHA-1 of Python's JSON", () => {
  expect(new ScrapyRedisFingerprinter().fingerprint(new Request('http://example.com'))).toBe(
    'db723d399cb551c9ef8eca77ed8dbed4a0522b4f',
  );
});

test.each([{}, { JOBDIR: true }])("a filter of the user's own replaces the store's: %j", async ({ JOBDIR }) => {
  class NeverB {
    requestSeen = async ({ url }) => (url.endsWith('c') ? null.field : url.endsWith('b'));
  }
  const result = await run(pages('a', 'a', 'b', 'c'), { DUPEFILTER_CLASS: NeverB, JOBDIR: JOBDIR && folder() });
  expect([namesOf(result), result.drops, result.errors.length]).toEqual([['a', 'a', 'c'], [[',b', 'duplicate']], 1]);
});

test('a filter in Redis is refused beside JOBDIR', async () => {
  const settings = { JOBDIR: folder(), DUPEFILTER_CLASS: RedisDupeFilter, REDIS_URL: 'never read' };
  await expect(run(pages('a'), settings)).rejects.toThrow('A job has its own seen set');
});

describe.runIf(hasRedis).each([null, RedisScheduler])('with the scheduler %o', (SCHEDULER) => {
  test.each([RedisDupeFilter, BloomDupeFilter])(
    '%o filters, and is cleared unless it is to persist',
    async (DUPEFILTER_CLASS) => {
      const redis = await redisServer();
      const settings = { SCHEDULER, DUPEFILTER_CLASS, REDIS_URL: redis.url, BLOOMFILTER_CAPACITY: 1000 };
      expect(namesOf(await run(pages('a', 'a', 'b'), { ...settings, SCHEDULER_PERSIST: true }))).toEqual(['a', 'b']);
      expect(namesOf(await run(pages('b', 'c'), { ...settings, BLOOMFILTER_CAPACITY: 5000 }))).toEqual(['c']);
      expect(await redis.keys()).toEqual([]);
    },
  );

  test('a seen set that scrapy-redis wrote is read', async () => {
    const redis = await redisServer();
    await redis.client.sadd('test:dupefilter', new ScrapyRedisFingerprinter().fingerprint(new Request('data:,a')));
    const settings = {
      SCHEDULER,
      DUPEFILTER_CLASS: RedisDupeFilter,
      REQUEST_FINGERPRINTER_CLASS: ScrapyRedisFingerprinter,
    };
    expect(namesOf(await run(pages('a', 'b'), { ...settings, REDIS_URL: redis.url }))).toEqual(['b']);
  });

  test('named headers can tell requests apart', async () => {
    const startRequests = () => ['en', 'fr', 'en'].map((language) => new Request('data:,', { headers: { language } }));
    const REQUEST_FINGERPRINTER_CLASS = {
      fingerprint: (request) => fingerprint(request, { includeHeaders: ['language'] }),
    };
    const { items } = await run(
      { startRequests },
      { SCHEDULER, REQUEST_FINGERPRINTER_CLASS, REDIS_URL: (await redisServer()).url },
    );
    expect(items).toHaveLength(2);
  });

  test('a Bloom filter past its capacity warns once', async () => {
    const settings = {
      SCHEDULER,
      DUPEFILTER_CLASS: BloomDupeFilter,
      REDIS_URL: (await redisServer()).url,
      BLOOMFILTER_CAPACITY: 10,
    };
    expect((await run(pages(...range(20)), settings)).warnings).toEqual([
      expect.stringContaining('past its capacity of 10'),
    ]);
  });
});

describe.runIf(hasRedis)('a Bloom filter', () => {
  test.each([1, 4])('in %i blocks errs at about its rate when it is full, and forgets nothing', async (blocks) => {
    const redis = await redisServer();
    const settings = {
      REDIS_URL: redis.url,
      BLOOMFILTER_CAPACITY: 50_000,
      BLOOMFILTER_ERROR_RATE: 0.01,
      BLOOMFILTER_BLOCK_SIZE: 60_000 / blocks,
    };
    let mistaken;
    let remembered;
    let keys;
    async function opened() {
      const filter = new BloomDupeFilter(this.crawler);
      await filter.openSpider();
      const countSeen = async (from, count) =>
        (
          await Promise.all(range(count).map((n) => filter.requestSeen(new Request(`http://a.test/${from + n}`))))
        ).filter(Boolean).length;
      await countSeen(0, 45_000);
      mistaken = await countSeen(45_000, 10_000);
      remembered = await countSeen(0, 10_000);
      keys = await redis.client.keys('*:bloom:*');
    }
    await run({ opened, startRequests: () => [] }, settings);
    expect([remembered, keys.length]).toEqual([10_000, blocks]);
    expect(mistaken / 10_000).toBeGreaterThan(0.006);
    expect(mistaken / 10_000).toBeLessThan(0.014);
  });

  test('is split where Redis could not hold it in one string', () => {
    const values = { BLOOMFILTER_CAPACITY: 1e9, BLOOMFILTER_ERROR_RATE: 1e-6, BLOOMFILTER_BLOCK_SIZE: 2 ** 29 };
    const { bloom } = new BloomDupeFilter({ settings: new Map(Object.entries(values)) });
    expect([bloom.blocks, bloom.hashes, bloom.bits <= 2 ** 32]).toEqual([7, 20, true]);
  });

  test('must be used by every worker of a crawl, or by none', async () => {
    const settings = { SCHEDULER: RedisScheduler, REDIS_URL: (await redisServer()).url, SCHEDULER_PERSIST: true };
    await run(pages('a'), settings);
    await expect(run(pages('a'), { ...settings, DUPEFILTER_CLASS: BloomDupeFilter })).rejects.toThrow(
      'does not use a Bloom filter',
    );
  });
});
