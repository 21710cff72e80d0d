import { setTimeout as sleep } from 'node:timers/promises';
import { Request } from 'tscrapy';
import { RedisPipeline, RedisScheduler, RedisSpider } from 'tscrapy/redis';
import { describe, expect, test } from 'vitest';
import { launch, tscrapy } from '../../support/command.js';
import { folder, jsonLines, prepare, range, read, run, until } from '../../support/crawling.js';
import { asRestrictedUser, hasRedis, redisSentinel, redisServer, restricted } from '../../support/redis.js';
import { numbersOf, setting, shop, shopProject } from '../../support/shop.js';
import { hang, links, site } from '../../support/site.js';

const PAGES = 40;
const on = (url, settings = {}) => ({ SCHEDULER: RedisScheduler, REDIS_URL: asRestrictedUser(url), ...settings });
const pathsOf = (items) => new Set(items.map(({ path }) => path));

class OwnFilter {
  seen = new Set();
  requestSeen({ url }) {
    const wasSeen = this.seen.has(url);
    this.seen.add(url);
    return wasSeen;
  }
}

/** A front page that links to all others. `accident` happens once, in mid-crawl, and no page answers meanwhile. */
async function siteWith(accident) {
  let hits = 0;
  let happening;
  return site({
    '/': links(...range(PAGES).map((n) => `/${n}`)),
    async '*'() {
      hits += 1;
      if (hits === 10) happening = accident();
      await happening;
      return sleep(5, links('/0'));
    },
  });
}

/** Runs workers that have all joined before the first request, and returns how each has ended. `crawlers` lists them. */
function together(count, spider, settings, crawlers = []) {
  function opened() {
    crawlers.push(this.crawler);
    return until(() => crawlers.length === count);
  }
  return Promise.allSettled(range(count).map(() => run({ ...spider, opened }, settings)));
}

describe.runIf(hasRedis).each([1, 3])('%i workers that may not run INFO', (count) => {
  test.each([
    ['restarts empty', (redis) => redis.kill().then(redis.boot)],
    ['is flushed', (redis) => redis.client.flushall()],
  ])('start again when Redis %s', async (_, accident) => {
    const redis = await redisServer(restricted);
    const crawlers = [];
    // This small crawl could be over before the last worker has reconnected, which would then start it once more.
    const haveAllNoticed = () => crawlers.every(({ stats }) => stats.getValue('redis/data_losses') > 0);
    const { url } = await siteWith(() => accident(redis).then(() => until(haveAllNoticed)));
    const settings = on(redis.url, { ITEM_PIPELINES: [RedisPipeline] });
    const ends = await together(count, { startUrls: [url] }, settings, crawlers);
    for (const { value } of ends) expect(value.warnings).toContainEqual(expect.stringContaining('It starts again'));
    const items = await redis.items('test:items');
    expect([items.length, pathsOf(items).size]).toEqual([PAGES + 1, PAGES + 1]);
  });

  test.each(['', ':queue:*', ':hosts', ':workers', ':calls', ':leases:*', ':permits:*', ':files'])(
    'fail when test:requests%s is evicted, and so does each run until a flush',
    async (suffix) => {
      const redis = await redisServer(restricted);
      const deleteOne = "return redis.call('DEL', redis.call('KEYS', ARGV[1])[1])";
      const { url } = await siteWith(() => redis.client.eval(deleteOne, 0, `test:requests${suffix}`));
      const path = `${folder()}/items.jsonl`;
      const settings = on(redis.url, { FEEDS: { [path]: {} } });
      const spider = { startUrls: [url] };
      for (const { reason } of await together(count, spider, settings)) {
        expect(reason?.message).toContain(`test:requests${suffix.replace(':*', ':')}`);
        expect(reason.message).toContain('was evicted or deleted');
      }
      await expect(run(spider, settings)).rejects.toThrow('cannot be completed');
      const { items } = await run(spider, { ...settings, SCHEDULER_FLUSH_ON_START: true });
      expect(items).toHaveLength(PAGES + 1);
    },
  );

  test('fail when only the seen set is left, since it hides the lost pages from a new start', async () => {
    const redis = await redisServer(restricted);
    const deleteAll = "return redis.call('DEL', unpack(redis.call('KEYS', 'test:requests*')))";
    const { url } = await siteWith(() => redis.client.eval(deleteAll, 0));
    for (const { reason } of await together(count, { startUrls: [url] }, on(redis.url)))
      expect(reason?.message).toContain('Redis lost the crawl but kept its seen set');
    expect((await run({ startUrls: [url] }, on(redis.url))).items).toHaveLength(PAGES + 1);
  });

  test('warn and fetch every page when the seen set is evicted', async () => {
    const redis = await redisServer(restricted);
    const { url } = await siteWith(() => redis.client.del('test:dupefilter'));
    const results = (await together(count, { startUrls: [url] }, on(redis.url))).map(({ value }) => value);
    for (const { warnings } of results) expect(warnings).toEqual([expect.stringContaining('seen set was evicted')]);
    expect(pathsOf(results.flatMap(({ items }) => items)).size).toBe(PAGES + 1);
  });
});

describe.runIf(hasRedis)('a stopped crawl', () => {
  /** Leaves a crawl with cookies, a dead letter, a postponed request and queues for two hosts. */
  async function stoppedCrawl() {
    const redis = await redisServer(restricted);
    const { url } = await site({ '/': links('/a', '/b'), '*': '' });
    const spider = {
      startRequests: () => [new Request('data:,throws'), new Request(url, { cookies: { a: '1' }, priority: -1 })],
      parse(response) {
        if (response.url === 'data:,throws') throw new Error('A bug');
        if (response.url !== `${url}/`) return { path: response.url };
        this.crawler.engine.close('shutdown');
        return [...response.followAll(response.css('a')), new Request('data:,later', { notBefore: Date.now() + 500 })];
      },
    };
    const settings = on(redis.url, { CONCURRENT_REQUESTS: 1 });
    await run(spider, settings);
    return { redis, resume: () => run(spider, settings) };
  }

  test('is refused whichever of its keys is evicted', async () => {
    const { redis, resume } = await stoppedCrawl();
    const keys = await redis.keys();
    const dumps = await Promise.all(keys.map((key) => redis.client.dumpBuffer(key)));
    expect(keys).toEqual(expect.arrayContaining(['failed', 'postponed', 'ready'].map((key) => `test:requests:${key}`)));
    for (const lost of keys.filter((key) => key !== 'test:dupefilter')) {
      await redis.client.flushall();
      for (const [index, key] of keys.entries()) if (key !== lost) await redis.client.restore(key, 0, dumps[index]);
      await expect(resume(), lost).rejects.toThrow(`the key ${lost} was evicted`);
    }
  });

  test('of which only the seen set is left begins with a warning', async () => {
    const { redis, resume } = await stoppedCrawl();
    await redis.client.del(await redis.client.keys('test:requests*'));
    expect((await resume()).warnings).toContainEqual(expect.stringContaining('a seen set that is already in Redis'));
  });
});

describe.runIf(hasRedis)('a worker', () => {
  test('fails when output that it has staged is evicted', async () => {
    const redis = await redisServer(restricted);
    async function* parse() {
      for (const n of range(3000)) yield { n };
      await redis.client.del(await until(async () => (await redis.client.keys('*:staged:*'))[0]));
    }
    const settings = on(redis.url, { FEEDS: { [`${folder()}/a.jsonl`]: {} } });
    await expect(run({ startUrls: ['data:,'], parse }, settings)).rejects.toThrow('test:requests:staged:* was evicted');
  });

  test('fails when items that wait for a feed are evicted', async () => {
    const redis = await redisServer(restricted);
    class Evicting extends RedisScheduler {
      async takeItems() {
        await redis.client.del('test:requests:writing');
        return super.takeItems();
      }
    }
    const settings = on(redis.url, { SCHEDULER: Evicting, FEEDS: { [`${folder()}/a.jsonl`]: {} } });
    await expect(run({ startUrls: ['data:,'] }, settings)).rejects.toThrow('test:requests:writing was evicted');
  });

  test('starts again when Redis is flushed while it gives the start requests', async () => {
    const redis = await redisServer(restricted);
    let hasFlushed = false;
    async function* startRequests() {
      for (const n of range(200)) {
        if (n === 150 && !hasFlushed) {
          hasFlushed = true;
          await until(() => redis.client.exists('test:items'));
          await redis.client.flushall();
        }
        yield new Request(`data:,${n}`);
      }
    }
    await run({ startRequests }, on(redis.url, { ITEM_PIPELINES: [RedisPipeline] }));
    expect(pathsOf(await redis.items('test:items')).size).toBe(200);
  });

  test('gives up on a Redis that keeps losing the crawl', async () => {
    const redis = await redisServer(restricted);
    const { url } = await site({ '/': () => redis.client.flushall().then(() => '') });
    await expect(run({ startUrls: [url] }, on(redis.url))).rejects.toThrow('lost data of this crawl 4 times');
  });

  test('fails when start messages are lost, since it cannot read them again', async () => {
    const redis = await redisServer(restricted);
    const { url } = await siteWith(() => redis.client.flushall());
    await redis.client.rpush('fed:start_urls', url);
    class Fed extends RedisSpider {
      name = 'fed';
      parse = (response) => response.followAll(response.css('a'));
    }
    await expect(run(Fed, on(redis.url, { MAX_IDLE_TIME_BEFORE_CLOSE: 0.2 }))).rejects.toThrow(
      'The crawl is incomplete: Redis lost its data',
    );
  });

  test.each([
    ['DUPEFILTER_CLASS', () => ({ DUPEFILTER_CLASS: OwnFilter })],
    ['the ledger', () => ({ LEDGER: `${folder()}/ledger.db` })],
  ])('fails after a loss if %s keeps the new start from fetching every page', async (name, settings) => {
    const redis = await redisServer(restricted);
    const { url } = await siteWith(() => redis.client.flushall());
    await expect(run({ startUrls: [url] }, on(redis.url, settings()))).rejects.toThrow(`lost its data, and ${name}`);
  });

  test('fails when its crawl was flushed while it was taken for dead', async () => {
    const redis = await redisServer();
    const { url, requests } = await site({ '*': hang });
    const root = shopProject();
    const flags = ['--redis', redis.url, '-s', 'SCHEDULER_LEASE_TIMEOUT=1'];
    const { child, done } = launch(root, ['crawl', 'shop', '-a', `startUrls=${url}/0`, ...flags]);
    await until(() => requests.length === 1);
    child.kill('SIGSTOP');
    await until(async () => (await tscrapy(root, 'redis', 'flush', 'shop', ...flags)).code === 0);
    child.kill('SIGCONT');
    expect(await done).toMatchObject({ code: 1, stderr: expect.stringContaining('the crawl was flushed') });
    expect(await redis.keys()).toEqual([]);
  });

  test.each([
    ['fails when Redis evicts its item list', 'allkeys-random', true],
    ['lets a consumer empty its item list while other keys are evicted', 'volatile-random', false],
  ])('%s', async (_, policy, fails) => {
    const redis = await redisServer(() => [`maxmemory-policy ${policy}`]);
    // Redis cannot be told which key to evict. It evicts a key of another database, and the list is deleted with it.
    const other = redis.client.duplicate({ db: 1 });
    const { url } = await siteWith(async () => {
      await other.config('SET', 'maxmemory-policy', 'volatile-random');
      await other.set('cached', 1, 'EX', 100);
      await other.config('SET', 'maxmemory', 1);
      await until(async () => !(await other.info('stats')).includes('evicted_keys:0'));
      await other.config('SET', 'maxmemory', 0, 'maxmemory-policy', policy);
      await other.select(0);
      await other.del('test:items');
      other.disconnect();
    });
    const settings = { SCHEDULER: RedisScheduler, REDIS_URL: redis.url, ITEM_PIPELINES: [RedisPipeline] };
    const ended = run({ startUrls: [url] }, settings);
    if (fails) await expect(ended).rejects.toThrow('the item list test:items disappeared');
    else expect((await ended).reason).toBe('finished');
  });

  test('does not finish when Redis really runs out of memory and evicts keys', async () => {
    const redis = await redisServer(() => ['maxmemory 3mb', 'maxmemory-policy allkeys-random']);
    const parse = ({ url }) => range(20).map((n) => new Request(`${url}-${n}`, { meta: { pad: 'x'.repeat(2000) } }));
    const { done, logged } = prepare(
      { startUrls: ['data:,'], parse },
      // A call with the output of many pages would not fit even in the empty server, and the worker would wait.
      { SCHEDULER: RedisScheduler, REDIS_URL: redis.url, CONCURRENT_REQUESTS: 2 },
    );
    await expect(done()).rejects.toThrow(/was evicted or deleted|lost data of this crawl|crawl is incomplete/);
    expect(logged(40)[0]).toContain('maxmemory-policy allkeys-random');
  });

  test('refuses a retry whose dead letters were evicted', async () => {
    const redis = await redisServer(restricted);
    const spider = { startUrls: ['data:,'], parse: () => Promise.reject(new Error('A bug')) };
    await run(spider, on(redis.url));
    await redis.client.del('test:requests:last:failed');
    await expect(run(spider, on(redis.url, { RETRY_FAILED: true }))).rejects.toThrow('cannot be retried');
  });

  test('starts again after a failover to an empty replica', async () => {
    const { master, replica, url: sentinelUrl } = await redisSentinel(restricted());
    const { url } = await siteWith(async () => {
      await replica.client.config('SET', 'replica-read-only', 'no');
      await master.kill();
      await replica.client.flushall();
    });
    await run({ startUrls: [url] }, on(sentinelUrl, { ITEM_PIPELINES: [RedisPipeline] }));
    expect(await replica.items('test:items')).toHaveLength(PAGES + 1);
  });
});

describe.runIf(hasRedis)('a Redis that goes back to a snapshot', () => {
  const restart = (redis) => redis.kill().then(redis.boot);

  /** A chain of 20 pages. `events` maps a page's number to what happens before its first answer. */
  function chain(events) {
    return site({
      async '*'({ path }) {
        const n = Number(path.slice(1));
        const event = events[n];
        delete events[n];
        await event?.();
        return n < 19 ? links(`/${n + 1}`) : '';
      },
    });
  }

  async function crawlChain(settings, eventsFor) {
    const redis = await redisServer(restricted);
    const { url } = await chain(eventsFor(redis));
    await run({ startUrls: [`${url}/0`] }, on(redis.url, { ITEM_PIPELINES: [RedisPipeline], ...settings }));
    return redis.items('test:items');
  }
  const losingPages = (redis) => ({ 5: () => redis.client.save(), 15: () => restart(redis) });

  test('has the lost pages scraped again', async () => {
    expect(await crawlChain({}, losingPages)).toHaveLength(20);
  });

  test.each([
    ['DUPEFILTER_CLASS', () => ({ DUPEFILTER_CLASS: OwnFilter })],
    ['the ledger', () => ({ LEDGER: `${folder()}/ledger.db` })],
  ])('fails the crawl if %s keeps the lost pages from being scraped again', async (name, settings) => {
    await expect(crawlChain(settings(), losingPages)).rejects.toThrow(`lost its latest writes, and ${name}`);
  });

  test('does not fail a crawl with a ledger if no commit was lost', async () => {
    async function loseHeartbeats(redis) {
      await redis.client.save();
      const saved = await redis.client.hget('test:requests', 'lastCall');
      await until(async () => (await redis.client.hget('test:requests', 'lastCall')) !== saved);
      await restart(redis);
    }
    const items = await crawlChain({ LEDGER: `${folder()}/ledger.db` }, (redis) => ({
      5: () => loseHeartbeats(redis),
    }));
    expect(items).toHaveLength(20);
  });

  test('fails the crawl if it loses start messages that were read', async () => {
    const redis = await redisServer(restricted);
    const push = (n) => redis.client.rpush('fed:start_urls', `${url}/${n}`);
    const { url } = await chain({ 0: () => redis.client.save().then(() => push(1)), 1: () => restart(redis) });
    await push(0);
    class Fed extends RedisSpider {
      name = 'fed';
      parse = () => [];
    }
    await expect(run(Fed, on(redis.url, { MAX_IDLE_TIME_BEFORE_CLOSE: 2 }))).rejects.toThrow(
      'Push or queue them again',
    );
  });

  test('fails a worker that was about to report the crawl as finished', async () => {
    const redis = await redisServer(restricted);
    const { url } = await chain({ 5: () => redis.client.save() });
    class Unlucky extends RedisScheduler {
      async close(finished) {
        await restart(redis);
        return super.close(finished);
      }
    }
    const ended = run({ startUrls: [`${url}/0`] }, on(redis.url, { SCHEDULER: Unlucky }));
    await expect(ended).rejects.toThrow('Redis lost data while this worker was closing');
  });
});

describe.runIf(hasRedis)('--workers', () => {
  async function crawlWith(accident) {
    const redis = await redisServer(restricted);
    const server = await shop(150, 20);
    const root = shopProject();
    const flags = ['--redis', asRestrictedUser(redis.url)];
    const args = ['crawl', 'shop', '--workers', '2', '-a', `startUrls=${server.url}/0`, '-o', 'a.jsonl', ...flags];
    const { done } = launch(root, [...args, ...setting({ CONCURRENT_REQUESTS_PER_DOMAIN: 4 })]);
    await until(() => server.requests.length > 30);
    await accident(redis);
    return { ...(await done), root, flags, redis };
  }

  test('start again when Redis restarts empty', async () => {
    const { code, root } = await crawlWith((redis) => redis.kill().then(redis.boot));
    expect([code, [...new Set(numbersOf(jsonLines(read(root, 'a.jsonl'))))]]).toEqual([0, range(150)]);
  });

  test('fail when a queue is evicted, which `redis status` tells and `redis flush` clears', async () => {
    const { code, stderr, root, flags, redis } = await crawlWith(async ({ client }) =>
      client.del(await client.keys('shop:requests:queue:*')),
    );
    expect([code, stderr]).toEqual([1, expect.stringContaining('was evicted or deleted')]);
    expect(stderr).not.toMatch(/^\s+at /m);
    expect((await tscrapy(root, 'redis', 'status', 'shop', ...flags)).stderr).toContain('was evicted or deleted');
    expect((await tscrapy(root, 'redis', 'flush', 'shop', ...flags)).code).toBe(0);
    expect((await redis.keys()).filter((key) => !key.includes(':call:'))).toEqual([]);
  });
});
