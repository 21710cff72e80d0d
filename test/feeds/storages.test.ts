import { readdirSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { Selector } from 'tscrapy';
import { expect, test } from 'vitest';
import { launch, tscrapy } from '../support/command.js';
import { folder, jsonLines, range, read, run, until } from '../support/crawling.js';
import { parquetRows, query, unzipped } from '../support/feeds.js';
import { hasRedis, redisServer } from '../support/redis.js';
import { s3Server } from '../support/s3.js';
import { numbersOf, randomFrom, setting, shop, shopProject } from '../support/shop.js';
import { inTurn, reply, site } from '../support/site.js';

const giving = (items) => ({ startRequests: () => items });

test('feeds go to S3, in batches, and in parts when they are large', async () => {
  const s3 = await s3Server();
  const items = range(3).map((n) => ({ n, text: 'x'.repeat(3e6) }));
  const FEEDS = {
    's3://bucket/%(name)s/all.json': {},
    's3://bucket/%(batch_id)d.csv': { batchItemCount: 2, fields: ['n'] },
  };
  const { stats } = await run(giving(items), { ...s3.settings, FEEDS });
  expect(JSON.parse(await s3.get('test/all.json'))).toEqual(items);
  expect([String(await s3.get('1.csv')), String(await s3.get('2.csv'))]).toEqual(['n\r\n0\r\n1\r\n', 'n\r\n2\r\n']);
  expect(stats['feedexport/success_count/S3FeedStorage']).toBe(3);
});

test('a failed upload keeps the local file and says where it is', async () => {
  const { settings } = await s3Server();
  const store = await site({ '*': inTurn('', reply(403, '<Error><Code>AccessDenied</Code></Error>')) });
  const FEEDS = { 's3://bucket/a.jsonl': {} };
  const { message } = await run(giving([{ n: 1 }]), { ...settings, AWS_ENDPOINT_URL: store.url, FEEDS }).catch(
    (error) => error,
  );
  const [, kept] = /^Cannot upload the feed s3:\/\/bucket\/a.jsonl: .* It is kept in (.+)\.$/.exec(message);
  expect(read(kept)).toBe('{"n":1}\n');
  rmSync(dirname(kept), { recursive: true });
});

test('a job whose upload has failed tries it again', async () => {
  const stored = [];
  const flaky = { store: (file) => (stored.push(read(file)) === 1 ? Promise.reject(new Error('down')) : undefined) };
  const settings = { JOBDIR: folder(), FEED_STORAGES: { mem: flaky }, FEEDS: { 'mem://a.jsonl': {} } };
  await expect(run(giving([{ n: 1 }]), settings)).rejects.toThrow('down');
  await run(giving([{ n: 1 }]), settings);
  expect(stored).toEqual(['{"n":1}\n', '{"n":1}\n']);
});

test('an unknown scheme is refused', async () => {
  await expect(run({}, { FEEDS: { 'ftp://ann:pw@host.test/a.json': {} } })).rejects.toThrow(
    'ftp://ann:***@host.test/a.json has the scheme "ftp"',
  );
});

test('stopped and killed, a job still gives every format each item once', async () => {
  const server = await shop(600, 10);
  const root = shopProject();
  const random = randomFrom(5);
  const FEEDS = {
    'a.xml': {},
    'a.sqlite': {},
    'a.parquet': {},
    'a.jsonl.gz': {},
    'timed/%(time)s.jsonl': {},
    'parts/%(time)s-%(batch_id)d.json': { batchItemCount: 40 },
  };
  const args = ['crawl', 'shop', '-a', `startUrls=${server.url}/0`, ...setting({ JOBDIR: 'job', FEEDS })];
  for (const signal of ['SIGKILL', 'SIGTERM', 'SIGKILL', 'SIGKILL']) {
    const enough = server.requests.length + 20 + random(100);
    const { child, done } = launch(root, args);
    await until(() => server.requests.length >= enough);
    child.kill(signal);
    await done;
  }
  expect((await tscrapy(root, ...args)).code).toBe(0);
  const [timed, ...others] = readdirSync(`${root}/timed`);
  const all = [
    new Selector(read(root, 'a.xml'), { type: 'xml' }).css('item > n::text').map((n) => ({ n: n.get() })),
    query(`${root}/a.sqlite`, 'SELECT n FROM items'),
    await parquetRows(`${root}/a.parquet`),
    jsonLines(unzipped(`${root}/a.jsonl.gz`)),
    jsonLines(read(root, 'timed', timed)),
    readdirSync(`${root}/parts`)
      .filter((name) => name.endsWith('.json'))
      .flatMap((name) => JSON.parse(read(root, 'parts', name))),
  ];
  expect([others, all.map(numbersOf)]).toEqual([[], Array(6).fill(range(600))]);
});

test.runIf(hasRedis)(
  "a worker that is killed leaves its spool to the next, and no worker replaces another's file",
  async () => {
    const { url } = await redisServer();
    const server = await shop(200, 10);
    const root = shopProject();
    const args = [
      'crawl',
      'shop',
      '-a',
      `startUrls=${server.url}/0`,
      '--redis',
      url,
      '-s',
      'SCHEDULER_LEASE_TIMEOUT=1',
      '-o',
    ];
    expect(await tscrapy(root, ...args, 'a.jsonl.gz')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('needs %(run_id)s'),
    });
    const { child, done } = launch(root, [...args, 'out/%(run_id)s.jsonl.gz']);
    await until(() => server.requests.length > 100);
    child.kill('SIGKILL');
    await done;
    await tscrapy(root, ...args, 'out/%(run_id)s.jsonl.gz');
    const items = readdirSync(`${root}/out`).flatMap((name) => jsonLines(unzipped(`${root}/out/${name}`)));
    expect([...new Set(numbersOf(items))]).toEqual(range(200));
  },
);
