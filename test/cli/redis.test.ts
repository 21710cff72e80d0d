import { describe, expect, test } from 'vitest';
import { launch, tscrapy } from '../support/command.js';
import { folder, range, read, until } from '../support/crawling.js';
import { hasRedis, redisServer } from '../support/redis.js';
import { shopProject } from '../support/shop.js';
import { hang, links, site } from '../support/site.js';

async function admin(root) {
  const redis = await redisServer();
  return { redis, command: (action, ...args) => tscrapy(root, 'redis', action, 'shop', '--redis', redis.url, ...args) };
}

describe.runIf(hasRedis)('tscrapy redis', () => {
  test('push takes arguments and files, and pushes nothing if one is bad', async () => {
    const urls = Buffer.from('\ufeff# mine\r\nhttp://a.test/é \r\n\r\n{"url":"http://b.test/"}', 'utf16le');
    const { redis, command } = await admin(folder({ 'urls.txt': urls, 'bad.txt': 'http://a.test/\na.test' }));
    expect(await command('push', '-f', 'bad.txt')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('Line 2 of bad.txt is no start URL'),
    });
    expect((await command('push', 'http://c.test/', '-f', 'urls.txt')).stdout).toBe('Pushed 3 to shop:start_urls.\n');
    expect(await redis.client.lrange('shop:start_urls', 0, -1)).toEqual([
      'http://c.test/',
      'http://a.test/é',
      '{"url":"http://b.test/"}',
    ]);
  });

  test('status shows a live crawl, which flush refuses to clear until it has stopped', async () => {
    const root = shopProject('RedisSpider');
    const { url, requests } = await site({ '/': links('/1', '/2'), '*': hang });
    const { redis, command } = await admin(root);
    await command('push', url, 'nonsense', '--raw');
    const worker = launch(root, ['crawl', 'shop', '--redis', redis.url, '-s', 'CONCURRENT_REQUESTS=1']);
    await until(() => requests.length === 2);
    expect(JSON.parse((await command('status', '--json')).stdout)).toMatchObject({
      queued: 1,
      leased: 1,
      seen: 2,
      workers: [{ alive: true, leases: [`GET ${url}/1`] }],
      startUrls: { waiting: 0, rejected: [{ message: 'nonsense' }] },
    });
    expect(await command('flush')).toMatchObject({ code: 1, stderr: expect.stringContaining('1 workers are working') });

    worker.child.kill('SIGINT');
    await until(() => worker.output.stderr.includes('Send it again'));
    worker.child.kill('SIGINT');
    await worker.done;
    expect((await command('status')).stdout).toMatch(/^Queued +2 .*\nLeased +0\n/);
    await command('requeue');
    await command('flush');
    expect(await redis.keys()).toEqual(['shop:start_urls']);
    await command('flush', '--all');
    expect(await redis.keys()).toEqual([]);
  });

  test('export keeps every digit, runs no pipeline, and works while Redis is out of memory', async () => {
    const { redis } = await admin();
    await redis.client.rpush(
      'shop:items',
      '{"id":1234567890123456789,"s":"1234567890123456789","f":0.12345678901234567}',
    );
    await redis.client.config('SET', 'maxmemory', 1);
    const env = { TSCRAPY_REDIS_URL: redis.url, TSCRAPY_ITEM_PIPELINES: 'RedisPipeline' };
    const { stdout } = await launch(folder(), ['redis', 'export', 'shop', '-o', '-'], env).done;
    expect(JSON.parse(stdout)).toEqual({
      id: '1234567890123456789',
      s: '1234567890123456789',
      f: Number('0.12345678901234567'),
    });
  });

  test.each(['SIGINT', 'SIGKILL'])('an export that gets %s is completed by the next', async (signal) => {
    const root = folder();
    const { redis } = await admin();
    await redis.client.rpush('shop:items', ...range(50_000).map((n) => `{"n":${n}}`));
    const args = ['redis', 'export', 'shop', '--redis', redis.url, '-o', 'a.jsonl', '-s', 'SCHEDULER_LEASE_TIMEOUT=2'];
    const { child, done } = launch(root, args);
    await until(async () => (await redis.client.llen('shop:items')) < 50_000);
    child.kill(signal);
    await done;
    expect((await tscrapy(root, ...args)).code).toBe(0);
    expect(new Set(read(root, 'a.jsonl').match(/^\{"n":\d+\}$/gm)).size).toBe(50_000);
  });

  test('export moves the items into feeds, and sets aside what is no item', async () => {
    const root = folder();
    const { redis, command } = await admin(root);
    const items = range(2500).map((n) => ({ n }));
    await redis.client.rpush('shop:items', 'junk', ...items.map((item) => JSON.stringify(item)));
    expect((await command('export', '-o', '/dev/full:csv')).code).toBe(1);
    expect(await redis.client.llen('shop:items')).toBe(2501);
    await redis.client.del('shop:items:rejected');
    const { code, stderr } = await command('export', '-o', 'a.json', '-o', 'a.csv');
    expect([code, stderr]).toEqual([1, expect.stringContaining('is set aside in shop:items:rejected')]);
    expect([JSON.parse(read(root, 'a.json')), await redis.keys()]).toEqual([items, ['shop:items:rejected']]);
  });
});

test('settings hides the passwords of Redis', async () => {
  const { stdout } = await tscrapy(
    folder(),
    'settings',
    '-s',
    'REDIS_URL=redis://:s3cret@host',
    '-s',
    'REDIS_PARAMS={"password":"s3cret"}',
  );
  expect([stdout.includes('redis://:***@host'), stdout.includes('s3cret')]).toEqual([true, false]);
});
