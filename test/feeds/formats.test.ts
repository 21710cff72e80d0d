import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Request, Selector } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { folder, jsonLines, range, read, run } from '../support/crawling.js';
import { parquetRows, query, unzipped } from '../support/feeds.js';
import { site } from '../support/site.js';

const TYPED = { d: new Date(0), i: 2n ** 62n, s: new Set([1]), m: new Map([['k', 1]]), b: Buffer.from('hi') };
const write = (path, items, options = {}, settings = {}) =>
  run({ startRequests: () => items }, { FEEDS: { [path]: options }, ...settings });
const numbers = (count) => range(count).map((n) => ({ n }));

describe('XML', () => {
  test('is well-formed whatever the keys and characters, and is added to', async () => {
    const path = join(folder(), 'a.xml');
    await write(path, []);
    await write(path, [{ 'a b"': '<&>\0\ud800\r', 'x:y': null, xmlns: [1, { é: true }], 1: '' }]);
    await write(path, [TYPED]);
    expect(read(path).split('\n')).toEqual([
      '<?xml version="1.0" encoding="utf-8"?>',
      '<items>',
      '<item><field name="1"></field><field name="a b&quot;">&lt;&amp;&gt;\ufffd\ufffd&#13;</field><field name="x:y"/>' +
        '<field name="xmlns"><value>1</value><value><é>true</é></value></field></item>',
      '<item><d>1970-01-01T00:00:00.000Z</d><i>4611686018427387904</i><s><value>1</value></s><m><k>1</k></m><b>aGk=</b></item>',
      '</items>',
      '',
    ]);
    expect(new Selector(read(path), { type: 'xml' }).css('item').length).toBe(2);
  });

  test('of another shape is not added to', async () => {
    await expect(write(join(folder({ 'a.xml': '<rss></rss>' }), 'a.xml'), [])).rejects.toThrow(
      'does not end with </items>',
    );
  });
});

describe('SQLite', () => {
  test('gets a column for each field, with the types of its values', async () => {
    const path = join(folder(), 'a.sqlite');
    await write(path, [{}, { ...TYPED, n: 1, N: 1.5, _id: true, 'a"b': 'x' }]);
    const sql = 'SELECT d, CAST(i AS TEXT) AS i, s, m, hex(b) AS b, typeof(n) AS n, N_, _id_, "a""b" FROM items';
    const row = {
      d: '1970-01-01T00:00:00.000Z',
      i: '4611686018427387904',
      s: '[1]',
      m: '{"k":1}',
      b: '6869',
      n: 'integer',
      N_: 1.5,
      _id_: 1,
      'a"b': 'x',
    };
    expect(query(path, sql)).toEqual([expect.objectContaining({ d: null }), row]);
  });

  test('keeps fields that differ only in case apart', async () => {
    const path = join(folder(), 'a.db');
    await write(path, [{ Size: 'XL', size: 1 }, { size: 2 }]);
    expect(query(path, 'SELECT Size, size_ FROM items')).toEqual([
      { Size: 'XL', size_: 1 },
      { Size: null, size_: 2 },
    ]);
  });

  test('is added to, and overwriting replaces its one table', async () => {
    const path = join(folder(), 'a.db');
    for (const options of [{ table: 'other' }, { table: 'other' }, {}, { overwrite: true }])
      await write(path, numbers(2), options);
    expect(['other', 'items'].map((table) => query(path, `SELECT n FROM ${table}`).length)).toEqual([4, 2]);
  });
});

describe('Parquet', () => {
  test('gives each column the type that holds all its values', async () => {
    const path = join(folder(), 'a.parquet');
    await write(path, [{ ...TYPED, price: 1, mixed: 1, ok: true }, ...numbers(12_000), { price: 1.5, mixed: 'a' }]);
    const rows = await parquetRows(path);
    expect(rows[0]).toMatchObject({
      d: new Date(0),
      i: 2n ** 62n,
      s: [1],
      m: { k: 1 },
      price: 1,
      mixed: 1,
      ok: true,
      n: null,
    });
    expect([String(Buffer.from(rows[0].b)), rows.length, rows[12_000].n]).toEqual(['hi', 12_002, 11_999n]);
    expect(rows.at(-1)).toMatchObject({ price: 1.5, mixed: 'a' });
  });

  test('may be empty, and can only be replaced', async () => {
    const path = join(folder(), 'a.parquet');
    await write(path, []);
    expect(await parquetRows(path)).toEqual([]);
    await expect(write(path, numbers(1))).rejects.toThrow('cannot be added to');
    await write(path, numbers(1), { overwrite: true });
    expect(await parquetRows(path)).toHaveLength(1);
  });
});

test('gzip goes by the name, and such a file is added to like any other', async () => {
  const root = folder();
  for (const items of [[{ a: 1 }], [{ b: 2 }]])
    for (const name of ['a.json.gz', 'a.csv.gz']) await write(join(root, name), items);
  expect([JSON.parse(unzipped(`${root}/a.json.gz`)), unzipped(`${root}/a.csv.gz`)]).toEqual([
    [{ a: 1 }, { b: 2 }],
    'a,b\r\n1,\r\n,2\r\n',
  ]);
  expect(readdirSync(root).sort()).toEqual(['a.csv.gz', 'a.json.gz']);
});

test('batches are whole files, named by their number, the spider and the time', async () => {
  const root = folder();
  await write(`${root}/%(name)s/%(time)s-%(batch_id)03d.json`, numbers(7), { batchItemCount: 3 });
  const names = readdirSync(`${root}/test`).sort();
  expect(names.map((name) => name.replace(/^\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d/, ''))).toEqual([
    '-001.json',
    '-002.json',
    '-003.json',
  ]);
  expect(names.map((name) => JSON.parse(read(root, 'test', name)).length)).toEqual([3, 3, 1]);
});

describe('a job that is stopped', () => {
  const parse = function ({ url }) {
    this.crawler.engine.close();
    return [{ n: Number(url.at(-1)) }, ...(url.endsWith('0') ? [new Request('data:,1')] : [])];
  };
  const step = (root, name) =>
    run(
      { startUrls: ['data:,0'], parse },
      { JOBDIR: `${root}/job`, FEEDS: { [`${root}/${name}`]: { overwrite: true } } },
    );

  test('knows its feed by another spelling', async () => {
    const root = folder();
    for (const name of ['a.jsonl.gz', './a.jsonl.gz']) await step(root, name);
    expect(jsonLines(unzipped(`${root}/a.jsonl.gz`))).toEqual(numbers(2));
  });

  test('does not replace what another crawl has added since', async () => {
    const root = folder();
    await step(root, 'a.jsonl.gz');
    await write(`${root}/a.jsonl.gz`, [{ other: 1 }]);
    await expect(step(root, 'a.jsonl.gz')).rejects.toThrow('holds data that this crawl did not put there');
    expect(jsonLines(unzipped(`${root}/a.jsonl.gz`))).toEqual([{ n: 0 }, { other: 1 }]);
  });
});

test('no batch replaces a file unless it is to overwrite', async () => {
  const root = folder({ '2.jsonl': '{"old":1}\n' });
  const settings = { JOBDIR: `${root}/job` };
  await expect(write(`${root}/%(batch_id)d.jsonl`, numbers(2), { batchItemCount: 1 }, settings)).rejects.toThrow(
    'Move it away',
  );
  expect(read(root, '2.jsonl')).toBe('{"old":1}\n');
});

test('a filter and fields choose what each feed gets', async () => {
  const root = folder();
  const options = { itemFilter: ({ n }) => n % 2, fields: ['twice'] };
  await run(
    { startRequests: () => range(4).map((n) => ({ n, twice: 2 * n })) },
    { FEEDS: { [`${root}/a.jsonl`]: options, [`${root}/a.jsonl.gz`]: options } },
  );
  for (const text of [read(root, 'a.jsonl'), unzipped(`${root}/a.jsonl.gz`)])
    expect(jsonLines(text)).toEqual([{ twice: 2 }, { twice: 6 }]);
});

test("formats of the user's own write text, or whole files", async () => {
  class List {
    header = '<ul>';
    footer = '</ul>';
    encode = ({ n }) => `<li>${n}`;
  }
  class Sum {
    async writeFile(file, items) {
      let sum = 0;
      for await (const { n } of items()) sum += n;
      writeFileSync(file, String(sum));
    }
  }
  const root = folder();
  const settings = { FEED_EXPORTERS: { html: List, sum: Sum } };
  for (const name of ['a.html', 'a.html', 'a.sum']) await write(join(root, name), numbers(3), {}, settings);
  expect([read(root, 'a.html'), read(root, 'a.sum')]).toEqual([`<ul>${'<li>0<li>1<li>2'.repeat(2)}</ul>`, '3']);
});

test.each([
  ['a.jsonl', { batchItemCount: 2 }, 'needs %(batch_id)d'],
  ['%(nmae)s.jsonl', {}, 'has %(nmae)s'],
  ['text.sqlite', {}, 'file is not a database'],
  ['text.jsonl.gz', {}, 'Cannot open the feed'],
  ['text.sqlite/a.parquet', {}, 'Cannot open the feed'],
])('the feed %s with %j fails before the first request', async (name, options, message) => {
  const text = 'This is text, and not what its name says that it is.';
  const root = folder({ 'text.sqlite': text, 'text.jsonl.gz': text });
  const server = await site();
  await expect(run({ startUrls: [server.url] }, { FEEDS: { [join(root, name)]: options } })).rejects.toThrow(message);
  expect([server.connections, read(root, 'text.sqlite'), existsSync(join(root, 'a.jsonl'))]).toEqual([0, text, false]);
});
