// Feeds that more than one crawl or worker writes to.
import { appendFileSync, readdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Database } from '../../src/base/storage/database.js';
import { BIN, start, tscrapy } from '../support/command.js';
import { folder, jsonLines, range, read, run, until } from '../support/crawling.js';
import { query } from '../support/feeds.js';
import { numbersOf, shop, shopProject } from '../support/shop.js';
import { site } from '../support/site.js';

const giving = (items) => ({ startRequests: () => items });

/** Starts a crawl that gives `before`, and then waits to be told by `finish` what else to give. */
async function startHeld(settings, before = []) {
  let release;
  let isHeld = false;
  const later = new Promise((resolve) => (release = resolve));
  async function* startRequests() {
    yield* before;
    isHeld = true;
    yield* await later;
  }
  const done = run({ startRequests }, settings);
  await Promise.race([done, until(() => isHeld)]);
  const finish = (items = []) => {
    release(items);
    return done;
  };
  return { finish };
}

describe('a file that only one crawl can write', () => {
  test.each([
    ['a.json', {}],
    ['a.csv', { overwrite: true }],
    ['a.xml', {}],
    ['a.jsonl.gz', {}],
    ['a.parquet', { overwrite: true }],
    ['a.sqlite', { overwrite: true }],
    ['%(batch_id)d.jsonl', { batchItemCount: 5, overwrite: true }],
  ])('%s is refused to a second crawl before its first request', async (name, options) => {
    const root = folder();
    const settings = { FEEDS: { [join(root, name)]: options } };
    const server = await site();
    const first = await startHeld(settings);
    await expect(run({ startUrls: [server.url] }, settings)).rejects.toThrow('another crawl is writing to it');
    expect(server.connections).toBe(0);
    expect((await first.finish([{ n: 1 }])).log).toContainEqual(expect.stringContaining('Wrote 1 item'));
    expect(readdirSync(root)).toHaveLength(1);
  });

  test('may have the time of a batch in its name, which is the same for crawls that start in one second', async () => {
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => vi.useRealTimers());
    vi.setSystemTime(0);
    const root = folder();
    const settings = {
      FEEDS: { [join(root, '%(batch_time)s-%(batch_id)d.jsonl')]: { batchItemCount: 5, overwrite: true } },
    };
    const first = await startHeld(settings);
    await expect(run(giving([{ n: 9 }]), settings)).rejects.toThrow('another crawl is writing to it');
    await first.finish([{ n: 1 }]);
    await expect(run(giving([{ n: 9 }]), settings)).rejects.toThrow('holds data that this crawl did not put there');
    expect(readdirSync(root).map((name) => read(root, name))).toEqual(['{"n":1}\n']);
  });

  test('is the same file through a link', async () => {
    const root = folder();
    const first = await startHeld({ FEEDS: { [join(root, 'a.json')]: {} } });
    symlinkSync('a.json', join(root, 'link.json'));
    await expect(run({}, { FEEDS: { [join(root, 'link.json')]: {} } })).rejects.toThrow('another crawl');
    await first.finish();
  });

  test('stops its crawl when another program adds to it, and keeps what that has added', async () => {
    const path = join(folder(), 'a.csv');
    const first = await startHeld({ FEEDS: { [path]: {} } });
    appendFileSync(path, 'mine\n');
    await expect(first.finish([{ n: 1 }])).rejects.toThrow('another program has written to it');
    expect(read(path)).toBe('mine\n');
  });
});

test.each(['a.jsonl', 'a.csv'])('a crawl stops when an editor has replaced %s', async (name) => {
  const root = folder({ saved: '' });
  const path = join(root, name);
  const first = await startHeld({ FEEDS: { [path]: {} } });
  renameSync(join(root, 'saved'), path);
  await expect(first.finish([{ n: 1 }])).rejects.toThrow('another program has replaced or removed it');
});

test('a SQLite table is shared by crawls that add to it, and another table can be replaced meanwhile', async () => {
  const path = join(folder(), 'a.sqlite');
  const first = await startHeld({ FEEDS: { [path]: {} } });
  await run(giving([{ n: 1 }]), { FEEDS: { [path]: {} } });
  await run(giving([{ n: 9 }]), { FEEDS: { [path]: { table: 'other', overwrite: true } } });
  await expect(run({}, { FEEDS: { [path]: { overwrite: true } } })).rejects.toThrow('another crawl is writing to it');
  await first.finish([{ n: 2 }]);
  expect(numbersOf(query(path, 'SELECT n FROM items'))).toEqual([1, 2]);
});

test('a crawl starts while a SQLite file is being written, and waits for that writer without blocking it', async () => {
  const path = join(folder(), 'a.sqlite');
  const other = new Database(path);
  other.exec('CREATE TABLE mine (n); BEGIN EXCLUSIVE');
  const first = await startHeld({ FEEDS: { [path]: {} } });
  const exec = vi.spyOn(Database.prototype, 'exec');
  onTestFinished(() => exec.mockRestore());
  const done = first.finish([{ n: 1 }]);
  await until(() => exec.mock.results.some(({ type }) => type === 'throw'));
  other.close();
  await done;
  expect(numbersOf(query(path, 'SELECT n FROM items'))).toEqual([1]);
});

describe('a jsonl file', () => {
  test('gets every line of crawls that add to it at once', async () => {
    const root = shopProject();
    const server = await shop(300);
    const args = ['crawl', 'shop', '-a', `startUrls=${server.url}/0`, '-o', 'a.jsonl'];
    const stores = [[], ['-s', 'JOBDIR=job'], ['--workers', '2']];
    const results = await Promise.all(stores.map((store) => tscrapy(root, ...args, ...store)));
    expect(results.map(({ code }) => code)).toEqual([0, 0, 0]);
    expect(numbersOf(jsonLines(read(root, 'a.jsonl')))).toEqual(range(300).flatMap((n) => [n, n, n]));
    expect(readdirSync(root).filter((name) => name.endsWith('.lock'))).toEqual([]);
  });

  test('is not overwritten under a crawl that adds to it, nor is any other feed', async () => {
    const root = folder({ 'b.csv': 'n\n0\n' });
    const path = join(root, 'a.jsonl');
    const first = await startHeld({ FEEDS: { [path]: {} } }, [{ n: 1 }]);
    const FEEDS = { [join(root, 'b.csv')]: { overwrite: true }, [path]: { overwrite: true } };
    await expect(run(giving([{ n: 9 }]), { FEEDS })).rejects.toThrow(/Cannot overwrite .* another crawl is writing/);
    await first.finish([{ n: 2 }]);
    expect(read(path)).toBe('{"n":1}\n{"n":2}\n');
    expect(read(root, 'b.csv')).toBe('n\n0\n');
  });

  test('can be added to while the crawl that has overwritten it runs', async () => {
    const path = join(folder({ 'a.jsonl': '{"n":0}\n' }), 'a.jsonl');
    const first = await startHeld({ FEEDS: { [path]: { overwrite: true } } });
    await run(giving([{ n: 1 }]), { FEEDS: { [path]: {} } });
    await first.finish([{ n: 2 }]);
    expect(read(path)).toBe('{"n":1}\n{"n":2}\n');
  });

  test('gets a new line after one that a killed writer has left unfinished', async () => {
    const path = join(folder(), 'a.jsonl');
    const first = await startHeld({ FEEDS: { [path]: {} } }, [{ n: 1 }]);
    await until(() => read(path) !== '');
    appendFileSync(path, '{"n":');
    const { warnings } = await first.finish([{ n: 2 }]);
    expect(read(path)).toBe('{"n":1}\n{"n":\n{"n":2}\n');
    expect(warnings).toEqual([expect.stringContaining('an unfinished line, which ends at byte 13')]);
  });

  test('can be added to though a kill has cut an earlier line inside a character', async () => {
    const cut = Buffer.from('{"text":"€').subarray(0, -1);
    const path = join(folder({ 'a.jsonl': Buffer.concat([cut, Buffer.from('\n{"n":1}\n')]) }), 'a.jsonl');
    await run(giving([{ n: 2 }]), { FEEDS: { [path]: {} } });
    expect(read(path).split('\n').slice(1)).toEqual(['{"n":1}', '{"n":2}', '']);
  });

  test('is written on after its lock file has been removed', async () => {
    const root = folder();
    const first = await startHeld({ FEEDS: { [join(root, 'a.jsonl')]: {} } }, [{ n: 1 }]);
    rmSync(join(root, '.a.jsonl.lock'));
    await first.finish([{ n: 2 }]);
    expect(read(root, 'a.jsonl')).toBe('{"n":1}\n{"n":2}\n');
  });

  test.runIf(process.platform !== 'win32')('loses only the part of a write that meets a full disk', async () => {
    const spider = `import { appendFileSync } from 'node:fs';
      import { Spider } from 'tscrapy';
      export default class extends Spider {
        name = 'large';
        startRequests() {
          appendFileSync('a.jsonl', '{"other":1}\\n');
          return { text: 'x'.repeat(400_000) };
        }
      }`;
    const root = folder({ 'large.mjs': spider, 'a.jsonl': '{"old":1}\n' });
    const likeWindows = new URL('../support/windows-truncate.mjs', import.meta.url).href;
    const command = [process.execPath, '--import', likeWindows, BIN, 'crawl', 'large.mjs'];
    const limited = (...feed) =>
      start('sh', ['-c', 'ulimit -f 200; exec "$@"', 'sh', ...command, ...feed], { cwd: root });
    expect(await limited('-o', 'a.jsonl').done).toMatchObject({ code: 1, stderr: expect.stringContaining('EFBIG') });
    expect(read(root, 'a.jsonl')).toBe('{"old":1}\n{"other":1}\n');
    expect(await limited('-O', 'a.jsonl').done).toMatchObject({ code: 1, stderr: expect.stringContaining('EFBIG') });
    expect(read(root, 'a.jsonl')).toBe('{"other":1}\n');
  });
});

test.each(['a.jsonl', 'a.json'])('%s is written with a warning where it cannot be locked', async (name) => {
  const root = folder({ [`.${name}.lock/in-the-way`]: '' });
  const { warnings } = await run(giving([{ n: 1 }]), { FEEDS: { [join(root, name)]: { overwrite: true } } });
  expect(warnings).toEqual([expect.stringMatching(/^Cannot lock .*Let no other crawl write to it\.$/)]);
  expect(read(root, name)).toContain('{"n":1}');
});

test('a spool is trimmed as its batches are made', async () => {
  const root = folder();
  const JOBDIR = join(root, 'job');
  const FEEDS = { [join(root, '%(batch_id)d.jsonl')]: { batchItemCount: 10 } };
  const crawl = await startHeld({ JOBDIR, FEEDS }, []);
  const spool = join(
    JOBDIR,
    readdirSync(JOBDIR).find((name) => name.startsWith('spool')),
  );
  await crawl.finish(range(95).map((n) => ({ n })));
  expect(range(10).flatMap((index) => jsonLines(read(root, `${index + 1}.jsonl`)))).toHaveLength(95);
  const itemFiles = readdirSync(spool).filter((name) => name.startsWith('items'));
  expect(itemFiles.map((name) => read(spool, name))).toEqual(['']);
});
