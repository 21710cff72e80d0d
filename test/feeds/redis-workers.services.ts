// Feeds of the workers of a crawl in Redis that run in one folder.
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { launch, tscrapy } from '../support/command.js';
import { folder, jsonLines, prepare, range, read, run, until } from '../support/crawling.js';
import { unzipped } from '../support/feeds.js';
import { hasRedis, redisServer } from '../support/redis.js';
import { numbersOf, shop, shopProject } from '../support/shop.js';

describe.runIf(hasRedis)('workers of a crawl in Redis', () => {
  const workerArgs = (server, { url }, ...more) => [
    ...['crawl', 'shop', '-a', `startUrls=${server.url}/0`, '--redis', url, '-s', 'SCHEDULER_LEASE_TIMEOUT=2'],
    ...more,
  ];

  test('overwrite a shared file once, though one is slow to start', async () => {
    const path = join(folder({ 'a.jsonl': '{"n":-1}\n' }), 'a.jsonl');
    const server = await shop(100);
    const { url } = await redisServer();
    const settings = { SCHEDULER: 'RedisScheduler', REDIS_URL: url, FEEDS: { [path]: { overwrite: true } } };
    const spider = {
      startUrls: [`${server.url}/0`],
      parse: (response) => [{ n: response.address.pathname.slice(1) }, ...response.followAll(response.css('a'))],
    };
    let isSlowOpening = false;
    async function opened() {
      isSlowOpening = true;
      await until(() => read(path).split('\n').length > 50);
    }
    const slow = prepare({ ...spider, opened }, settings).done();
    await until(() => isSlowOpening);
    await Promise.all([slow, run(spider, settings), run(spider, settings)]);
    expect(numbersOf(jsonLines(read(path)))).toEqual(range(100));
  });

  test('do not overwrite the file of a crawl that Redis has lost, and that has begun again', async () => {
    const root = shopProject();
    const server = await shop(300, 10);
    const redis = await redisServer();
    const args = workerArgs(server, redis, '-O', 'a.jsonl');
    const first = launch(root, args);
    await until(() => server.requests.length > 20);
    await redis.client.flushall();
    await until(() => server.requests.length > 150);
    first.child.kill('SIGKILL');
    await first.done;
    expect((await tscrapy(root, ...args)).code).toBe(0);
    expect([...new Set(numbersOf(jsonLines(read(root, 'a.jsonl'))))]).toEqual(range(300));
  });

  test("have a spool each in one folder, and the last completes a killed one's", async () => {
    const root = shopProject();
    const server = await shop(500, 20);
    const FEEDS = { 'out/%(label)s-%(run_id)s.jsonl.gz': {} };
    const args = workerArgs(server, await redisServer(), '-s', `FEEDS=${JSON.stringify(FEEDS)}`);
    const workers = ['a', 'b', 'c'].map((label) => launch(root, [...args, '-a', `label=${label}`]));
    const spooledByC = () =>
      readdirSync(join(root, '.tscrapy'))
        .map((name) => join(root, '.tscrapy', name))
        .filter((spool) => existsSync(join(spool, 'state.json')) && read(spool, 'state.json').includes('"label":"c"'))
        .some((spool) => read(spool, 'items.jsonl') !== '');
    await until(() => server.requests.length > 0 && spooledByC());
    workers[2].child.kill('SIGKILL');
    expect(await Promise.all(workers.map(async ({ done }) => (await done).code))).toEqual([0, 0, null]);
    const names = readdirSync(join(root, 'out')).sort();
    expect(names.map((name) => name[0])).toEqual(['a', 'b', 'c']);
    const items = names.flatMap((name) => jsonLines(unzipped(join(root, 'out', name))));
    expect([...new Set(numbersOf(items))]).toEqual(range(500));
    expect(readdirSync(join(root, '.tscrapy')).filter((name) => name.includes('spool'))).toEqual([]);
  });

  test('do not replace a file with an empty one when only the state of its spool is left', async () => {
    const root = shopProject();
    const server = await shop(200, 10);
    const args = workerArgs(server, await redisServer(), '-o', 'out/%(run_id)s.jsonl.gz');
    const killed = launch(root, args);
    await until(() => server.requests.length > 20);
    killed.child.kill('SIGKILL');
    await killed.done;
    const spool = readdirSync(join(root, '.tscrapy')).find((name) => name.startsWith('spool'));
    writeFileSync(join(root, '.tscrapy', spool, 'items.jsonl'), '');
    expect((await tscrapy(root, ...args)).code).toBe(0);
    expect(readdirSync(join(root, 'out'))).toHaveLength(1);
  });
});
