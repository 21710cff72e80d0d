import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { launch, tscrapy } from '../../support/command.js';
import { jsonLines, range, read, until } from '../../support/crawling.js';
import { hasRedis, persistent, redisCluster, redisSentinel, redisServer } from '../../support/redis.js';
import { allBut, numbersOf, randomFrom, setting, shop, shopProject } from '../../support/shop.js';

const PUSHING = { SCHEDULER_LEASE_TIMEOUT: 3, ITEM_PIPELINES: 'RedisPipeline' };
const worker = (root, redis, settings, ...more) =>
  launch(root, ['crawl', 'shop', '--redis', redis.url, ...setting({ ...PUSHING, ...settings }), ...more]);
const from = ({ url }) => ['-a', `startUrls=${url}/0`];
const codesOf = async (workers) => (await Promise.all(workers.map(({ done }) => done))).map(({ code }) => code);

describe.runIf(hasRedis)('worker processes', { timeout: 180_000 }, () => {
  test('killed at random moments, and Redis too, push every item once and write it at least once', async () => {
    const redis = await redisServer(persistent);
    const server = await shop(1200, 20);
    const root = shopProject();
    const random = randomFrom(2);
    let started = 0;
    const add = () =>
      worker(
        root,
        redis,
        { CONCURRENT_REQUESTS_PER_DOMAIN: 12, CONCURRENT_REQUESTS: 4 },
        ...from(server),
        '-o',
        `${started++}.jsonl`,
      );
    const workers = [add(), add(), add()];
    for (const round of range(5)) {
      const enough = server.requests.length + 40 + random(100);
      await until(() => server.requests.length >= enough);
      // A worker that finds no Redis when it starts is right to fail.
      if (round === 2) await until(() => workers.every(({ output }) => output.stderr.includes('opened')));
      if (round === 2)
        await redis
          .kill()
          .then(() => sleep(3500))
          .then(redis.boot);
      else workers.splice(random(3), 1, add())[0].child.kill('SIGKILL');
    }
    expect(await codesOf(workers)).toEqual([0, 0, 0]);
    expect(numbersOf(await redis.items())).toEqual(range(1200));
    const written = range(started).flatMap((n) =>
      (readOrNothing(root, `${n}.jsonl`).match(/^\{.*\}$/gm) ?? []).map((line) => JSON.parse(line)),
    );
    expect([...new Set(numbersOf(written))]).toEqual(range(1200));
    expect((await redis.keys()).filter((key) => !key.includes(':call:'))).toEqual(['shop:items']);
  });

  test('wait out an outage longer than their leases, say so, and fetch nothing twice', async () => {
    const redis = await redisServer(persistent);
    const server = await shop(300, 20);
    const root = shopProject();
    const workers = range(2).map(() => worker(root, redis, {}, ...from(server)));
    await until(() => server.requests.length > 50 && workers.every(({ output }) => output.stderr.includes('opened')));
    await redis.kill();
    await until(() => workers.every(({ output }) => output.stderr.includes('is away')));
    await sleep(4000);
    await redis.boot();
    expect([await codesOf(workers), server.requests.length]).toEqual([[0, 0], 300]);
    expect(workers[0].output.stderr).toContain('is back after');
  });

  test('that were frozen until the others had finished repeat nothing', async () => {
    const redis = await redisServer();
    const server = await shop(100, 10);
    const root = shopProject();
    const frozen = worker(root, redis, { SCHEDULER_LEASE_TIMEOUT: 1 }, ...from(server));
    await until(() => server.requests.length > 20);
    frozen.child.kill('SIGSTOP');
    await worker(root, redis, {}, ...from(server)).done;
    frozen.child.kill('SIGCONT');
    expect([await codesOf([frozen]), numbersOf(await redis.items()), await redis.keys()]).toEqual([
      [0],
      range(100),
      ['shop:items'],
    ]);
  });

  test('take no start URL to their grave', async () => {
    const redis = await redisServer();
    const server = await shop(1, 10);
    const random = randomFrom(3);
    const root = shopProject(
      'RedisSpider',
      'async makeRequestFromData(url) { await new Promise((done) => setTimeout(done, 3)); return super.makeRequestFromData(url); }',
    );
    await redis.client.rpush('shop:start_urls', ...range(400).map((n) => `${server.url}/${n + 1}`));
    const add = () => worker(root, redis, { MAX_IDLE_TIME_BEFORE_CLOSE: 1, URLLENGTH_LIMIT: 1 });
    for (let kills = 0; kills < 3; kills += 1) {
      const { child, done } = add();
      const enough = server.requests.length + 10 + random(60);
      await until(() => server.requests.length >= enough);
      child.kill('SIGKILL');
      await done;
    }
    expect(await codesOf([add(), add()])).toEqual([0, 0]);
    expect(numbersOf(await redis.items())).toEqual(allBut(401, 0));
  });

  test('that are interrupted give their leases back and clear nothing', async () => {
    const redis = await redisServer();
    const server = await shop(200, 10);
    const root = shopProject();
    const first = worker(root, redis, { SCHEDULER_LEASE_TIMEOUT: 1000 }, ...from(server));
    await until(() => server.requests.length > 50);
    first.child.kill('SIGTERM');
    expect([await codesOf([first]), await redis.client.hget('shop:requests', 'leased')]).toEqual([[143], '0']);
    expect(await codesOf([worker(root, redis, {}, ...from(server))])).toEqual([0]);
    expect([numbersOf(await redis.items()), server.requests.length]).toEqual([range(200), 200]);
  });

  test('set aside a request that kills three of them, which can be queued again', async () => {
    const redis = await redisServer();
    const server = await shop(40);
    const root = shopProject();
    const crawl = (...more) => worker(root, redis, { SCHEDULER_LEASE_TIMEOUT: 1 }, ...from(server), ...more).done;
    const admin = (action) => tscrapy(root, 'redis', action, 'shop', '--redis', redis.url);
    const ends = [];
    while (ends.length < 4) ends.push(await crawl('-a', 'poison=30'));
    expect(ends.map(({ code, signal }) => signal ?? code)).toEqual(['SIGKILL', 'SIGKILL', 'SIGKILL', 4]);
    expect(numbersOf(await redis.items())).toEqual(allBut(40, 30));
    expect((await admin('status')).stdout).toContain(`GET ${server.url}/30: three workers died`);
    expect((await admin('requeue')).stdout).toContain('1 requests');
    await crawl();
    expect([numbersOf(await redis.items()), await redis.keys()]).toEqual([
      range(40),
      expect.not.arrayContaining(['shop:requests']),
    ]);
  });

  test('share a crawl on a Cluster, whose default keys have a hash tag', async () => {
    const nodes = await redisCluster();
    const server = await shop(200, 5);
    const root = shopProject('RedisSpider');
    await tscrapy(root, 'redis', 'push', 'shop', `${server.url}/`, '--redis', nodes[0].url);
    const settings = {
      MAX_IDLE_TIME_BEFORE_CLOSE: 1,
      STATS_CLASS: 'RedisStatsCollector',
      DUPEFILTER_CLASS: 'BloomDupeFilter',
      BLOOMFILTER_CAPACITY: 1e4,
    };
    const urls = [nodes[1].url, `redis+cluster://${nodes.map(({ port }) => `127.0.0.1:${port}`)}`];
    expect(await codesOf(urls.map((url) => worker(root, { url }, settings)))).toEqual([0, 0]);
    expect((await Promise.all(nodes.map(({ keys }) => keys()))).flat()).toEqual(['{shop}:items', '{shop}:stats']);
    const { stdout } = await tscrapy(root, 'redis', 'export', 'shop', '--redis', urls[1], '-o', '-');
    expect(numbersOf(jsonLines(stdout))).toEqual([0, ...range(200)]);
    const untagged = await worker(root, nodes[0], { SCHEDULER_DUPEFILTER_KEY: 'seen' }).done;
    expect(untagged).toMatchObject({ code: 1, stderr: expect.stringContaining('need the same hash tag') });
  });

  test('follow a Sentinel failover', async () => {
    const { master, replica, url } = await redisSentinel();
    const server = await shop(400, 20);
    const root = shopProject();
    const workers = range(2).map(() => worker(root, { url }, {}, ...from(server)));
    await until(() => server.requests.length > 100 && workers.every(({ output }) => output.stderr.includes('opened')));
    await master.kill();
    expect([await codesOf(workers), numbersOf(await replica.items())]).toEqual([[0, 0], range(400)]);
  });
});

/** A worker that is killed early has made no file. */
function readOrNothing(...path) {
  try {
    return read(...path);
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    return '';
  }
}
