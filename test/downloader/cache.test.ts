import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { DummyPolicy, Request } from 'tscrapy';
import { RedisScheduler } from 'tscrapy/redis';
import { runSpider } from 'tscrapy/testing';
import { describe, expect, test } from 'vitest';
import { download, folder, read, run, spiderWith } from '../support/crawling.js';
import { hasRedis, redisServer } from '../support/redis.js';
import { inTurn, links, redirectTo, reply, site } from '../support/site.js';

const cache = (more = {}) => ({ HTTPCACHE_ENABLED: true, HTTPCACHE_DIR: folder(), ROBOTSTXT_OBEY: false, ...more });
const filesOf = ({ HTTPCACHE_DIR }) =>
  readdirSync(HTTPCACHE_DIR, { recursive: true })
    .filter((name) => name.endsWith('.response'))
    .map((name) => join(HTTPCACHE_DIR, name));
const down = (_, response) => void response.destroy();

test.for(['memory', 'redis'])(
  'a crawl in %s replays, robots.txt too, with no request or delay',
  async (store, { skip }) => {
    skip(store === 'redis' && !hasRedis);
    const server = await site({
      '/robots.txt': 'User-agent: *\nDisallow: /private',
      '/': links('/a', '/moved', '/private', '/broken'),
      '/a': reply(200, gzipSync(links('/c')), { 'Content-Encoding': 'gzip', 'Cache-Control': 'no-store' }),
      '/moved': redirectTo('/b'),
      '/broken': reply(500),
      '*': '',
    });
    const spider = { startUrls: [server.url] };
    const settings = cache({ ROBOTSTXT_OBEY: true, HTTPCACHE_GZIP: true });
    const paths = ({ items }) => items.map(({ path }) => path).sort();
    expect(paths(await run(spider, settings))).toEqual(['/', '/a', '/b', '/c']);
    const { connections } = server;
    const shared = store === 'redis' && { SCHEDULER: RedisScheduler, REDIS_URL: (await redisServer()).url };
    const replay = await run(spider, { ...settings, ...shared, DOWNLOAD_DELAY: 600, AUTOTHROTTLE_ENABLED: true });
    expect([paths(replay), replay.drops]).toEqual([['/', '/a', '/b', '/c'], [['/private', 'robots']]]);
    expect([server.connections, replay.stats['httpcache/hit']]).toEqual([connections, 7]);
  },
);

test.each([
  ['a retry', reply(503)],
  ['a redirect to the same page', redirectTo('/')],
])('%s reaches the site, and its answer is the one that stays', async (_, first) => {
  const server = await site({ '/': inTurn(first, 'fine') });
  const settings = cache();
  expect((await download(server.url, settings)).response.meta.fromCache).toBeUndefined();
  const { response } = await download(server.url, settings);
  expect([response.text, response.meta.fromCache, server.requests.length]).toEqual(['fine', true, 2]);
});

test.each([
  ['an expired response', { HTTPCACHE_EXPIRATION_SECS: 0.0001 }, {}],
  ['an ignored status', { HTTPCACHE_IGNORE_HTTP_CODES: [200] }, {}],
  ['dontCache', {}, { dontCache: true }],
  ['a policy of its own', { HTTPCACHE_POLICY: Object.assign(new DummyPolicy(), { isFresh: () => false }) }, {}],
])('%s is downloaded again', async (_, more, meta) => {
  const { url } = await site({ '/': inTurn('old', 'new') });
  const settings = cache(more);
  await download([new Request(url, { meta })], settings);
  expect((await download([new Request(url, { meta })], settings)).response.text).toBe('new');
});

test('HTTPCACHE_IGNORE_MISSING drops what is not there', async () => {
  const server = await site({ '/': links('/a') });
  const settings = cache({ ROBOTSTXT_OBEY: true });
  await download(server.url, settings);
  const { items, drops } = await run({ startUrls: [server.url] }, { ...settings, HTTPCACHE_IGNORE_MISSING: true });
  expect([items, drops, server.paths()]).toEqual([[{ path: '/' }], [['/a', 'httpcache']], ['/']]);
});

test('a damaged file is reported and replaced', async () => {
  const { url } = await site({ '/': inTurn('old', 'new') });
  const settings = cache();
  await download(url, settings);
  const [file] = filesOf(settings);
  writeFileSync(file, 'damaged');
  const { response, warnings } = await download(url, settings);
  expect([response.text, warnings, read(file)]).toEqual([
    'new',
    [expect.stringContaining(file)],
    expect.stringMatching(/new$/),
  ]);
});

test("a storage can be the user's own", async () => {
  const { url } = await site({ '/': inTurn('old', 'new') });
  const entries = new Map();
  const HTTPCACHE_STORAGE = {
    retrieve: ({ url }) => entries.get(url),
    store: ({ url }, entry) => entries.set(url, entry),
  };
  await download(url, cache({ HTTPCACHE_STORAGE }));
  expect((await download(url, cache({ HTTPCACHE_STORAGE }))).response.text).toBe('old');
});

test('a test of a spider neither reads nor writes the cache', async () => {
  const { url } = await site({ '/': 'cached' });
  const settings = cache();
  await download(url, settings);
  const spider = spiderWith({ startUrls: [`${url}/`, `${url}/a`], parse: ({ text }) => ({ text }) });
  const { items } = await runSpider(spider, { settings, pages: { [`${url}/`]: 'given', [`${url}/a`]: 'given' } });
  expect([items, filesOf(settings).length]).toEqual([[{ text: 'given' }, { text: 'given' }], 1]);
});

describe('the RFC 9111 policy', () => {
  async function twice(headers, second, more = {}, asked = [{}, {}]) {
    const server = await site({ '/': inTurn(reply(200, 'old', headers), second), '/next': 'next' });
    const settings = cache({ HTTPCACHE_POLICY: 'rfc9111', ...more });
    const fetch = (turn) => download([new Request(server.url, { headers: asked[turn] })], settings);
    await fetch(0);
    return { ...(await fetch(1)), server, settings, again: () => fetch(1) };
  }

  test.each([
    [{ 'Cache-Control': 'Max-Age=600' }, 'old'],
    [{ 'Cache-Control': 'private, max-age=600, must-revalidate' }, 'old'],
    [{ Expires: new Date(Date.now() + 6e6).toUTCString() }, 'old'],
    [{ 'Cache-Control': 'max-age=600', Age: '601' }, 'new'],
    [{ 'Cache-Control': 'max-age=600, no-cache' }, 'new'],
    [{ 'Cache-Control': 'max-age=600, no-store' }, 'new'],
    [{ 'Cache-Control': 'max-age=600', Vary: '*' }, 'new'],
    [{}, 'new'],
  ])('after %j gives the %s page', async (headers, text) => {
    expect((await twice(headers, 'new')).response.text).toBe(text);
  });

  test('can disregard directives', async () => {
    const more = { HTTPCACHE_IGNORE_RESPONSE_CACHE_CONTROLS: ['no-store'] };
    expect((await twice({ 'Cache-Control': 'max-age=600, no-store' }, 'new', more)).response.text).toBe('old');
  });

  test.each([
    ['s3cret', 'old'],
    ['other', 'new'],
  ])('compares the headers that Vary names, and keeps none: %s', async (value, text) => {
    const asked = [{ Authorization: 's3cret' }, { Authorization: value }];
    const { response, settings } = await twice(
      { 'Cache-Control': 'max-age=600', Vary: 'Authorization' },
      'new',
      {},
      asked,
    );
    expect([response.text, read(filesOf(settings)[0])]).toEqual([text, expect.not.stringContaining(value)]);
  });

  test('revalidates, and a 304 renews the entry', async () => {
    const { response, server, again } = await twice(
      { ETag: '"1"' },
      reply(304, '', { 'Cache-Control': 'max-age=600' }),
    );
    expect([response.status, response.text, server.requests[1].headers['if-none-match']]).toEqual([200, 'old', '"1"']);
    expect([(await again()).response.text, server.requests.length]).toEqual(['old', 2]);
  });

  test('leaves its conditions behind at a redirect', async () => {
    const { server } = await twice({ ETag: '"1"' }, redirectTo('/next'));
    expect(server.requests.map(({ headers }) => headers['if-none-match'])).toEqual([undefined, '"1"', undefined]);
  });

  test.each([down, reply(500)])(
    'gives a stale page when the site fails, unless it forbade that (%#)',
    async (fault) => {
      expect((await twice({}, fault)).response.text).toBe('old');
      expect((await twice({ 'Cache-Control': 'must-revalidate' }, fault)).responses).toEqual([]);
    },
  );
});
