import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import Libsql from 'libsql';
import { SearchReader } from 'tscrapy';
import { expect, test } from 'vitest';
import { folder, range, run } from '../../support/crawling.js';
import { sql } from '../../support/postgres.js';
import { freePort } from '../../support/site.js';
import { changingSite, overBothStores, pathsOf, search } from '../../support/sites.js';

const index = (SEARCH_INDEX, items) => run({ startRequests: () => items }, { SEARCH_INDEX });
const at = (path, fields) => ({ url: `https://a.example${path}`, ...fields });
const ranked = async (...args) => (await search(...args)).map(({ url }) => new URL(url).pathname);

function inFile(path, text) {
  const db = new Libsql(path);
  db.exec(text);
  db.close();
}

overBothStores((newStore) => {
  const isFile = (store) => !store.startsWith('postgres');

  test('a title weighs more than a heading, and a heading more than the text', async () => {
    const store = await newStore();
    await index(store, [
      at('/text', { title: 'One', headings: ['Other'], text: 'walrus and so on' }),
      at('/heading', { title: 'Two', headings: ['Walrus'], text: 'other and so on' }),
      at('/long', { title: 'The walrus and many other animals', headings: ['Other'], text: 'other and so on' }),
      at('/title', { title: 'Walrus', headings: ['Other'], text: 'other and so on' }),
      ...range(6).map((n) => at(`/${n}`, { title: 'None', text: 'nothing' })),
    ]);
    expect(await ranked(store, 'walrus')).toEqual(['/title', '/long', '/heading', '/text']);
    expect(await ranked(store, 'walrus', { limit: 1 })).toEqual(['/title']);
  });

  test('a match has all the words, in any case, ending or accent, and quotes make a phrase', async () => {
    const store = await newStore();
    await index(store, [
      at('/a', { text: 'The Café vacuums postgresql.conf with pg_dump\0 \ud800 Привет がくせい ﬁn Việt' }),
      at('/b', { text: 'dump the pg café' }),
    ]);
    for (const words of ['cafe VACUUMING', 'conf', 'pg_dump', '"the café"', 'привет', 'がくせい', 'viet', 'ﬁn'])
      expect(await ranked(store, words), words).toEqual(['/a']);
    expect(await ranked(store, 'the dump')).toHaveLength(2);
    expect(await search(store, 'dump walrus')).toEqual([]);
  });

  test('a snippet shows the words in their place', async () => {
    const store = await newStore();
    const filler = 'lorem ipsum '.repeat(100);
    await index(store, [at('/', { title: 'T', text: `grey ${filler}two grey herons\nwaded ${filler}` })]);
    const [hit] = await search(store, 'heron grey');
    expect(hit).toEqual({
      url: 'https://a.example/',
      title: 'T',
      snippet: expect.stringMatching(/^….* grey herons waded .*…$/),
    });
    expect(hit.snippet.length).toBeLessThan(210);
  });

  test('no query is a syntax error', async () => {
    const store = await newStore();
    await index(store, [at('/', { text: 'walrus' })]);
    const reader = await SearchReader.open(store);
    const pieces = fc.constantFrom(
      ...`" ' ( ) * : ^ & | ! \\ <-> - + { } AND OR NOT NEAR title walrus \0 \u0301 ² 〇 1e5`.split(' '),
      ' ',
    );
    const query = fc.array(fc.oneof(pieces, fc.string({ unit: 'binary' }))).map((parts) => parts.join(''));
    const answers = async (words) => Array.isArray(await reader.search(words));
    await fc.assert(fc.asyncProperty(query, answers), {
      numRuns: 400,
      examples: [[''], ['x'.repeat(9000)], ['a '.repeat(9000)]],
    });
    expect(await reader.search('"walrus (')).toHaveLength(1);
    await reader.close();
  });

  test('a site is a domain with its subdomains, and may have a port and a path', async () => {
    const store = await newStore();
    const hosts = ['gsa.gov/0', 'www.gsa.gov/docs/1', 'a.b.gsa.gov:8080/2', 'gsa.gov/docs-old/3'];
    const others = ['notgsa.gov/4', 'gsa-x.gov/5', 'gsa.gov.example/6', 'gsab.gov/7'];
    await index(
      store,
      [...hosts, ...others].map((rest) => ({ url: `https://${rest}`, text: 'walrus' })),
    );
    const found = async (site) =>
      (await ranked(store, 'walrus', { site }))
        .map((path) => path.at(-1))
        .sort()
        .join('');
    expect(await Promise.all(['GSA.gov', 'www.gsa.gov', 'gsa.gov/docs', 'gsa.gov:8080', 'gov'].map(found))).toEqual([
      '0123',
      '1',
      '1',
      '2',
      '0123457',
    ]);
  });

  test("any spider's items are indexed under their page or their own url, and go with that page", async () => {
    const pages = { '/': 'walrus heron otter' };
    const { url } = await changingSite(pages);
    const SEARCH_INDEX = await newStore();
    const parse = ({ text }) =>
      text.split(' ').flatMap((word) => [{ said: { word } }, { url: `/${word}`, name: word }]);
    await run({ startUrls: [url], parse }, { SEARCH_INDEX });
    expect(pathsOf(await search(SEARCH_INDEX, 'walrus otter'))).toEqual(['/']);
    expect(await ranked(SEARCH_INDEX, 'heron')).toEqual(['/heron', '/']);
    pages['/'] = 'walrus';
    await run({ startUrls: [url], parse }, { SEARCH_INDEX, RECRAWL_AFTER: 0 });
    expect([await ranked(SEARCH_INDEX, 'heron'), await ranked(SEARCH_INDEX, 'walrus')]).toEqual([[], ['/walrus', '/']]);
  });

  test('a page with more words than PostgreSQL takes is indexed by its start', async () => {
    const store = await newStore();
    await index(store, [
      at('/', {
        text: `walrus ${range(300_000)
          .map((n) => n.toString(36))
          .join(' ')}`,
      }),
    ]);
    expect(await ranked(store, 'walrus')).toEqual(['/']);
  });

  test('among more matches than are scored, a title and a heading are still found', async () => {
    const store = await newStore();
    const { url } = await changingSite({ '/': 'a' });
    const items = range(5200).map((n) => at(`/${n}`, { text: 'walrus' }));
    const parse = () => [...items, at('/z1', { title: 'Walrus' }), at('/z2', { headings: ['Walrus'] })];
    await run({ startUrls: [url], parse }, { SEARCH_INDEX: store });
    expect(await ranked(store, 'walrus', { limit: 2 })).toEqual(['/z1', '/z2']);
  });

  test('a store that has no index, or a newer format, is refused by name and with no password', async () => {
    const store = await newStore();
    await expect(search(store, 'a')).rejects.toThrow(/Cannot open the store .* tscrapy crawl --index/);
    await index(store, []);
    if (isFile(store)) inFile(store, 'PRAGMA user_version = 2');
    else await sql(store, 'UPDATE tscrapy_format SET version = 2');
    for (const open of [() => index(store, []), () => search(store, 'a')]) {
      const { message } = await open().catch((error) => error);
      expect(message).toMatch(/has format 2, and this tscrapy reads up to format 1/);
      expect(message).not.toContain('hunter2');
    }
  });

  test("another program's tables are left alone", async () => {
    const store = await newStore();
    if (isFile(store)) inFile(store, 'CREATE TABLE pages (a)');
    else await sql(store, 'CREATE TABLE tscrapy_pages (a text)');
    await expect(index(store, [])).rejects.toThrow(/Name another/);
  });

  test('a write that fails ends the crawl, and its page is fetched again', async () => {
    const store = await newStore();
    const { url } = await changingSite({ '/': 'a' });
    const exec = (text) => (isFile(store) ? inFile(store, text) : sql(store, text));
    const table = isFile(store) ? 'documents' : 'tscrapy_documents';
    await index(store, []);
    await exec(`ALTER TABLE ${table} RENAME TO away`);
    await expect(run({ startUrls: [url] }, { SEARCH_INDEX: store })).rejects.toThrow(/Cannot write to the store/);
    await exec(`ALTER TABLE away RENAME TO ${table}`);
    expect((await run({ startUrls: [url] }, { SEARCH_INDEX: store })).items).toHaveLength(1);
  });
});

test('a file that is no database is refused and unchanged', async () => {
  const file = join(folder({ 'items.csv': 'url,title\n'.repeat(200) }), 'items.csv');
  await expect(index(file, [])).rejects.toThrow(/it is not a SQLite file/);
  expect(readFileSync(file, 'utf8')).toBe('url,title\n'.repeat(200));
});

test('a database that cannot be reached is named without its password', async () => {
  const port = await freePort();
  const { message } = await search(`postgres://me:hunter2@127.0.0.1:${port}/db?password=hunter2`, 'a').catch((e) => e);
  expect(message).toMatch(`Cannot open the store postgres://127.0.0.1:${port}/db: connect ECONNREFUSED`);
  expect(message).not.toContain('hunter2');
});
