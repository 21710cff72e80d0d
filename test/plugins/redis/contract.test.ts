import { RedisScheduler } from 'tscrapy/redis';
import { describe, expect, test } from 'vitest';
import { at, drain, greet, nextLease, output, serve } from '../../scheduler/contract.js';
import { durableContract } from '../../scheduler/durable-contract.js';
import { openStore } from '../../scheduler/stores.js';
import { range, until } from '../../support/crawling.js';
import { hasRedis, redisServer } from '../../support/redis.js';

async function place() {
  const { url, client } = await redisServer();
  const open = (settings) => openStore((crawler) => new RedisScheduler(crawler), { REDIS_URL: url, ...settings });
  return Object.assign(open, { client });
}

describe.runIf(hasRedis)('the contract', () => durableContract(place));

describe.runIf(hasRedis)('two workers', () => {
  async function pair(requests, settings = {}) {
    const open = await place();
    const a = await open(settings);
    const b = await open(settings);
    await a.store.settle((await a.store.lease(0)).seeding, output(requests));
    /** Makes it look as if a worker had been silent for its whole lease timeout, until the other has noticed. */
    const expire = ({ store }, other) =>
      until(async () => {
        await open.client.zadd('test:requests:workers', 'XX', 0, store.redisWorker.link.name);
        await other.store.pause('any.test', 0);
        return (await open.client.exists(`test:requests:leases:${store.redisWorker.link.name}`)) === 0;
      });
    return { a, b, expire, client: open.client };
  }

  test("share a host's concurrency, and each gets its part", async () => {
    const { a, b } = await pair(
      range(20).map((n) => at('a', n)),
      { CONCURRENT_REQUESTS_PER_DOMAIN: 4 },
    );
    await greet(a.store, 'a');
    const { leases } = await a.store.lease(9);
    expect([leases.length, (await b.store.lease(9)).leases.length]).toEqual([4, 0]);
    for (const lease of leases) void a.store.release(lease, true);
    expect((await a.store.lease(9)).leases).toHaveLength(1);
    expect((await until(async () => (await b.store.lease(9)).leases[0])).host).toBe('a.test');
  });

  test('share its delay and its pause', async () => {
    const { a, b } = await pair([at('a', 'a1'), at('a', 'a2'), at('b', 'b1'), at('c', 'c1')], { DOWNLOAD_DELAY: 100 });
    await serve(a.store, await nextLease(a.store));
    await a.store.pause('b.test', 100);
    expect(await drain(b.store)).toEqual(['c1']);
  });

  test('get the cookies before the request that follows from them', async () => {
    const { a, b } = await pair([at('a', 'login')]);
    const lease = await nextLease(a.store);
    a.crawler.cookies.jar().set('id=1', 'http://a.test/');
    await serve(a.store, lease, output([at('a', 'private')]));
    await nextLease(b.store);
    expect(b.crawler.cookies.jar().get('http://a.test/')).toMatchObject([{ value: '1' }]);
  });

  test('a settle on a lost lease is refused', async () => {
    const { a, b, expire } = await pair([at('a', 1)]);
    const lost = await nextLease(a.store);
    await expire(a, b);
    await serve(b.store, await nextLease(b.store), output([], [{ by: 'b' }]));
    expect(await serve(a.store, lost, output([at('a', 2)], [{ by: 'a' }]))).toBeNull();
    expect([await b.store.takeItems(), await a.store.takeItems(), await drain(a.store)]).toEqual([
      [{ by: 'b' }],
      [],
      [],
    ]);
  });

  test('a request whose worker died twice is leased alone', async () => {
    const { a, b, expire } = await pair([at('a', 'suspect', { priority: 1 })]);
    for (let deaths = 0; deaths < 2; deaths += 1) await nextLease(a.store).then(() => expire(a, b));
    await b.store.enqueue(output([at('b', 'other')]));
    const { leases } = await b.store.lease(9);
    expect([leases.length, (await b.store.lease(9)).leases]).toEqual([1, []]);
    await serve(b.store, leases[0]);
    expect(await drain(b.store)).toEqual(['other']);
  });

  test('a worker whose last writes Redis has lost holds nothing for ever', async () => {
    const { a, client } = await pair([at('a', 1)]);
    const lease = await nextLease(a.store);
    const before = await Promise.all((await client.keys('*')).map(async (key) => [key, await client.dumpBuffer(key)]));
    await serve(a.store, lease, output([at('a', 2)]));
    await before.reduce((all, [key, dump]) => all.restore(key, 0, dump), client.multi().flushall()).exec();
    await serve(a.store, await nextLease(a.store), output([at('a', 2)]));
    expect([await drain(a.store), (await a.store.lease(1)).finished]).toEqual([['2'], true]);
  });
});
