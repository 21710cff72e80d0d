import { setTimeout as sleep } from 'node:timers/promises';
import { deserialize, serialize } from 'node:v8';
import { defineItem, Request } from 'tscrapy';
import { RedisPipeline, RedisScheduler, RedisStatsCollector } from 'tscrapy/redis';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { certificate } from '../../support/certificate.js';
import { folder, jsonLines, prepare, range, read, run, until } from '../../support/crawling.js';
import { hasRedis, lossyProxy, redisServer, scriptCalls } from '../../support/redis.js';
import { randomFrom, shop } from '../../support/shop.js';
import { freePort, hang, inTurn, links, redirectTo, reply, site } from '../../support/site.js';

const on = ({ url }, settings = {}) => ({ SCHEDULER: RedisScheduler, REDIS_URL: url, ...settings });
const one = { startUrls: ['data:,'] };

/** Runs `count` workers, none of which starts before all have joined. */
function together(count, spider, settings) {
  let joined = 0;
  const opened = () => {
    joined++;
    return until(() => joined === count);
  };
  return Promise.all(range(count).map(() => run({ ...spider, opened }, settings)));
}

describe.runIf(hasRedis)('workers', () => {
  test('share the work and a login, within the limit of the host, and leave no key', async () => {
    const redis = await redisServer();
    const server = await site({
      '/': redirectTo('/home', 302, { 'Set-Cookie': 'member=ann' }),
      '/home': links(...range(60).map((n) => `/${n}`)),
      '*': () => sleep(20, ''),
    });
    const results = await together(3, { startUrls: [server.url] }, on(redis, { CONCURRENT_REQUESTS_PER_DOMAIN: 3 }));
    expect(results.map(({ items }) => items.length > 0)).toEqual([true, true, true]);
    expect(server.requests.slice(1).map(({ headers }) => headers.cookie)).toEqual(Array(61).fill('member=ann'));
    expect([server.mostActive, await redis.keys()]).toEqual([3, []]);
  });

  test('leave a share of the host to one that is slow to answer', async () => {
    const redis = await redisServer();
    const server = await site({ '/': links(...range(60).map((n) => `/${n}`)), '*': () => sleep(20, '') });
    class Slow extends RedisScheduler {
      lease = (wanted) => sleep(10).then(() => super.lease(wanted));
    }
    const isWaiting = async () => (await redis.client.zcard('test:requests:hungry')) === 2;
    const startRequests = async () => {
      await until(isWaiting);
      return new Request(server.url);
    };
    const results = await Promise.all(
      [RedisScheduler, Slow].map((SCHEDULER) =>
        run({ startRequests }, on(redis, { SCHEDULER, CONCURRENT_REQUESTS_PER_DOMAIN: 2 })),
      ),
    );
    expect(Math.min(...results.map(({ items }) => items.length))).toBeGreaterThan(5);
  });

  test('keep one Crawl-delay, and one Retry-After', async () => {
    const server = await site({
      '/robots.txt': 'User-agent: *\nCrawl-delay: 0.1',
      '/': links(...range(9).map((n) => `/${n}`)),
      '/4': inTurn(reply(429, '', { 'Retry-After': 1 }), ''),
      '*': '',
    });
    await together(3, { startUrls: [server.url] }, on(await redisServer(), { CONCURRENT_REQUESTS_PER_DOMAIN: 1 }));
    expect(server.gaps()[server.paths().indexOf('/4')]).toBeGreaterThan(995);
    expect(server.requests.at(-1).at - server.requests[0].at).toBeGreaterThan(1000 + 8 * 100);
  });

  test('sum their stats', async () => {
    const redis = await redisServer();
    const { url } = await shop(40, 5);
    const results = await together(2, { startUrls: [`${url}/0`] }, on(redis, { STATS_CLASS: RedisStatsCollector }));
    const deepest = Math.max(...results.map(({ stats }) => stats.request_depth_max ?? 0));
    expect(await redis.client.hgetall('test:stats')).toMatchObject({
      item_scraped_count: '40',
      request_depth_max: `${deepest}`,
      finish_reason: 'finished',
    });
  });

  test('make at most two round trips a page under load', async () => {
    const redis = await redisServer();
    const { url } = await shop(500);
    await together(
      2,
      { startUrls: [`${url}/0`] },
      on(redis, { ITEM_PIPELINES: [RedisPipeline], FEEDS: { [`${folder()}/a.jsonl`]: {} } }),
    );
    expect(await scriptCalls(redis)).toBeLessThanOrEqual(2 * 500);
  });

  test('do not poll busily while they wait, and SCHEDULER_FLUSH_ON_START refuses meanwhile', async () => {
    const redis = await redisServer();
    const { url, requests } = await site({ '/': hang });
    const workers = range(2).map(() => prepare({ startUrls: [url] }, on(redis)));
    const ends = workers.map(({ done }) => done());
    await until(() => requests.length === 1);
    const before = await scriptCalls(redis);
    const began = performance.now();
    await sleep(1500);
    expect((await scriptCalls(redis)) - before).toBeLessThanOrEqual(6 + 2 * ((performance.now() - began) / 1000));
    await expect(run(one, on(redis, { SCHEDULER_FLUSH_ON_START: true }))).rejects.toThrow(
      '2 other workers are working on',
    );
    for (const { crawler } of workers) crawler.engine.abort();
    await Promise.all(ends);
    expect((await run(one, on(redis, { SCHEDULER_FLUSH_ON_START: true }))).items).toEqual([{ path: ',' }]);
  });
});

describe.runIf(hasRedis)('a worker', () => {
  test('keeps the seen set under SCHEDULER_PERSIST, and seeds again in the next run', async () => {
    const settings = on(await redisServer(), { SCHEDULER_PERSIST: true });
    const startRequests = () => [new Request('data:,once'), new Request('data:,always', { dontFilter: true })];
    await run({ startRequests }, settings);
    expect((await run({ startRequests }, settings)).items).toEqual([{ path: ',always' }]);
  });

  test('that is restarted does not overwrite its own file, though the next crawl does', async () => {
    const path = `${folder({ 'a.jsonl': '{"old":1}\n' })}/a.jsonl`;
    const settings = on(await redisServer(), { FEEDS: { [path]: { overwrite: true } } });
    const parse = function () {
      this.crawler.engine.close();
      return [{ path: 'first' }, new Request('data:,second')];
    };
    await run({ ...one, parse }, settings);
    await run(one, settings);
    expect(jsonLines(read(path))).toEqual([{ path: 'first' }, { path: ',second' }]);
    await run(one, settings);
    expect(jsonLines(read(path))).toEqual([{ path: ',' }]);
  });

  test('that is restarted keeps a CSV file whose header it has rewritten', async () => {
    const path = `${folder()}/a.csv`;
    const settings = on(await redisServer(), { FEEDS: { [path]: { overwrite: true } } });
    const parse = function () {
      this.crawler.engine.close();
      return [{ a: 1 }, { path: 1 }, new Request('data:,2')];
    };
    await run({ ...one, parse }, settings);
    await run(one, settings);
    expect(read(path)).toBe('a,path\r\n1,\r\n,1\r\n,",2"\r\n');
  });

  test('with credentials must be told their site', async () => {
    const spider = { httpUser: 'ann', startRequests: () => new Request('data:,') };
    await expect(run(spider, on(await redisServer()))).rejects.toThrow('needs httpAuthDomain');
  });

  test('whose replies get lost repeats no effect', async () => {
    const redis = await redisServer();
    const server = await shop(150);
    const random = randomFrom(4);
    const url = await lossyProxy(redis.port, () => random(8) === 0);
    const path = `${folder()}/a.jsonl`;
    const settings = on(
      { url },
      { ITEM_PIPELINES: [RedisPipeline], STATS_CLASS: RedisStatsCollector, FEEDS: { [path]: {} } },
    );
    const { warnings } = await run({ startUrls: [`${server.url}/0`] }, settings);
    expect(warnings[0]).toContain('is away');
    const counts = [server.requests, await redis.items('test:items'), jsonLines(read(path))].map(
      ({ length }) => length,
    );
    expect([...counts, await redis.client.hget('test:stats', 'item_scraped_count')]).toEqual([150, 150, 150, '150']);
  });

  test('waits while Redis is out of memory', async () => {
    const redis = await redisServer();
    const { url } = await site({
      '/': () => redis.client.config('SET', 'maxmemory', 1).then(() => links('/a')),
      '/a': '',
    });
    const { done, logged } = prepare({ startUrls: [url] }, on(redis));
    const ended = done();
    await until(() => logged().some((line) => line.includes('OOM')));
    await redis.client.config('SET', 'maxmemory', 0);
    expect((await ended).items).toHaveLength(2);
  });

  test('that joins after another has left a finished crawl keeps what was queued since', async () => {
    const settings = on(await redisServer());
    const staying = prepare(one, settings);
    staying.crawler.signals.connect('spiderIdle', async () => {
      await run(one, settings);
      await staying.crawler.engine.crawl(new Request('data:,later', { notBefore: Date.now() + 300 }));
      staying.crawler.engine.close('shutdown');
    });
    await staying.done();
    expect((await run(one, settings)).items).toEqual([{ path: ',later' }]);
  });

  test('starts the crawl again, and says so, when Redis has lost it', async () => {
    const redis = await redisServer();
    const { url } = await site({
      '/': links('/a'),
      '/a': inTurn(
        () =>
          redis
            .kill()
            .then(redis.boot)
            .then(() => ''),
        '',
      ),
    });
    const { warnings } = await run({ startUrls: [url] }, on(redis, { ITEM_PIPELINES: [RedisPipeline] }));
    expect(warnings.at(-1)).toContain('has restarted without its data');
    expect(await redis.items('test:items')).toEqual([{ path: '/' }, { path: '/a' }]);
  });

  test('can be aborted while Redis is away', async () => {
    const redis = await redisServer();
    const { url } = await site({ '/': () => redis.kill().then(() => '') });
    const { crawler, done, logged } = prepare(
      { startUrls: [url] },
      on(redis, { ITEM_PIPELINES: [RedisPipeline], STATS_CLASS: RedisStatsCollector }),
    );
    const ended = done();
    await until(() => logged().some((line) => line.includes('is away')));
    crawler.engine.abort('enough');
    expect(await ended).toMatchObject({ reason: 'enough', errors: [] });
  });

  test("commits a callback's output that is far larger than one call", async () => {
    const redis = await redisServer();
    const path = `${folder()}/a.jsonl`;
    const parse = ({ url }) =>
      url === 'data:,' ? range(3000).flatMap((n) => [{ n }, new Request(`data:,${n % 10}`)]) : [];
    const { status } = await run(
      { ...one, parse },
      on(redis, { ITEM_PIPELINES: [RedisPipeline], FEEDS: { [path]: {} } }),
    );
    expect(status).toMatchObject({ succeeded: 11, drops: { duplicate: 2990 } });
    for (const items of [jsonLines(read(path)), await redis.items('test:items')])
      expect(items.map(({ n }) => n)).toEqual(range(3000));
  });

  test("pushes a defined item in its serialisers' forms, though a pipeline has copied it", async () => {
    const redis = await redisServer();
    const Price = defineItem(z.object({ cents: z.number() }), {
      fields: { cents: { serializer: (cents) => `${cents}¢` } },
    });
    const ITEM_PIPELINES = [{ processItem: (item) => ({ ...item }) }, RedisPipeline];
    await run({ startRequests: () => Price({ cents: 5 }) }, on(redis, { ITEM_PIPELINES }));
    expect(await redis.items('test:items')).toEqual([{ cents: '5¢' }]);
  });

  test('stays for SCHEDULER_IDLE_BEFORE_CLOSE', async () => {
    const { status } = await run(one, on(await redisServer(), { SCHEDULER_IDLE_BEFORE_CLOSE: 0.5 }));
    expect(status.elapsedSeconds).toBeGreaterThan(0.5);
  });

  test("takes scrapy-redis's names, key templates and serializers", async () => {
    const redis = await redisServer();
    const { items } = await run(one, {
      REDIS_HOST: '127.0.0.1',
      REDIS_PORT: redis.port,
      SCHEDULER: 'scrapy_redis.scheduler.Scheduler',
      SCHEDULER_DUPEFILTER_CLASS: 'scrapy_redis.dupefilter.RFPDupeFilter',
      SCHEDULER_QUEUE_CLASS: 'scrapy_redis.queue.LifoQueue',
      ITEM_PIPELINES: { 'scrapy_redis.pipelines.RedisPipeline': 300 },
      SCHEDULER_PERSIST: 'True',
      SCHEDULER_QUEUE_KEY: 'q/%(spider)s',
      SCHEDULER_DUPEFILTER_KEY: 'd/%(spider)s',
      REDIS_ITEMS_KEY: 'i/%(spider)s',
      SCHEDULER_SERIALIZER: { dumps: serialize, loads: deserialize },
      REDIS_ITEMS_SERIALIZER: serialize,
    });
    expect(await redis.keys()).toEqual(['d/test', 'i/test', 'q/test', 'q/test:hosts']);
    expect([deserialize(await redis.client.lpopBuffer('i/test'))]).toEqual(items);
  });

  test.each([
    ['pickled queue', (client) => client.zadd('test:requests', 0, Buffer.from([0x80, 4])), {}],
    ['has format 4', (client) => client.hset('test:requests', 'format', 4), {}],
    ['test:dupefilter holds a string, not a set', (client) => client.set('test:dupefilter', 1), {}],
    [
      'test:items holds a set, not a list',
      (client) => client.sadd('test:items', 1),
      { ITEM_PIPELINES: [RedisPipeline], SCHEDULER: null },
    ],
    [
      "names pickle, which is Python's",
      (client) => client.set('a', 1),
      { SCHEDULER_SERIALIZER: 'scrapy_redis.picklecompat' },
    ],
  ])('refuses with "%s", and changes nothing', async (message, prepareKeys, settings) => {
    const redis = await redisServer();
    await prepareKeys(redis.client);
    await expect(run(one, on(redis, settings))).rejects.toThrow(message);
    expect(await redis.keys()).toHaveLength(1);
  });
});

describe.runIf(hasRedis)('the connection', () => {
  test('takes a password and a database, and never shows the password', async () => {
    const redis = await redisServer(() => ['requirepass p@ss/w0rd'], { options: { password: 'p@ss/w0rd', db: 2 } });
    const url = (password, db) => `redis://:${encodeURIComponent(password)}@127.0.0.1:${redis.port}/${db}`;
    const { log } = await run(one, on({ url: url('p@ss/w0rd', 2) }, { ITEM_PIPELINES: [RedisPipeline] }));
    expect([await redis.keys(), log.join().includes('w0rd')]).toEqual([['test:items'], false]);
    await expect(run(one, on({ url: url('wrong', 2) }))).rejects.toThrow(`Redis at 127.0.0.1:${redis.port}: WRONGPASS`);
    await expect(run(one, on({ url: url('p@ss/w0rd', 99) }))).rejects.toThrow('DB index is out of range');
  });

  test('takes TLS, and verifies the certificate', async () => {
    const { cert, certFile, keyFile } = certificate();
    const port = await freePort();
    await redisServer(() => [
      `tls-port ${port}`,
      `tls-cert-file ${certFile}`,
      `tls-key-file ${keyFile}`,
      'tls-auth-clients no',
    ]);
    const url = `rediss://127.0.0.1:${port}`;
    expect((await run(one, on({ url }, { REDIS_PARAMS: { tls: { ca: cert } } }))).items).toHaveLength(1);
    await expect(run(one, on({ url }))).rejects.toThrow('self-signed certificate');
  });

  test("may be the user's own client, whose prefix is kept and which is left open", async () => {
    const redis = await redisServer();
    const client = redis.client.duplicate({ keyPrefix: 'app:' });
    await run(one, { SCHEDULER: RedisScheduler, REDIS_CLIENT: client, ITEM_PIPELINES: [RedisPipeline] });
    expect([await redis.keys(), await client.quit()]).toEqual([['app:test:items'], 'OK']);
  });
});

test.each([
  ['redis://:secret@127.0.0.1:PORT', 'Cannot connect to Redis at 127.0.0.1:PORT: connect ECONNREFUSED'],
  ['redis+cluster://:secret@127.0.0.1:PORT', 'Cannot connect to Redis at 127.0.0.1:PORT'],
  ['redis+sentinel://:secret@127.0.0.1:PORT/main', 'at 127.0.0.1:PORT (the Sentinels of "main")'],
  ['http://:secret@127.0.0.1:PORT', 'The Redis URL has an unknown form'],
  ['redis://:secret@127.0.0.1:PORT/x', 'a database that is not a number'],
])('%s fails at start-up, without its password', async (url, message) => {
  const port = await freePort();
  const error = await run(one, on({ url: url.replace('PORT', port) })).catch((thrown) => thrown);
  expect(error.message).toContain(message.replace('PORT', port));
  expect(error.message).not.toContain('secret');
});

test.runIf(hasRedis)('a subclass can still call the inner methods that 0.1.0 has', async () => {
  const seen = {};
  class Inspecting extends RedisScheduler {
    async settle(lease, output) {
      if (lease.request) {
        const permit = await new Promise((resolve) => this.wait('other.test', resolve));
        this.clear(permit);
        seen.sendDelay = await this.claimSend(permit, 'other.test');
        await this.release(permit, false);
        seen.concurrency = this.fields().config.limits.concurrency;
        seen.readyIn = this.readyIn();
        seen.leaseId = this.end(lease);
      }
      return super.settle(lease, output);
    }
  }
  await run(one, { ...on(await redisServer()), SCHEDULER: Inspecting, CONCURRENT_REQUESTS_PER_DOMAIN: 3 });
  expect(seen).toEqual({ sendDelay: 0, concurrency: 3, readyIn: expect.any(Number), leaseId: expect.any(String) });
});
