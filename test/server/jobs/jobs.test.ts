import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, test, vi } from 'vitest';
import { jsonLines } from '../../support/crawling.js';
import { eventually, heldShop, isAlive, serve } from '../../support/service.js';
import { allBut, numbersOf, setting, shopProject } from '../../support/shop.js';

// Each test starts several processes, which a busy machine is slow to do.
vi.setConfig({ testTimeout: 180_000 });

const troubled = () =>
  shopProject(
    'Spider',
    `trouble = '';
    opened() {
      if (!this.trouble) return;
      console.log('about to', this.trouble);
      const hoard = [];
      while (this.trouble === 'hoard' && hoard.length < 60) hoard.push(Buffer.alloc(10_000_000, 1));
      for (const end = Date.now() + 30_000; Date.now() < end; );
    }`,
  );

test('a job is paused, resumed and closed, and tells its stats, log and items', async () => {
  const service = await serve(shopProject(), ['--in-process']);
  const shop = await heldShop(5000, 20);
  const id = await service.submit({ ...shop.job, settings: { CONCURRENT_REQUESTS: 2 } });
  const path = `/api/jobs/${id}`;
  await shop.held();
  expect(await service.post(`${path}/pause`)).toMatchObject({ state: 'running', paused: true });
  await eventually(async () => (await service.get(`${path}/engine`)).state === 'paused');
  shop.release();
  await eventually(async () => (await service.get('/api/status')).engines[id].downloading === 0);
  expect(shop.requests.length).toBeLessThanOrEqual(22);
  expect(await service.get('/metrics')).toMatch(/^tscrapy_running_jobs\{spider="shop"\} 1$/m);
  expect((await service.call('DELETE', path)).status).toBe(409);

  await service.post(`${path}/resume`);
  await eventually(() => shop.requests.length > 30);
  await service.post(`${path}/close`);
  const { items, ...job } = await service.finished(id);
  expect(job).toMatchObject({ outcome: 'cancelled', pid: null, pages: items });
  expect(await service.get(`${path}/stats`)).toMatchObject({ item_scraped_count: items, finish_reason: 'cancelled' });
  const all = jsonLines(await service.get(`${path}/items.jsonl`));
  expect(all).toHaveLength(items);
  expect(await service.get(`${path}/items?offset=3&limit=2`)).toEqual(all.slice(3, 5));
  const log = await service.call('GET', `${path}/log`);
  expect(log.body).toMatch(/INFO +Spider "shop" opened/);
  expect((await service.call('HEAD', `${path}/log`)).headers['content-length']).toBe(log.headers['content-length']);
  expect(await service.get(`${path}/log?offset=-20`)).toBe(log.body.slice(-20));
  expect(await service.get(`${path}/log?offset=${log.headers['x-next-offset']}`)).toBe('');
  expect(await service.get('/api/stats')).toMatchObject({ outcomes: { cancelled: 1 }, spiders: { shop: { items } } });
  expect(await service.get('/metrics')).toContain(`tscrapy_items_total{spider="shop"} ${items}\n`);
  expect((await service.call('POST', `${path}/pause`)).body.error).toMatch(/is finished, so it cannot be paused/);
  expect((await service.call('DELETE', path)).status).toBe(204);
  expect((await service.call('GET', path)).status).toBe(404);

  const refused = await service.submit({ spider: 'shop', args: { startUrls: 'no url' } });
  expect(await service.finished(refused)).toMatchObject({
    outcome: 'failed',
    error: expect.stringMatching(/No request succeeded/),
  });
  expect((await service.get(`/api/jobs/${refused}/progress`)).errors[0].message).toMatch(/^Bad start URL/);
});

test('a job whose process dies is resumed, without the request that kills it', async () => {
  const service = await serve(shopProject());
  const shop = await heldShop(8, Infinity);
  const job = { ...shop.job, args: { ...shop.job.args, poison: 7 }, settings: { CONCURRENT_REQUESTS: 1 } };
  const id = await service.submit(job);
  expect(await service.finished(id)).toMatchObject({
    outcome: 'incomplete',
    reason: 'finished',
    deadLetters: 1,
    runs: 4,
  });
  expect(await service.get(`/api/jobs/${id}/dead-letters`)).toMatchObject([
    { cause: 'set aside', url: `${shop.url}/7` },
  ]);
  expect(numbersOf(await service.get(`/api/jobs/${id}/items`))).toEqual(allBut(8, 7));
  expect(service.output.stderr).toMatch(/is queued to resume. Its process died \(SIGKILL\)/);
});

test('a job that has died for good runs once more, only to complete its feeds', async () => {
  const root = shopProject();
  const shop = await heldShop(8, Infinity);
  const service = await serve(root, setting({ SERVER_JOB_RESTARTS: 0 }));
  const settings = { CONCURRENT_REQUESTS: 1, FEEDS: { 'out.jsonl.gz': {} } };
  const id = await service.submit({ ...shop.job, args: { ...shop.job.args, poison: 7 }, settings });
  const job = await service.finished(id);
  expect(job).toMatchObject({ outcome: 'failed', reason: 'crashed', error: 'Its process died (SIGKILL).', runs: 2 });
  const written = jsonLines(String(gunzipSync(readFileSync(join(root, 'out.jsonl.gz')))));
  expect(numbersOf(written)).toEqual(expect.arrayContaining([0, 2]));
  expect(await service.get(`/api/jobs/${id}/items`)).toEqual(written);
  expect(shop.paths().filter((path) => path === '/7')).toHaveLength(1);
});

test('a job that blocks its process is held to its time and its memory, and ends with the service', async () => {
  const service = await serve(troubled(), setting({ SERVER_STOP_GRACE: 0 }));
  const submit = (trouble, limits) => service.submit({ spider: 'shop', args: { trouble }, ...limits });
  const hoarder = await submit('hoard', { memoryLimit: 250 });
  const late = await submit('spin', { timeLimit: 1 });
  expect(await service.finished(hoarder)).toMatchObject({ outcome: 'limited', reason: 'memusage_exceeded' });
  const endless = await submit('spin');
  expect(await service.finished(late)).toMatchObject({ outcome: 'limited', reason: 'time_limit' });
  await eventually(async () => (await service.get(`/api/jobs/${endless}/log`)).includes('about to spin'));
  const { pid } = await service.get(`/api/jobs/${endless}`);
  expect(isAlive(pid)).toBe(true);
  await service.kill();
  await expect.poll(() => isAlive(pid), { timeout: 20_000 }).toBe(false);
});
