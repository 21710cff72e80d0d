import { hash } from 'node:crypto';
import { cpSync, existsSync, readdirSync, readFileSync, realpathSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { Database } from '../../src/base/storage/database.js';
import { launch } from '../support/command.js';
import { folder, jsonLines, prepare, read } from '../support/crawling.js';
import { hasPostgres, postgresServer, sql } from '../support/postgres.js';
import { hasRedis, redisServer } from '../support/redis.js';
import { serve } from '../support/service.js';
import { site } from '../support/site.js';
import { search } from '../support/sites.js';
import { restoreKeys } from './redis-dump.js';
import { BATCHED_JOB, BLOOM, FIXTURES, JOB, moveJobs, PLACE, project, REDIS, set } from './stored.js';

const ITEMS = [1, 2, 3, 4, 5, 6].map((page) => ({
  url: `http://shop.example/${page}`,
  title: `Café number ${page}`,
  cookie: 'member=1',
  intact: true,
}));
const sorted = (items) => items.toSorted((a, b) => a.url.localeCompare(b.url));

/** A copy of the project with a fixture in it, and with a Redis that has the fixture's keys, if there are any. */
async function open(name) {
  const root = realpathSync(project());
  cpSync(join(FIXTURES, name), root, { recursive: true });
  moveJobs(root, PLACE, root);
  const redis = existsSync(join(root, 'redis.jsonl')) ? await redisServer() : undefined;
  if (redis) await restoreKeys(redis.client, jsonLines(read(root, 'redis.jsonl')));
  const flags = redis ? ['--redis', redis.url] : [];
  async function run(args, env = {}) {
    const ended = await launch(root, [...args, ...flags], env).done;
    expect(ended.code, ended.stderr).toBe(0);
    return ended.stdout;
  }
  const log = join(root, 'fetched.log');
  const fetched = () => (existsSync(log) ? jsonLines(read(log)).sort() : []);
  return { root, redis, flags, run, fetched };
}

test('a killed job resumes with its queue, seen set, cookies and state, and completes its feeds and spool', async () => {
  const { root, run, fetched } = await open('job-1');
  await run(['crawl', 'shop', ...JOB]);
  expect(fetched()).toEqual([4, 5, 6]);
  expect(read(root, 'state.log')).toBe('true');
  expect(sorted(jsonLines(read(root, 'items.jsonl')))).toEqual(ITEMS);
  expect(sorted(JSON.parse(read(root, 'items.json')))).toEqual(ITEMS);
  expect(sorted(jsonLines(String(gunzipSync(readFileSync(join(root, 'items.jsonl.gz'))))))).toEqual(ITEMS);
});

test.for(['spool-1', 'spool-2'])('a killed job goes on with the next batch of %s', async (name) => {
  const { root, run } = await open(name);
  await run(['crawl', 'shop', ...BATCHED_JOB]);
  const batches = [1, 2, 3].map((batch) => jsonLines(read(root, `part-${batch}.jsonl`)));
  expect(sorted(batches.flat())).toEqual(ITEMS);
  expect(existsSync(join(root, 'part-4.jsonl'))).toBe(false);
});

test.skipIf(!hasRedis).for([
  ['redis-crawl-1', []],
  ['redis-bloom-1', BLOOM],
])("a killed worker's crawl goes on from %s", async ([name, flags]) => {
  const { redis, run, fetched } = await open(name);
  await run(['crawl', 'shop', ...REDIS, ...flags]);
  expect(fetched()).toEqual([4, 5, 6]);
  expect(sorted(await redis.items())).toEqual(ITEMS);
});

test.for(['job-2', 'redis-crawl-2', 'redis-crawl-3'])(
  '%s lists its dead letters, and a retry completes it',
  async (name, { skip }) => {
    skip(name.startsWith('redis') && !hasRedis);
    const { root, redis, run, fetched } = await open(name);
    const failures = JSON.parse(await run(['failed', 'shop', '--json', ...(redis ? [] : set('JOBDIR=job'))]));
    expect(failures.map(({ cause }) => cause).sort()).toEqual([
      'Error in Database',
      'HTTP 400',
      'TypeError in the spider',
    ]);
    await run(['crawl', 'shop', '--retry-failed', ...(redis ? REDIS : JOB)]);
    expect(fetched()).toEqual([2, 3]);
    expect(sorted(redis ? await redis.items() : jsonLines(read(root, 'items.jsonl')))).toEqual(ITEMS);
  },
);

test('a request that a job of format 1 has set aside is listed and retried', async () => {
  const { root, run } = await open('job-1');
  const db = new Database(join(root, 'job/job.sqlite'));
  db.exec("UPDATE requests SET state = 'aside' WHERE state = 'leased'");
  db.close();
  const failures = JSON.parse(await run(['failed', 'shop', '--json', ...set('JOBDIR=job')]));
  expect(failures).toMatchObject([{ url: ITEMS[3].url, cause: 'set aside' }]);
  await run(['crawl', 'shop', '--retry-failed', ...JOB]);
  expect(sorted(jsonLines(read(root, 'items.jsonl')))).toEqual(ITEMS);
});

test('a cache replays its crawl, from plain and gzipped entries', async () => {
  const { run, fetched } = await open('cache-1');
  const output = await run(['crawl', 'shop', '-o', '-', ...set('HTTPCACHE_ENABLED=true', 'HTTPCACHE_DIR=cache')]);
  expect([sorted(jsonLines(output)), fetched()]).toEqual([ITEMS, []]);
});

test('a recording serves its contract offline', async () => {
  const { run, fetched } = await open('recording-1');
  expect([await run(['check', '--offline']), fetched()]).toEqual([expect.stringContaining('2 passed, 0 failed'), []]);
});

describe('a ledger finds the one page that changed, and its index has them all', () => {
  async function recrawl({ run, fetched }, store) {
    const found = async (words) => sorted(await search(store, words)).map(({ url }) => url);
    expect(await found('cafe')).toEqual(ITEMS.map(({ url }) => url));
    const output = await run(['crawl', 'shop', '-o', '-', '--index', store, ...set('RECRAWL_AFTER=0')], {
      CHANGED: '2',
    });
    expect(jsonLines(output)).toMatchObject([{ url: ITEMS[1].url, title: 'A new edition', intact: true }]);
    expect(fetched()).toEqual([0, 1, 2, 3, 4, 5, 6]);
    expect([await found('editions'), (await found('cafe')).length]).toEqual([[ITEMS[1].url], 5]);
  }

  test('in SQLite', async () => {
    const fixture = await open('ledger-1');
    await recrawl(fixture, join(fixture.root, 'site.sqlite'));
  });

  describe.skipIf(!hasPostgres)('in PostgreSQL', () => {
    const newDatabase = postgresServer();
    test('from a dump', async () => {
      const fixture = await open('postgres-ledger-1');
      const url = await newDatabase();
      await sql(url, read(fixture.root, 'site.sql'));
      await recrawl(fixture, url);
    });
  });
});

test.for([
  ['history-1', 'history.jsonl'],
  ['redis-history-1', 'redis'],
])('%s has its run', async ([name, place], { skip }) => {
  skip(place === 'redis' && !hasRedis);
  const { run } = await open(name);
  expect(JSON.parse(await run(['stats', '--json', ...set(`STATS_HISTORY=${place}`)]))).toMatchObject([
    { spider: 'shop', reason: 'finished', stats: { item_scraped_count: 6 } },
  ]);
});

test.for(['service-1', 'redis-service-1'])(
  '%s keeps its finished job, resumes the killed one and runs the one that waits',
  async (name, { skip }) => {
    skip(name.startsWith('redis') && !hasRedis);
    const { root, flags, fetched } = await open(name);
    const settings = set('SERVER_DIR=server', 'SERVER_KEEP_DAYS=0');
    const service = await serve(root, ['--in-process', ...settings, ...flags]);
    for (const [id, count] of Object.entries({ done: 2, killed: 6, waiting: 3 })) {
      expect(await service.finished(id)).toMatchObject({ outcome: 'success' });
      expect(sorted(jsonLines(await service.get(`/api/jobs/${id}/items.jsonl`)))).toEqual(ITEMS.slice(0, count));
    }
    expect(fetched()).toEqual([0, 1, 2, 3, 4, 5, 6]);
  },
);

test("a job's totals go on in its retry", async () => {
  const { root, fetched } = await open('service-totals-1');
  const service = await serve(root, ['--in-process', ...set('SERVER_DIR=server', 'SERVER_KEEP_DAYS=0')]);
  expect(await service.finished('failing')).toMatchObject({ pages: 6, items: 5, failed: 1, deadLetters: 1 });
  await service.post('/api/jobs/failing/retry');
  expect(await service.finished('failing')).toMatchObject({ pages: 7, items: 6, failed: 0, retries: 1 });
  expect(fetched()).toEqual([2]);
});

const batchFolder = (outbox, url) => join(outbox, `endpoint-${hash('sha256', `items ${url}`).slice(0, 12)}`);

test('an outbox sends the batch that it has kept', async () => {
  const { root, run } = await open('outbox-1');
  const endpoint = await site({ '*': 'ok' });
  // The folder is named after the endpoint, whose port is another now.
  const folderOf = (url) => batchFolder(join(root, 'outbox'), url);
  renameSync(folderOf(read(root, 'endpoint.txt')), folderOf(`${endpoint.url}/`));
  await run(['crawl', 'shop', '-a', 'pages=0', ...set(`ENDPOINT_URL=${endpoint.url}/`, 'OUTBOX_DIR=outbox')]);
  expect(sorted(endpoint.requests.flatMap(({ body }) => JSON.parse(body).items))).toEqual(ITEMS);
  expect(readdirSync(folderOf(`${endpoint.url}/`))).toEqual(['format']);
});

test('an outbox of a newer format is refused, and keeps its batch', async () => {
  const OUTBOX_DIR = folder();
  const ENDPOINT_URL = `${(await site()).url}/`;
  const batches = batchFolder(OUTBOX_DIR, ENDPOINT_URL);
  cpSync(folder({ format: '2\n', '1.jsonl': '{}\n' }), batches, { recursive: true });
  await expect(prepare({}, { OUTBOX_DIR, ENDPOINT_URL }).done()).rejects.toThrow('has format 2');
  expect(readdirSync(batches).sort()).toEqual(['1.jsonl', 'format']);
});
