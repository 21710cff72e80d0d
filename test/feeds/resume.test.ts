// What a job does with the bytes that follow its last checkpoint.
import { appendFileSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { Request, Selector } from 'tscrapy';
import { describe, expect, test, vi } from 'vitest';
import { SqliteScheduler } from '../../src/scheduler/sqlite/sqlite-scheduler.js';
import { folder, jsonLines, read, run } from '../support/crawling.js';

const READERS = {
  jsonl: (text) => jsonLines(text).map(({ n }) => n),
  json: (text) => JSON.parse(text).map(({ n }) => n),
  csv: (text) => parse(text, { columns: true }).map(({ n }) => Number(n)),
  xml: (text) => new Selector(text, { type: 'xml' }).css('items > item > n::text').getAll().map(Number),
};

const itemsOf = (numbers) => numbers.map((n) => ({ n, text: 'é' }));

/** Leaves a job as a kill does that comes after the `numbers` are written, and before their checkpoint. */
async function killedJob(format, numbers = [1, 2, 2, 3]) {
  const root = folder();
  const path = join(root, `a.${format}`);
  const FEEDS = { [path]: {} };
  await run({ startRequests: () => itemsOf([0]) }, { FEEDS });
  const sizeBefore = statSync(path).size;
  const settings = { JOBDIR: join(root, 'job'), FEEDS };
  const confirm = SqliteScheduler.prototype.confirmItems;
  const spy = vi.spyOn(SqliteScheduler.prototype, 'confirmItems').mockImplementation(function (checkpoints) {
    if (statSync(path).size > sizeBefore) return Promise.reject(new Error('killed'));
    return confirm.call(this, checkpoints);
  });
  const spider = { startRequests: () => new Request('data:,'), parse: () => itemsOf(numbers) };
  await expect(run(spider, settings)).rejects.toThrow('killed');
  spy.mockRestore();
  return {
    path,
    sizeBefore,
    resume: () => run(spider, settings),
    addByOtherCrawl: (others) => run({ startRequests: () => itemsOf(others) }, { FEEDS }),
    numbers: () => READERS[format](read(path)),
  };
}

describe.each(Object.keys(READERS))('a killed job with a %s file', (format) => {
  test('writes nothing twice', async () => {
    const job = await killedJob(format);
    const whole = read(job.path);
    expect((await job.resume()).warnings).toEqual([]);
    expect(job.numbers()).toEqual([0, 1, 2, 2, 3]);
    expect(read(job.path)).toBe(whole);
  });

  test.each([1, 2, 9, 14, 22])('completes a write that lacks its last %i bytes', async (missing) => {
    const job = await killedJob(format);
    const whole = readFileSync(job.path);
    truncateSync(job.path, whole.length - missing);
    expect((await job.resume()).warnings).toEqual([]);
    expect(read(job.path)).toBe(String(whole));
  });

  test("keeps another crawl's items, and has each of its own once", async () => {
    const job = await killedJob(format);
    await job.addByOtherCrawl([8, 9]);
    await job.resume();
    expect(job.numbers()).toEqual([0, 1, 2, 2, 3, 8, 9]);
  });

  test("writes what it had not, after another crawl's items", async () => {
    const job = await killedJob(format);
    writeFileSync(job.path, '');
    await job.addByOtherCrawl([0, 1, 2]);
    await job.addByOtherCrawl([8, 9]);
    await job.resume();
    expect(job.numbers()).toEqual([0, 1, 2, 8, 9, 2, 3]);
  });
});

test("a job finds its lines between other crawls', over more than one page of its store", async () => {
  const numbers = Array.from({ length: 2500 }, (_, index) => 1 + (index % 700));
  const job = await killedJob('jsonl', numbers);
  const [first, ...written] = read(job.path).trimEnd().split('\n');
  const mixed = written.slice(0, 900).flatMap((line) => [line, '{"n":-1}']);
  writeFileSync(job.path, `${[first, ...mixed].join('\n')}\n`);
  await job.resume();
  expect(job.numbers().filter((n) => n > 0)).toEqual(numbers);
  expect(job.numbers().filter((n) => n < 0)).toHaveLength(900);
});

test('a job refuses a file that someone has made invalid, changes nothing, and names the way out', async () => {
  const job = await killedJob('json');
  appendFileSync(job.path, 'a note');
  const before = read(job.path);
  const { message } = await job.resume().catch((error) => error);
  expect(read(job.path)).toBe(before);
  truncateSync(job.path, Number(/Remove what follows its first (\d+) bytes/.exec(message)[1]));
  await job.resume();
  expect(job.numbers()).toEqual([0, 1, 2, 2, 3]);
});
