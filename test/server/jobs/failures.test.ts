import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { jsonLines, range, read, until } from '../../support/crawling.js';
import { hasRedis, redisServer } from '../../support/redis.js';
import { faultyShop, serve } from '../../support/service.js';
import { numbersOf, setting, shopProject } from '../../support/shop.js';

// Each test starts several processes, which a busy machine is slow to do.
vi.setConfig({ testTimeout: 180_000 });

const withSettings = ({ job }, settings) => ({ ...job, settings: { ...job.settings, ...settings } });
const causesOf = ({ failures }) => Object.fromEntries(failures.map(({ cause, count }) => [cause, count]));

async function refusal(service, method, path) {
  const { status, body } = await service.call(method, path);
  return `${status} ${body.error}`;
}

test('a job counts as the summary does, with stats off, and its retries take up only what is kept', async () => {
  const members = `parse = function* (response) {
    const n = Number(response.address.pathname.slice(1));
    this.logger.error('A line in the log is no thrown error.');
    yield { n };
    if (response.status === 203) throw new TypeError('broken page');
    yield* response.followAll(response.css('a'));
  };`;
  const faults = { 1: 404, 2: 500, 3: 500, 4: 500, 5: 203 };
  const root = shopProject('Spider', members);
  const shop = await faultyShop(20, (n) => faults[n] ?? 200);
  const service = await serve(root, ['--in-process', ...setting({ STATS_ENABLED: false })]);
  const id = await service.submit(withSettings(shop, { FEEDS: { 'out.json': { overwrite: true } } }));
  const path = `/api/jobs/${id}`;

  const job = await service.finished(id);
  expect(job).toMatchObject({ outcome: 'success', incomplete: false, retryable: true });
  expect(job).toMatchObject({ pages: 16, items: 16, failed: 4, errors: 1, deadLetters: 4 });
  expect(await service.get(`${path}/log`)).toContain('16 pages, 16 items, 4 failed requests, 1 error thrown');
  expect(causesOf(job)).toEqual({ 'HTTP 500': 3, 'HTTP 404': 1, 'TypeError in the spider': 1 });
  expect(job.failures[0].sample.url).toMatch(/\/[234]$/);
  expect(await service.get('/api/stats')).toMatchObject({ failed: 4, deadLetters: 4 });
  const deadLetters = await service.get(`${path}/dead-letters`);
  expect(deadLetters.map(({ url }) => url.at(-1)).sort()).toEqual(['2', '3', '4', '5']);
  expect(await service.get(`${path}/dead-letters?offset=1&limit=2`)).toEqual(deadLetters.slice(1, 3));
  expect(await refusal(service, 'GET', `${path}/dead-letters?limit=1001`)).toMatch(/^400 limit can be 1000/);

  Object.assign(faults, { 2: 200, 3: 200, 5: 200 });
  expect(await service.post(`${path}/retry`)).toMatchObject({ state: 'pending', outcome: null, retries: 1 });
  const retried = await service.finished(id);
  expect(retried).toMatchObject({ pages: 18, items: 18, failed: 2, errors: 0, deadLetters: 1 });
  expect(causesOf(retried)).toEqual({ 'HTTP 500': 1, 'HTTP 404': 1 });

  faults[4] = 200;
  await service.post(`${path}/retry`);
  expect(await service.finished(id)).toMatchObject({ pages: 19, items: 19, failed: 1, retryable: false });
  expect(numbersOf(JSON.parse(read(root, 'out.json')))).toEqual(range(20).filter((n) => n !== 1));
  expect(shop.paths().filter((other) => other === '/1')).toHaveLength(1);
  expect(await refusal(service, 'POST', `${path}/retry`)).toMatch(/^409 .* has nothing to retry/);
  expect(await service.get('/metrics')).toContain('tscrapy_failed_requests_total{spider="shop"} 5\n');
});

test.for(['SQLite', 'Redis'])(
  'on %s a ban leaves a job incomplete, and its retry outlives a kill',
  async (store, { skip }) => {
    skip(store === 'Redis' && !hasRedis);
    const root = shopProject();
    const shop = await faultyShop(40, (n) => {
      if (shop.requests.length > 15) return 403;
      return n !== 0 && shop.requests.length === 2 ? 400 : 200;
    });
    const settings = {
      HOST_OUTAGE_TIMEOUT: 0.2,
      HOST_OUTAGE_THRESHOLD: 3,
      SERVER_LEASE_TIMEOUT: 2,
      STATS_ENABLED: false,
    };
    const redis = store === 'Redis' ? ['--redis', (await redisServer()).url] : [];
    const flags = [...redis, ...setting(settings)];
    const first = await serve(root, flags);
    const id = await first.submit(withSettings(shop, { CONCURRENT_REQUESTS: 1, FEEDS: { 'out.json': {} } }));
    const job = await first.finished(id);
    expect(job).toMatchObject({ outcome: 'incomplete', reason: 'host_outage', incomplete: true, retryable: true });
    expect(job).toMatchObject({ pages: 14, failed: 1, deadLetters: 1, queued: 25 });

    // The dead letter fails again, and the service is killed while a later request waits.
    const brokenPath = shop.paths()[1];
    const statusOf = (n) => (`/${n}` === brokenPath ? 400 : 200);
    const triesOfBroken = () => shop.paths().filter((path) => path === brokenPath).length;
    shop.statusOf = (n) => (triesOfBroken() === 2 && statusOf(n) === 200 ? new Promise(() => {}) : statusOf(n));
    await first.post(`/api/jobs/${id}/retry`);
    await until(() => triesOfBroken() === 2);
    await first.jobWhen(id, ({ failed, deadLetters, runs, failures }) => {
      return runs === 2 && failed === 1 && deadLetters === 1 && failures[0].sample.time > job.finishedAt;
    });
    await first.kill();

    shop.statusOf = statusOf;
    const second = await serve(root, [...flags, '--in-process']);
    const resumed = await second.finished(id);
    expect(resumed).toMatchObject({ outcome: 'success', incomplete: false, retries: 1 });
    expect(resumed).toMatchObject({ pages: 39, items: 39, failed: 1, deadLetters: 1, queued: 0 });
    expect(triesOfBroken()).toBe(2);
    const expected = range(40).filter((n) => statusOf(n) === 200);
    expect(numbersOf(JSON.parse(read(root, 'out.json')))).toEqual(expected);
    expect(numbersOf(jsonLines(await second.get(`/api/jobs/${id}/items.jsonl`)))).toEqual(expected);
  },
);

test('a retry is refused without the stored crawl, and a new job gets the secrets of the old', async () => {
  const root = shopProject();
  const shop = await faultyShop(3, () => 500);
  const service = await serve(root, ['--in-process', ...setting({ SERVER_ALLOWED_SETTINGS: 'SERVER_JOB_RESUMES' })]);
  const unstored = await service.submit(withSettings(shop, { SERVER_JOB_RESUMES: false }));
  const limits = { priority: 3, timeLimit: 600, memoryLimit: 900 };
  const secret = { DEFAULT_REQUEST_HEADERS: { Authorization: 'Bearer hunter2' } };
  const id = await service.submit({ ...withSettings(shop, secret), ...limits });
  expect(await service.finished(unstored)).toMatchObject({ outcome: 'failed', failed: 1, retryable: false });
  expect(await refusal(service, 'POST', `/api/jobs/${unstored}/retry`)).toMatch(/^409 .* no stored crawl .*_RESUMES/);
  expect(await service.finished(id)).toMatchObject({ outcome: 'failed', failed: 1, retryable: true });
  await service.post(`/api/jobs/${id}/retry`);
  const job = await service.finished(id);
  expect(job).toMatchObject({ outcome: 'failed', failed: 1, deadLetters: 1, retries: 1 });

  const jobs = join(root, '.tscrapy/server/jobs');
  rmSync(
    join(
      jobs,
      readdirSync(jobs).find((name) => name.startsWith(id)),
    ),
    { recursive: true },
  );
  expect(await refusal(service, 'POST', `/api/jobs/${id}/retry`)).toMatch(/^409 .* no stored crawl/);
  expect(await refusal(service, 'GET', `/api/jobs/${id}/dead-letters`)).toMatch(/^409 .* no stored crawl/);
  expect(await refusal(service, 'POST', '/api/jobs/none/retry')).toMatch(/^404/);

  shop.statusOf = () => 200;
  const { status, headers, body } = await service.call('POST', `/api/jobs/${id}/rerun`);
  expect([status, headers.location]).toEqual([201, `/api/jobs/${body.id}`]);
  expect(body).toMatchObject({ ...limits, args: job.args, settings: job.settings, retries: 0 });
  expect(JSON.stringify(body)).not.toContain('hunter2');
  expect(await service.finished(body.id)).toMatchObject({ outcome: 'success', items: 3, failed: 0 });
  expect(shop.requests.at(-1).headers.authorization).toBe('Bearer hunter2');
});

test("a retry and a new run keep to a site's one job, the token and the rules for callers", async () => {
  const root = shopProject();
  const shop = await faultyShop(3, (n) => (n === 1 ? 500 : 200));
  const header = 'name,spider,args.startUrls,settings.RETRY_TIMES,settings.DOWNLOAD_MAXSIZE';
  writeFileSync(join(root, 'sites.csv'), `${header}\nShop,shop,${shop.url}/0,0,9999\n`);
  const allowed = setting({ SERVER_ALLOWED_SETTINGS: 'DOWNLOAD_MAXSIZE' });
  const first = await serve(root, ['--in-process', '--sites', 'sites.csv', ...allowed]);
  const ofSite = await first.submit({ site: 'Shop' });
  const ofCaller = await first.submit(withSettings(shop, { DOWNLOAD_MAXSIZE: 9999 }));
  for (const id of [ofSite, ofCaller]) await first.finished(id);
  await first.kill();

  const headers = { Authorization: 'Bearer sesame' };
  const service = await serve(root, ['--max-jobs', '0', '--sites', 'sites.csv', '--token', 'sesame'], { headers });
  const again = await service.post(`/api/jobs/${ofSite}/rerun`);
  expect(again).toMatchObject({ site: 'Shop', trigger: 'api', settings: { DOWNLOAD_MAXSIZE: '9999' } });
  for (const action of ['retry', 'rerun']) {
    const path = `/api/jobs/${ofSite}/${action}`;
    expect((await service.call('POST', path, undefined, { Authorization: '' })).status).toBe(401);
    expect(await refusal(service, 'POST', path)).toBe(`409 That site has a job that is not finished: ${again.id}.`);
    expect(await refusal(service, 'POST', `/api/jobs/${ofCaller}/${action}`)).toMatch(/^400 .* DOWNLOAD_MAXSIZE/);
  }
  await service.post(`/api/jobs/${again.id}/close`);
  expect(await service.post(`/api/jobs/${ofSite}/retry`)).toMatchObject({ state: 'pending' });
  expect(await refusal(service, 'POST', `/api/jobs/${ofSite}/retry`)).toMatch(
    /^409 .* pending, so it cannot be retried/,
  );
});

test.skipIf(!hasRedis)('a service without the folder of a job never begins its retry anew', async () => {
  const root = shopProject();
  const shop = await faultyShop(3, (n) => (n === 1 ? 500 : 200));
  const flags = ['--in-process', '--redis', (await redisServer()).url];
  const worker = await serve(root, flags);
  const { id } = await worker.finished(await worker.submit(shop.job));
  await worker.kill();
  const requestsBefore = shop.requests.length;

  const elsewhere = setting({ SERVER_DIR: 'other', SERVER_TAKEOVER_AFTER: 0 });
  const [owner, other] = await Promise.all([
    serve(root, [...flags, '--max-jobs', '0']),
    serve(root, [...flags, ...elsewhere]),
  ]);
  expect(await refusal(other, 'POST', `/api/jobs/${id}/retry`)).toMatch(
    /^409 The files of job .* Ask the service there/,
  );
  await owner.post(`/api/jobs/${id}/retry`);
  const job = await other.finished(id);
  expect(job).toMatchObject({
    outcome: 'failed',
    retryable: true,
    error: expect.stringMatching(/^It was not retried/),
  });
  expect(shop.requests).toHaveLength(requestsBefore);
  expect(readdirSync(join(root, 'other/jobs'))).toEqual([]);
});
