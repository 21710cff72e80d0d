import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CloseSpider, Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { Database } from '../../../src/base/storage/database.js';
import { folder, jsonLines, range, read, run } from '../../support/crawling.js';
import { links, reply, site } from '../../support/site.js';

function newJob(feed = 'a.jsonl') {
  const root = folder();
  const JOBDIR = join(root, 'job');
  const path = join(root, feed);
  return { file: join(JOBDIR, 'job.sqlite'), path, settings: { JOBDIR, FEEDS: { [path]: { overwrite: true } } } };
}

test('a job that was stopped goes on with its cookies, stats and state, and then says that it is finished', async () => {
  const { url, requests } = await site({ '/': reply(200, links('/a'), { 'Set-Cookie': 'id=1' }), '/a': '' });
  const { path, settings } = newJob('a.json');
  const spider = {
    startUrls: [url],
    *parse(response) {
      (this.state.seen ??= new Set()).add(response.address.pathname);
      yield* [{ pages: this.state.seen }, ...response.followAll(response.css('a'))];
      if (this.state.seen.size === 1) throw new CloseSpider('paused');
    },
  };
  expect((await run(spider, settings)).reason).toBe('paused');
  const { stats } = await run(spider, settings);
  expect([stats.item_scraped_count, stats.finish_reason, requests[1].headers.cookie]).toEqual([2, 'finished', 'id=1']);
  const text = read(path);
  expect(JSON.parse(text)).toEqual([{ pages: ['/'] }, { pages: ['/', '/a'] }]);

  const again = await run(spider, settings);
  expect([again.warnings, requests.length, read(path)]).toEqual([
    [expect.stringContaining('is finished'), expect.stringContaining('Kept for a retry: 1')],
    2,
    text,
  ]);
});

test('a run that has only a failure left to do has not failed', async () => {
  const { url } = await site({ '/': () => links('/gone') });
  const { settings } = newJob();
  const parse = function (response) {
    this.crawler.engine.close();
    return response.follow('/gone');
  };
  await run({ startUrls: [url], parse }, settings);
  expect(await run({ startUrls: [url] }, settings)).toMatchObject({
    allFailed: false,
    status: { failed: 1, succeeded: 0 },
  });
});

test("a callback's output may be far larger than one commit", async () => {
  const { path, settings } = newJob();
  const parse = ({ url }) =>
    url === 'data:,' ? range(3000).flatMap((n) => [{ n }, new Request(`data:,${n % 10}`)]) : [];
  const { status } = await run({ startUrls: ['data:,'], parse }, settings);
  expect(status).toMatchObject({ succeeded: 11, drops: { duplicate: 2990 } });
  expect(jsonLines(read(path)).map(({ n }) => n)).toEqual(range(3000));
});

test.each(['a.jsonl', 'a.csv'])('%s is the same with and without JOBDIR', async (feed) => {
  class Price {
    amount = NaN;
    toJSON = undefined;
  }
  const item = {
    a: undefined,
    b: new Date(0),
    c: new Set([1]),
    d: [1, 2],
    e: new Price(),
    f: new URL('http://a.test'),
    g: 1n,
  };
  const stored = newJob(feed);
  const plain = newJob(feed);
  await run({ startRequests: () => item }, stored.settings);
  await run({ startRequests: () => item }, { ...plain.settings, JOBDIR: null });
  expect(read(stored.path)).toBe(read(plain.path));
});

test('a request that cannot be stored is reported and dropped, and the crawl goes on', async () => {
  const startRequests = () => [new Request('data:,a', { callback: () => {} }), new Request('data:,b')];
  const { errors, drops, items } = await run({ startRequests }, newJob().settings);
  expect(errors).toEqual([
    expect.stringMatching(/^Spider "test": GET data:,a cannot be stored in JOBDIR: its callback/),
  ]);
  expect([drops, items.length]).toEqual([[[',a', 'unstorable']], 1]);
});

test('a state that cannot be stored fails the crawl by its field', async () => {
  const startRequests = function () {
    this.state.hook = () => {};
  };
  await expect(run({ startRequests }, newJob().settings)).rejects.toThrow('spider.state.hook is an anonymous function');
});

const overwrite = (start, end) => (file) => writeFileSync(file, readFileSync(file).fill(0xee, start, end));
const execute = (sql) => (file) => {
  const db = new Database(file);
  db.exec(`${sql}; PRAGMA wal_checkpoint(TRUNCATE)`);
  db.close();
};

test.each([
  ['belongs to spider "other", not "test"', execute(`UPDATE job SET value = '"other"' WHERE name = 'spider'`)],
  ['has format 3, and this tscrapy reads up to format 2', execute('PRAGMA user_version = 3')],
  ['is damaged (job.sqlite is empty)', (file) => writeFileSync(file, '')],
  ['is damaged', overwrite(0, 100)],
  ['is damaged', overwrite(5 * 4096, 7 * 4096)],
  ['is damaged', (file) => writeFileSync(file, readFileSync(file).subarray(0, 6 * 4096))],
])('a job that %s is refused, and nothing changes: %$', async (message, harm) => {
  const { file, path, settings } = newJob();
  const spider = { startUrls: ['data:,'], parse: () => [{ n: 1 }, Promise.reject(new CloseSpider())] };
  await run(spider, settings);
  // A copy, since this process may still have the first file's pages in a cache.
  const JOBDIR = folder({ 'job.sqlite': readFileSync(file) });
  harm(join(JOBDIR, 'job.sqlite'));
  const before = readFileSync(join(JOBDIR, 'job.sqlite'));
  await expect(run(spider, { ...settings, JOBDIR })).rejects.toThrow(message);
  expect([readFileSync(join(JOBDIR, 'job.sqlite')).equals(before), read(path)]).toEqual([true, '{"n":1}\n']);
});

test("Scrapy's job, a file in the folder's place, and a second store are refused", async () => {
  const root = folder({ 'requests.seen': '' });
  await expect(run({}, { JOBDIR: root })).rejects.toThrow("is a job of Scrapy's");
  await expect(run({}, { JOBDIR: join(root, 'requests.seen') })).rejects.toThrow('Cannot use the job in');
  await expect(run({}, { JOBDIR: root, SCHEDULER: 'RedisScheduler' })).rejects.toThrow('A crawl has one store');
});
