import { mkdirSync, readdirSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newJob } from '../../../src/server/store/job.js';
import { pruneFolders } from '../../../src/server/jobs/pruning.js';
import { jsonLines } from '../../support/crawling.js';
import { hasRedis, redisServer } from '../../support/redis.js';
import { eventually, heldShop, serve, serviceContext } from '../../support/service.js';
import { shop, shopProject } from '../../support/shop.js';

const form = (...pairs) => new URLSearchParams([['project', 'tscrapy'], ['spider', 'shop'], ...pairs]);

test('logs and items answer Range requests, also while they grow', async () => {
  const service = await serve(shopProject(), ['--in-process']);
  const pages = await heldShop(9, 3);
  await service.submit({ ...pages.job, id: 'a' });
  await pages.held();
  const LOG = '/logs/tscrapy/shop/a.log';
  async function ask(path, Range, init = {}) {
    const response = await fetch(service.url + path, { headers: { ...(Range && { Range }) }, ...init });
    const body = Buffer.from(await response.arrayBuffer());
    return { status: response.status, body, ...Object.fromEntries(response.headers) };
  }
  const beginning = (await ask(LOG, 'bytes=0-')).body;
  pages.release();
  await service.finished('a');
  const rest = await ask(LOG, `bytes=${beginning.length}-`);
  expect([rest.status, Buffer.concat([beginning, rest.body])]).toEqual([206, (await ask(LOG)).body]);

  for (const path of [LOG, '/items/tscrapy/shop/a.jl', '/api/jobs/a/log', '/api/jobs/a/items.jsonl']) {
    const { body } = await ask(path);
    const size = body.length;
    for (const [range, start, end] of [
      ['0-0', 0, 1],
      ['5-19', 5, 20],
      ['5-99999999999999999999', 5, size],
      ['-7', size - 7, size],
      ['-99999999', 0, size],
    ]) {
      expect(await ask(path, `bytes=${range}`)).toMatchObject({
        status: 206,
        body: body.subarray(start, end),
        'content-range': `bytes ${start}-${end - 1}/${size}`,
      });
    }
    for (const range of [`bytes=${size}-`, 'bytes=-0'])
      expect(await ask(path, range)).toMatchObject({ status: 416, 'content-range': `bytes */${size}` });
    for (const range of ['bytes=9-5', 'bytes=0-1,4-5', 'lines=1-2', 'bytes=-'])
      expect(await ask(path, range)).toMatchObject({ status: 200, body });
    expect((await ask(path, null, { headers: { Range: 'bytes=1-', 'If-Range': '"x"' } })).status).toBe(200);
    const head = { method: 'HEAD' };
    expect(await ask(path, null, head)).toMatchObject({ 'accept-ranges': 'bytes', 'content-length': `${size}` });
    expect(await ask(path, 'bytes=-7', head)).toMatchObject({ status: 206, 'content-length': '7' });
  }
});

test.for(['SQLite', 'Redis'])(
  "schedule.json takes Scrapyd's ids and repeated fields, on %s",
  async (kind, { skip }) => {
    skip(kind === 'Redis' && !hasRedis);
    const root = shopProject();
    const store = kind === 'Redis' ? ['--redis', (await redisServer()).url] : [];
    const service = await serve(root, ['--in-process', ...store]);
    const pages = await shop(2);
    const ids = ['2026-05-01T10:00:00+02:00', '_a b', '-a..b\\c', '%41 %(time)s?#', 'a:b', 'a;b', '書'.repeat(83)];
    for (const id of ids) {
      const fields = form(
        ['jobid', id],
        ['jobid', 'second'],
        ['startUrls', `${pages.url}/0`],
        ['startUrls', `${pages.url}/9`],
        ['setting', 'USER_AGENT=first'],
        ['setting', 'USER_AGENT=last'],
      );
      expect(await service.post('/schedule.json', fields)).toMatchObject({ status: 'ok', jobid: id });
    }
    await eventually(async () => (await service.get('/daemonstatus.json')).finished === ids.length);
    const { finished } = await service.get('/listjobs.json');
    expect(finished.map(({ id }) => id).sort()).toEqual(ids.toSorted());
    for (const { id, items_url } of finished) {
      expect(jsonLines(await service.get(items_url)), id).toHaveLength(2);
      expect(await service.get(`/api/jobs/${encodeURIComponent(id)}`)).toMatchObject({ id, outcome: 'success' });
    }
    expect(pages.paths()).not.toContain('/9');
    expect(new Set(pages.requests.map(({ headers }) => headers['user-agent']))).toEqual(new Set(['last']));
    const folders = readdirSync(join(root, '.tscrapy/server/jobs'));
    expect(folders).toEqual(ids.map(() => expect.stringMatching(/^\w+~\w+\.\d+$/)));

    for (const id of ['../up', 'a/b', '..', 'a\nb', 'x'.repeat(252)])
      expect((await service.post('/schedule.json', form(['jobid', id]))).message).toContain("cannot be a job's id");
  },
);

test('the old folder of a job with such an id is pruned only when the job is gone', async () => {
  const context = await serviceContext();
  const createdAt = Date.UTC(2020, 0);
  const jobs = ['kept: 1', 'gone: 1'].map((id) => ({ ...newJob({ id, spider: 'shop' }), createdAt }));
  await context.store.add(jobs[0]);
  for (const job of jobs) {
    const { folder } = context.folder.filesOf(job);
    mkdirSync(folder);
    utimesSync(folder, 0, 0);
  }
  await pruneFolders(context);
  expect(readdirSync(context.folder.jobsPath)).toEqual([expect.stringMatching(/^kept_1~/)]);
});
