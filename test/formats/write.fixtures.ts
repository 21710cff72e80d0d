// `npm run fixtures` writes those fixtures that are missing. One that is there stands for what users have, and stays.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Database } from '../../src/base/storage/database.js';
import { launch } from '../support/command.js';
import { postgresServer } from '../support/postgres.js';
import { redisServer } from '../support/redis.js';
import { serve } from '../support/service.js';
import { reply, site } from '../support/site.js';
import { dumpKeys } from './redis-dump.js';
import { BATCHED_JOB, BLOOM, FIXTURES, JOB, moveJobs, PLACE, project, REDIS, set } from './stored.js';

const env = { NODE_OPTIONS: `--import ${new URL('anonymous.mjs', import.meta.url)}` };
const UNKEPT = /(?:\/spiders|tscrapy\.config\.ts|\.log|-wal|-shm|lock|\.tmp)$/;
const newDatabase = postgresServer();

async function finish(root, args, code = 0) {
  expect(await launch(root, args, env).done).toMatchObject({ code });
}

async function killMidway(root, args) {
  expect(await launch(root, args, { ...env, DIE_AT: '4' }).done).toMatchObject({ signal: 'SIGKILL' });
}

/** Keeps what `write` leaves in a copy of the project. */
function fixture(name, write) {
  test.skipIf(existsSync(join(FIXTURES, name)))(name, async () => {
    const root = realpathSync(project());
    await write(root);
    moveJobs(root, root, PLACE);
    for (const file of readdirSync(root, { recursive: true }).filter((file) => file.endsWith('.sqlite'))) {
      const db = new Database(join(root, file));
      db.exec('PRAGMA wal_checkpoint(TRUNCATE)');
      db.close();
    }
    cpSync(root, join(FIXTURES, name), { recursive: true, filter: (path) => !UNKEPT.test(path) });
  });
}

function redisFixture(name, write) {
  fixture(name, async (root) => {
    const { client, url } = await redisServer();
    await write(root, ['--redis', url]);
    writeFileSync(join(root, 'redis.jsonl'), await dumpKeys(client));
  });
}

/** Leaves one job finished, one killed midway and one waiting. */
async function threeJobs(root, flags = []) {
  const service = await serve(root, ['--max-jobs', '0', ...flags], { env });
  await service.submit({ spider: 'shop', id: 'done', priority: 2, args: { pages: 2 } });
  await service.submit({ spider: 'shop', id: 'killed', priority: 1 });
  await service.submit({ spider: 'shop', id: 'waiting', args: { pages: 3 } });
  await service.kill();
  const own = ['--port', '0', '--in-process', '--max-jobs', '1'];
  await killMidway(root, ['serve', ...own, ...flags]);
}

const CRAWL = ['crawl', 'shop'];
const KILLED_WORKER = [...CRAWL, ...REDIS, ...set('SCHEDULER_LEASE_TIMEOUT=1')];

fixture('job-1', (root) => killMidway(root, [...CRAWL, ...JOB]));
redisFixture('redis-crawl-1', (root, redis) => killMidway(root, [...KILLED_WORKER, ...redis]));
redisFixture('redis-bloom-1', (root, redis) => killMidway(root, [...KILLED_WORKER, ...BLOOM, ...redis]));

/** The delay lets the first batch be made before the kill. */
const killAfterBatch = (root) => killMidway(root, [...CRAWL, ...BATCHED_JOB, ...set('DOWNLOAD_DELAY=0.3')]);

fixture('spool-1', killAfterBatch);
fixture('spool-2', killAfterBatch);

/** Leaves a dead letter of each kind: a failed request, a callback that threw after its item, and a missed item. */
async function finishWithFailures(root, args) {
  const failing = { ...env, FAIL_AT: '2', THROW_AT: '3', MISS_AT: '4' };
  expect(await launch(root, args, failing).done).toMatchObject({ code: 3 });
}

fixture('job-2', (root) => finishWithFailures(root, [...CRAWL, ...JOB]));
redisFixture('redis-crawl-2', (root, redis) => finishWithFailures(root, [...CRAWL, ...REDIS, ...redis]));
redisFixture('redis-crawl-3', (root, redis) => finishWithFailures(root, [...CRAWL, ...REDIS, ...redis]));

fixture('cache-1', async (root) => {
  const cached = [...CRAWL, ...set('HTTPCACHE_ENABLED=true', 'HTTPCACHE_DIR=cache')];
  await finish(root, [...cached, '-a', 'pages=3']);
  await finish(root, [...cached, ...set('HTTPCACHE_GZIP=true')]);
});
fixture('recording-1', (root) => finish(root, ['check', '--record']));

fixture('ledger-1', (root) => finish(root, [...CRAWL, '--index', 'site.sqlite']));
fixture('postgres-ledger-1', async (root) => {
  const url = await newDatabase();
  await finish(root, [...CRAWL, '--index', url]);
  const dump = execFileSync('pg_dump', ['--inserts', '--no-owner', url], { encoding: 'utf8' });
  // Comments, psql's own commands and the settings of one release of PostgreSQL.
  writeFileSync(join(root, 'site.sql'), dump.replace(/^(?:--.*|\\.*|SET .*)?\n/gm, ''));
});

fixture('history-1', (root) => finish(root, [...CRAWL, ...set('STATS_HISTORY=history.jsonl')]));
redisFixture('redis-history-1', (root, redis) => finish(root, [...CRAWL, ...redis, ...set('STATS_HISTORY=redis')]));

fixture('service-1', (root) => threeJobs(root, set('SERVER_DIR=server')));
redisFixture('redis-service-1', (root, redis) => threeJobs(root, [...redis, ...set('SERVER_DIR=server')]));

fixture('service-totals-1', async (root) => {
  const service = await serve(root, set('SERVER_DIR=server'), { env: { ...env, FAIL_AT: '2' } });
  await service.submit({ spider: 'shop', id: 'failing' });
  await service.finished('failing');
  await service.kill();
});

fixture('outbox-1', async (root) => {
  const { url } = await site({ '*': reply(503) });
  await finish(root, [...CRAWL, ...set(`ENDPOINT_URL=${url}/`, 'OUTBOX_DIR=outbox', 'OUTBOX_RETRY_TIMES=0')], 1);
  writeFileSync(join(root, 'endpoint.txt'), `${url}/`);
});
