import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { launch } from '../support/command.js';
import { folder, jsonLines, range, until } from '../support/crawling.js';
import { hasRedis, redisServer } from '../support/redis.js';

const COUNT = 5000;
const ITEMS = range(COUNT).map((n) => ({ n }));
/** The format `picky` throws on a bad item. At the item 4500 it creates the file TOUCH, and then blocks if told to. */
const CONFIG = `
  import { copyFileSync, writeFileSync } from 'node:fs';
  class Picky {
    encode(item) {
      if (item.bad) throw new Error('The format objects.');
      if (item.n === 4500 && process.env.TOUCH) {
        writeFileSync(process.env.TOUCH, 'touched');
        if (process.env.BLOCK) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
      }
      return JSON.stringify(item) + '\\n';
    }
  }
  const far = { store: (file, uri) => copyFileSync(file, uri.replace('far://', '')) };
  export default { SCHEDULER_LEASE_TIMEOUT: 2, FEED_EXPORTERS: { picky: Picky }, FEED_STORAGES: { far } };`;

async function prepareExport(items = ITEMS) {
  const root = folder({ 'tscrapy.config.mjs': CONFIG });
  const redis = await redisServer();
  await redis.client.rpush('shop:items', ...items.map((item) => JSON.stringify(item)));
  const start = (args, env) =>
    launch(root, ['redis', 'export', 'shop', '--redis', redis.url, ...args], { TMPDIR: root, ...env });
  const itemsIn = (name) => {
    const bytes = readFileSync(join(root, name));
    return jsonLines(String(name.endsWith('.gz') ? gunzipSync(bytes) : bytes));
  };
  return { root, redis, start, itemsIn };
}

describe.runIf(hasRedis)('tscrapy redis export', () => {
  test.each([
    [['-O', 'out.jsonl.gz']],
    [['-O', 'out.gz:picky']],
    [['-O', 'out-%(batch_id)d.jsonl', '-s', 'FEED_EXPORT_BATCH_ITEM_COUNT=700']],
  ])('loses nothing if it is killed before it has made %j', async (args) => {
    const { root, redis, start, itemsIn } = await prepareExport();
    const blocker = args[1].endsWith('picky') ? [] : ['-O', 'side-%(batch_id)d:picky'];
    const { child, done } = start([...args, ...blocker], { TOUCH: 'blocked', BLOCK: '1' });
    await until(() => existsSync(join(root, 'blocked')));
    child.kill('SIGKILL');
    await done;
    expect((await start(args).done).code).toBe(0);
    const files = readdirSync(root).filter((name) => name.startsWith('out'));
    expect(files.flatMap(itemsIn).sort((a, b) => a.n - b.n)).toEqual(ITEMS);
    expect(await redis.keys()).not.toContainEqual(expect.stringContaining('shop:items:claims'));
    expect(await redis.client.llen('shop:items')).toBe(0);
  });

  test('keeps the items in their order if the file cannot be made', async () => {
    const { redis, start } = await prepareExport();
    const { code, stderr } = await start(['-O', 'out.gz:picky'], { TOUCH: 'out.gz' }).done;
    expect([code, stderr]).toEqual([1, expect.stringContaining('holds data that this crawl did not put there')]);
    expect(jsonLines((await redis.client.lrange('shop:items', 0, -1)).join('\n'))).toEqual(ITEMS);
  });

  test.each(['out', 'out.gz'])('sets aside an item that the format of %s cannot represent', async (name) => {
    const { redis, start, itemsIn } = await prepareExport([{ n: 1 }, { n: 2, bad: true }, { n: 3 }]);
    expect((await start(['-O', `${name}:picky`]).done).code).toBe(1);
    expect([itemsIn(name), await redis.keys()]).toEqual([[{ n: 1 }, { n: 3 }], ['shop:items:rejected']]);
    const rejected = jsonLines((await redis.client.lrange('shop:items:rejected', 0, -1)).join('\n'));
    expect(rejected).toMatchObject([{ message: '{"n":2,"bad":true}', reason: 'The format objects.' }]);
  });

  test('two that run at once share the items, and both end', async () => {
    const { start, itemsIn } = await prepareExport(range(50_000).map((n) => ({ n })));
    const names = ['a.jsonl.gz', 'b.jsonl.gz'];
    const results = await Promise.all(names.map((name) => start(['-O', name]).done));
    expect(results.map(({ code }) => code)).toEqual([0, 0]);
    expect(names.flatMap(itemsIn)).toHaveLength(50_000);
  });

  test('one that is stopped makes its file, and removes only the items in it', async () => {
    const { redis, start, itemsIn } = await prepareExport(range(50_000).map((n) => ({ n })));
    const { child, done } = start(['-O', 'out.jsonl.gz']);
    await until(async () => (await redis.client.llen('shop:items')) < 50_000);
    child.kill('SIGINT');
    await done;
    expect(itemsIn('out.jsonl.gz').length + (await redis.client.llen('shop:items'))).toBe(50_000);
  });

  test('one that is stopped removes nothing if the next export will replace its upload', async () => {
    const { redis, start, itemsIn } = await prepareExport(range(50_000).map((n) => ({ n })));
    const { child, done } = start(['-o', 'far://out.jsonl']);
    await until(async () => (await redis.client.llen('shop:items')) < 50_000);
    child.kill('SIGTERM');
    await done;
    expect((await start(['-o', 'far://out.jsonl']).done).code).toBe(0);
    expect([itemsIn('out.jsonl').length, await redis.keys()]).toEqual([50_000, []]);
  });
});
