import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folder, jsonLines, range, read, run } from '../support/crawling.js';
import { links, site } from '../support/site.js';

/** Writes items to a file that first holds `before`, and gives its text. */
async function write(name, items, { before, ...options } = {}) {
  const path = join(folder(before === undefined ? {} : { [name]: before }), name);
  await run({ startRequests: () => items }, { FEEDS: { [path]: options } });
  return read(path);
}

test('several feeds get every item, in folders that are made for them', async () => {
  const root = join(folder(), 'new');
  const items = range(1000).map((n) => ({ n, text: 'é' }));
  const FEEDS = Object.fromEntries(['a.json', 'a.jsonl', 'a.csv'].map((name) => [join(root, name), {}]));
  await run({ startRequests: () => items }, { FEEDS });
  expect(JSON.parse(read(root, 'a.json'))).toEqual(items);
  expect(jsonLines(read(root, 'a.jsonl'))).toEqual(items);
  expect(read(root, 'a.csv')).toBe(`n,text\r\n${items.map(({ n }) => `${n},é\r\n`).join('')}`);
});

describe('JSON', () => {
  test.each(['', '[]', '[\n]\n', '[{"n":0}]', '[\r\n  {"n": 0}\r\n]\r\n\r\n'])(
    'stays valid when added to %j',
    async (before) => {
      expect(JSON.parse(await write('a.json', [{ n: 1 }], { before }))).toEqual([
        ...JSON.parse(before || '[]'),
        { n: 1 },
      ]);
    },
  );

  test('is valid with no item, and is replaced on request', async () => {
    expect(await write('a.json', [], { before: '[{"old":1}]', overwrite: true })).toBe('[]\n');
  });

  test('keeps dates, big integers, sets, maps and bytes', async () => {
    const item = { d: new Date(0), i: 2n ** 64n, s: new Set([1]), m: new Map([['k', 1]]), b: Buffer.from('hi') };
    expect(jsonLines(await write('a.jsonl', [item]))).toEqual([
      { d: '1970-01-01T00:00:00.000Z', i: '18446744073709551616', s: [1], m: { k: 1 }, b: 'aGk=' },
    ]);
  });

  test('leaves out an item that it cannot hold, and says so', async () => {
    const path = join(folder(), 'a.json');
    const loop = {};
    loop.self = loop;
    const { errors } = await run({ startRequests: () => [loop, { n: 1 }] }, { FEEDS: { [path]: {} } });
    expect([JSON.parse(read(path)), errors]).toEqual([[{ n: 1 }], [expect.stringContaining('cannot be written')]]);
  });

  test('lines start on a line of their own', async () => {
    expect(await write('a.jl', [{ n: 1 }], { before: '{"n":0}' })).toBe('{"n":0}\n{"n":1}\n');
  });
});

describe('CSV', () => {
  test('quotes, joins lists, nests as JSON and defuses formulas', async () => {
    const item = { a: 'x,"y"\nz', b: ['p', 'q'], c: { k: 1 }, d: '=1+1', e: -5, f: null };
    expect(await write('a.csv', [item])).toBe(`a,b,c,d,e,f\r\n"x,""y""\nz","p,q","{""k"":1}",'=1+1,-5,\r\n`);
  });

  test('loses no field that comes late', async () => {
    expect(await write('a.csv', [{ a: 1 }, { b: 2 }])).toBe('a,b\r\n1,\r\n,2\r\n');
  });

  test("keeps an existing file's columns, delimiter and line ends", async () => {
    expect(await write('a.csv', [{ a: 1, b: 2 }], { before: '\ufeffb;a\n0;0' })).toBe('\ufeffb;a\n0;0\n2;1\n');
  });

  test('fills headings that were retyped, and passes over empty ones', async () => {
    const before = 'Name, price,\n0,0,\n';
    expect(await write('a.csv', [{ price: 2, name: 1 }], { before })).toBe(`${before}1,2,\n`);
  });

  test('takes its columns from fields', async () => {
    expect(await write('a.txt', [{ a: 1, b: 2 }], { format: 'csv', fields: ['c', 'a'] })).toBe('c,a\r\n,1\r\n');
  });
});

test.each([
  ['cut.json', 'does not hold a whole JSON array'],
  ['cut.json/a.json', 'Cannot open the feed'],
  ['a.xlsx', 'unknown format "xlsx"'],
  ['latin.jsonl', 'it is not UTF-8 text'],
])('the feed %s fails before the first request, and no file changes', async (name, message) => {
  const server = await site();
  const root = folder({ 'cut.json': '[{"n":', 'old.jsonl': '{}\n', 'latin.jsonl': Buffer.from('{"é":1}', 'latin1') });
  const FEEDS = { [`${root}/old.jsonl`]: { overwrite: true }, [`${root}/new.csv`]: {}, [`${root}/${name}`]: {} };
  await expect(run({ startUrls: [server.url] }, { FEEDS })).rejects.toThrow(message);
  expect([read(root, 'cut.json'), read(root, 'old.jsonl'), server.connections]).toEqual(['[{"n":', '{}\n', 0]);
  expect(existsSync(`${root}/new.csv`)).toBe(false);
});

test.runIf(existsSync('/dev/full'))('a write that fails stops the crawl, and other feeds end whole', async () => {
  const { url } = await site({ '*': ({ path }) => links(`${path}a`) });
  const path = join(folder(), 'a.json');
  const FEEDS = { '/dev/full': { format: 'jsonl' }, [path]: {} };
  await expect(run({ startUrls: [url] }, { FEEDS })).rejects.toThrow('Cannot write to the feed /dev/full: ENOSPC');
  expect(JSON.parse(read(path))[0]).toEqual({ path: '/' });
});
