import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { tscrapy } from '../../support/command.js';
import { jsonLines, range, read } from '../../support/crawling.js';
import { hasRedis, persistent, redisServer } from '../../support/redis.js';
import { eventually, heldShop, isAlive, serve } from '../../support/service.js';
import { numbersOf, setting, shopProject } from '../../support/shop.js';

// Each test starts several processes, which a busy machine is slow to do.
vi.setConfig({ testTimeout: 180_000 });

const withFeed = ({ job }) => ({ ...job, settings: { FEEDS: { 'out.json': {} } } });

async function expectEachItemOnce(service, root, id, count) {
  expect(numbersOf(JSON.parse(read(root, 'out.json')))).toEqual(range(count));
  expect(numbersOf(jsonLines(await service.get(`/api/jobs/${id}/items.jsonl`)))).toEqual(range(count));
}

test('after kill -9 and after SIGTERM a running job resumes, and a queued one is still queued', async () => {
  const root = shopProject();
  const shop = await heldShop(120, 50);
  const small = await heldShop(3, Infinity);
  writeFileSync(join(root, 'tscrapy.config.ts'), 'export default {};');
  const flags = ['--max-jobs', '1', ...setting({ SERVER_STOP_GRACE: 0 })];
  const first = await serve(root, flags);
  const id = await first.submit(withFeed(shop));
  const queued = await first.submit({ ...small.job, priority: -1 });
  await shop.held();
  const { pid } = await first.jobWhen(id, (job) => job.pid);
  expect(pid).not.toBe(first.child.pid);
  expect((await tscrapy(root, 'serve', '--port', '0')).stderr).toMatch(/Another service keeps its jobs in/);
  await first.kill();
  await eventually(() => !isAlive(pid));

  const before = shop.requests.length;
  const second = await serve(join(root, 'spiders'), flags);
  await eventually(() => shop.requests.length > before);
  expect(await second.get(`/api/jobs/${queued}`)).toMatchObject({ state: 'pending' });
  second.child.kill('SIGTERM');
  expect((await second.done).code).toBe(143);

  shop.release();
  const third = await serve(root, [...flags, '--in-process']);
  expect(await third.finished(id)).toMatchObject({ outcome: 'success', runs: 3, items: 120 });
  await expectEachItemOnce(third, root, id, 120);
  expect(shop.paths().filter((path) => path === '/0')).toHaveLength(1);
  expect(await third.finished(queued)).toMatchObject({ outcome: 'success', items: 3 });
});

describe.skipIf(!hasRedis)('on Redis', () => {
  test('a second service resumes the job of a killed one, and outlasts a restart of Redis', async () => {
    const root = shopProject();
    const redis = await redisServer(persistent);
    const shop = await heldShop(120, 50);
    const flags = ['--redis', redis.url, '--max-jobs', '1', ...setting({ SERVER_LEASE_TIMEOUT: 2 })];
    const first = await serve(root, flags);
    const id = await first.submit(withFeed(shop));
    await shop.held();
    const second = await serve(root, flags);
    await second.jobWhen(id, ({ state }) => state === 'running');
    await first.kill();
    await second.jobWhen(id, ({ runs }) => runs >= 2);
    const queued = await second.submit((await heldShop(3, Infinity)).job);

    await redis.kill();
    await eventually(async () => (await second.call('GET', '/health')).status === 503);
    await redis.boot();
    shop.release();
    expect(await second.finished(id)).toMatchObject({ outcome: 'success' });
    await expectEachItemOnce(second, root, id, 120);
    expect(shop.paths().filter((path) => path === '/0')).toHaveLength(1);
    expect(await second.finished(queued)).toMatchObject({ outcome: 'success', items: 3 });
    expect(await second.get('/health')).toEqual({ status: 'ok' });
  });
});
