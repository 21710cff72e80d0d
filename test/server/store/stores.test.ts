import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { finishedAs, newJob, queuedForRetry, REQUEUED } from '../../../src/server/store/job.js';
import { pruneJobs, removeJob } from '../../../src/server/jobs/pruning.js';
import { Database } from '../../../src/base/storage/database.js';
import { folder, range } from '../../support/crawling.js';
import { hasRedis, redisServer } from '../../support/redis.js';
import { eventually, serviceContext } from '../../support/service.js';

const job = (id, more = {}) => newJob({ id, spider: 'shop', ...more });
const ids = (jobs) => jobs.map(({ id }) => id);

describe.each(['SQLite', ...(hasRedis ? ['Redis'] : [])])('the job store on %s', (kind) => {
  const open = async (values = {}) => serviceContext(kind === 'Redis' ? (await redisServer()).url : null, values);

  test('hands out an interrupted job first, and then the oldest of the highest priority', async () => {
    const { store } = await open();
    await store.add(job('begun', { priority: -5 }));
    const claim = await store.claim();
    await store.update('begun', () => ({ state: 'running', runs: 1 }));
    for (const [id, priority] of [
      ['1', 0],
      ['b', 0.5],
      ['c', -1],
      ['d', 0.5],
      ['gone', 9],
    ])
      await store.add(job(id, { priority }));
    await store.update('gone', () => finishedAs('cancelled', 'cancelled'));
    expect(await store.countByState()).toEqual({ pending: 4, running: 1, finished: 1 });
    await store.update('begun', () => REQUEUED);
    await claim.release(false);
    const claims = [];
    for (let next; (next = await store.claim());) claims.push(next);
    expect(ids(claims)).toEqual(['begun', 'b', 'd', '1', 'c']);
  });

  test('takes an id once, a firing once, and one unfinished job of a site', async () => {
    const { store } = await open();
    const firing = { key: 'daily', due: 20, now: 30 };
    expect(await store.getMarks(['daily'], 10)).toEqual([10]);
    expect(await store.add(job('a', { site: 'x' }), firing)).toBeUndefined();
    expect(await store.add(job('b', { site: 'y' }), firing)).toEqual({ why: 'fired' });
    expect(await store.add(job('b', { site: 'x' }), { ...firing, due: 40, now: 40 })).toEqual({ why: 'busy', by: 'a' });
    expect(await store.add(job('a'))).toEqual({ why: 'taken' });
    expect(await store.getMarks(['daily', 'new'], 50)).toEqual([30, 50]);
    await store.update('a', () => finishedAs('success', 'finished'));
    expect(await store.add(job('b', { site: 'x' }))).toBeUndefined();
  });

  test('reopens a finished job only while its site is free, and then holds the site', async () => {
    const { store } = await open();
    await store.add(job('a', { site: 'x' }));
    await store.update('a', () => finishedAs('incomplete', 'host_outage'));
    await store.add(job('b', { site: 'x' }));
    expect(await store.reopen('a', queuedForRetry)).toEqual({ why: 'busy', by: 'b' });
    await store.update('b', () => finishedAs('success', 'finished'));
    expect(await store.reopen('a', queuedForRetry)).toMatchObject({ state: 'pending', retries: 1 });
    expect(await store.add(job('c', { site: 'x' }))).toEqual({ why: 'busy', by: 'a' });
    expect(await store.countByState()).toEqual({ pending: 1, running: 0, finished: 1 });
    expect((await store.claim()).id).toBe('a');
    expect(await store.reopen('none', queuedForRetry)).toBeUndefined();
  });

  test('fills in the fields that a stored record lacks', async () => {
    const { store } = await open();
    const tally = { pages: 2, items: 1, errors: 0, queued: 0 };
    await store.add({ ...job('a'), tally, failures: undefined, retries: undefined });
    expect(await store.get('a')).toMatchObject({ tally: { ...tally, failed: 0 }, failures: [], retries: 0 });
  });

  test('counts jobs that can be retried apart when it prunes, and spares one that was retried meanwhile', async () => {
    const context = await open({ SERVER_KEEP_JOBS: 1 });
    const { store } = context;
    for (const [age, id] of ['new', 'old', 'incomplete', 'old-incomplete'].entries()) {
      const ended = { state: 'finished', finishedAt: Date.now() - age * 1000, incomplete: id.endsWith('incomplete') };
      await store.add(job(id));
      await store.update(id, () => ended);
    }
    await pruneJobs(context);
    const kept = await store.list('finished');
    expect(ids(kept)).toEqual(['new', 'incomplete']);

    const { folder: jobFolder } = context.folder.filesOf(kept[1]);
    mkdirSync(jobFolder);
    await store.reopen('incomplete', queuedForRetry);
    expect(await removeJob(context, kept[1])).toBe(false);
    expect(existsSync(jobFolder)).toBe(true);
  });

  test('loses none of the changes that are made at once', async () => {
    const { store } = await open();
    await store.add(job('a'));
    await Promise.all(range(10).map(() => store.update('a', ({ runs }) => ({ runs: runs + 1 }))));
    expect((await store.get('a')).runs).toBe(10);
  });

  test.each([
    [{ SERVER_KEEP_JOBS: 2 }, ['0', '1']],
    [{ SERVER_KEEP_DAYS: 2.5 }, ['0', '1', '2']],
  ])('prunes by %o, folders too, and never an unfinished job', async (values, kept) => {
    const context = await open(values);
    const jobs = [...range(4).map((age) => job(String(age))), { ...job('waiting'), createdAt: 0 }];
    for (const one of jobs) {
      await context.store.add(one);
      mkdirSync(context.folder.filesOf(one).folder);
    }
    for (const age of range(4))
      await context.store.update(String(age), () => ({ state: 'finished', finishedAt: Date.now() - age * 86_400_000 }));
    await pruneJobs(context);
    expect(ids(await context.store.list('finished'))).toEqual(kept);
    expect(ids(jobs.filter((one) => existsSync(context.folder.filesOf(one).folder)))).toEqual([...kept, 'waiting']);
  });
});

test('a newer or damaged file is refused', async () => {
  const newer = folder();
  const damaged = folder({ 'jobs.sqlite': 'no database, but long enough to be taken for one' });
  await (await serviceContext(null, {}, newer)).store.close();
  const db = new Database(join(newer, 'jobs.sqlite'));
  db.exec('PRAGMA user_version = 2');
  db.close();
  await expect(serviceContext(null, {}, newer)).rejects.toThrow(/has format 2.*Upgrade tscrapy/);
  await expect(serviceContext(null, {}, damaged)).rejects.toThrow(/not a database. Restore it/);
  writeFileSync(join(newer, 'folder.json'), '{"format":2}');
  await expect(serviceContext(null, {}, newer)).rejects.toThrow(/Cannot use the folder .* format 2/);
});

describe.skipIf(!hasRedis)('on Redis', () => {
  test('a newer format is refused, and a job that never reached the queue is put there', async () => {
    const { url, client } = await redisServer();
    const { store } = await serviceContext(url);
    await store.add(job('a'));
    await client.del(await client.keys('*:queue:*'));
    expect(await store.claim()).toBeUndefined();
    await store.repair();
    expect((await store.claim()).id).toBe('a');
    await client.set('{tscrapy:serve:tscrapy}:format', 2);
    await expect(serviceContext(url)).rejects.toThrow(/has format 2.*Upgrade tscrapy/);
  });

  test('an interrupted job waits for a service that has its folder, but not for ever', async () => {
    const { url } = await redisServer();
    const owner = await serviceContext(url);
    const other = await serviceContext(url);
    for (const [id, seenAt] of [
      ['recent', Date.now()],
      ['abandoned', Date.now() - 601_000],
    ])
      await owner.store.add({ ...job(id), folderId: owner.folder.id, runs: 1, seenAt });
    expect((await other.store.claim()).id).toBe('abandoned');
    expect(await other.store.claim()).toBeUndefined();
    expect((await eventually(() => owner.store.claim())).id).toBe('recent');
  });
});
