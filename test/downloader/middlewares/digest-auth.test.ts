import { setTimeout as sleep } from 'node:timers/promises';
import { FormRequest, Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { digestAuthorization } from '../../../src/downloader/auth/digest.js';
import { download, folder, range, run } from '../../support/crawling.js';
import { digestFields, digestSite } from '../../support/digest-site.js';
import { inTurn, links, redirectTo, reply, site } from '../../support/site.js';
import { newStore, STORES } from '../../support/stores.js';

const ANN = { HTTPAUTH_USER: 'ann', HTTPAUTH_PASS: 'pw' };
const manyPages = (count) => ({ '/': links(...range(count).map((index) => `/p${index}?a=b`)), '*': 'page' });

test.each([
  ['MD5', '8ca523f5e9506fed4657c9700eebdbec'],
  ['SHA-256', '753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1'],
])('the %s example of RFC 7616 comes out', (algorithm, response) => {
  const header = digestAuthorization(
    new Request('http://www.example.org/dir/index.html'),
    { realm: 'http-auth@example.org', nonce: '7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v', qop: 'auth', algorithm },
    { user: 'Mufasa', password: 'Circle of Life' },
    { count: 1, cnonce: 'f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ' },
  );
  expect(digestFields(header).response).toBe(response);
});

test.each([
  [{}],
  [{ qop: '' }],
  [{ algorithm: 'MD5-sess', qop: 'auth-int, auth' }],
  [{ algorithm: 'SHA-256', qop: 'auth-int' }],
  [{ algorithm: 'SHA-256-sess', extra: 'userhash=true' }],
  [{ algorithm: 'SHA-512-256', extra: 'charset=UTF-8', user: 'Jäsøn ☃', password: 'pä:ss' }],
  [{ algorithm: 'SHA-512-256-sess', user: 'dom\\"é:x' }],
  [{ wrap: (own) => `Negotiate abc==, Basic realm="a, Digest b", Digest nonce=x, algorithm=SHA-1, ${own}, Bearer` }],
  [{ wrap: (own) => ['NTLM', own, 'Basic realm=x'] }],
])('a challenge is answered once, and reused for a POST: %o', async (options) => {
  const server = await digestSite(
    { '/': '<form method=post action=/in><input name=a value=é></form>', '/in': 'in' },
    options,
  );
  const { items, warnings } = await run({
    startUrls: [server.url],
    httpUser: options.user ?? 'ann',
    httpPass: options.password ?? 'pw',
    parse: (response) => (response.text === 'in' ? { isIn: true } : FormRequest.fromResponse(response)),
  });
  expect([items, warnings]).toEqual([[{ isIn: true }], []]);
  expect(server.schemes()).toEqual(['Basic', 'Digest', 'Digest']);
  expect(server.requests[1].headers.cookie).toBe('asked=1');
});

describe.each(STORES)('in %s', (kind) => {
  test('many pages share one nonce, and no count is used twice', async () => {
    const server = await digestSite(manyPages(40));
    const { items } = await run({ startUrls: [server.url] }, { ...(await newStore(kind)).settings, ...ANN });
    expect([items.length, server.tally]).toEqual([41, { challenges: 1, replays: 0 }]);
    expect(digestFields(server.requests[1].headers.authorization).nc).toBe('00000001');
  });
});

test.runIf(STORES.includes('Redis'))('workers use no count twice', async () => {
  const server = await digestSite({ ...manyPages(60), '*': () => sleep(5, 'page') });
  const { settings, feed } = await newStore('Redis');
  const shared = { ...settings, ...ANN, CONCURRENT_REQUESTS: 2, SCHEDULER_IDLE_BEFORE_CLOSE: 0.2 };
  await Promise.all(range(3).map(() => run({ startUrls: [server.url] }, shared)));
  expect([feed().length, server.tally.replays]).toEqual([61, 0]);
  expect(server.tally.challenges).toBeLessThanOrEqual(6);
});

test.each([
  [{ uses: 5 }],
  [{ uses: 1 }],
  [{ uses: 1, saysStale: false }],
  [{ inOrder: true, saysStale: false }],
  [{ uses: 7, latestOnly: true, saysStale: false }],
  [{ uses: 1, latestOnly: true }],
  [{ uses: 1, latestOnly: true, saysStale: false }],
])('no page is lost to a strict server: %o', async (options) => {
  const server = await digestSite(manyPages(40), options);
  const startUrls = range(10).map((index) => `${server.url}/s${index}`);
  const { items, warnings } = await run({ startUrls: [server.url, ...startUrls] }, { ...ANN, RETRY_ENABLED: false });
  expect([items.length, warnings]).toEqual([51, []]);
});

test('a challenge retires no session, and uses no place of a page limit', async () => {
  const server = await digestSite(manyPages(20), { uses: 3 });
  const { items, stats } = await run(
    { startUrls: [server.url] },
    { ...ANN, SESSION_POOL_SIZE: 3, HOST_PAGE_LIMIT: 12 },
  );
  expect(items).toHaveLength(12);
  expect(Object.keys(stats).filter((key) => /retired|blocked/.test(key))).toEqual([]);
});

test('a wrong password fails with a reason, and without a loop', async () => {
  const server = await digestSite(manyPages(0), { password: 'other' });
  const { failure, warnings } = await download(server.url, ANN);
  expect([failure.response.status, server.requests.length]).toEqual([401, 2]);
  expect(warnings[0]).toMatch(/refused the Digest credentials.*Check the user name and the password/);

  const startUrls = range(40).map((index) => `${server.url}/${index}`);
  const { stats } = await run({ startUrls }, ANN);
  expect(stats).toMatchObject({ request_failed_count: 40, 'httpauth/digest_refused_count': 40 });
  expect(server.requests.length).toBeLessThan(100);
});

test.each([
  [{ uses: 0 }, 10, 'every nonce stale'],
  [{ algorithm: 'SHA-1' }, 1, 'cannot answer'],
])('a server that cannot be satisfied is named: %o', async (options, requestCount, words) => {
  const server = await digestSite(manyPages(0), options);
  const { warnings } = await download(server.url, ANN);
  expect(server.requests).toHaveLength(requestCount);
  expect(warnings[0]).toContain(words);
});

test('credentials in a URL follow a redirect within the origin, and go nowhere else', async () => {
  const other = await digestSite({ '*': 'other' });
  const own = await digestSite({ '/': (...args) => redirectTo(`${own.url}/b`)(...args), '/b': redirectTo(other.url) });
  const { failure } = await download(own.url.replace('//', '//ann:pw@'));
  expect(own.schemes()).toEqual(['Basic', 'Digest', 'Digest']);
  expect([other.schemes(), failure.response.status]).toEqual([[undefined], 401]);
});

test('a challenge is not cached and uses no retry, also in a direct download', async () => {
  const server = await digestSite({ '/': inTurn(reply(500), 'page'), '/file': 'file' }, { uses: 1 });
  const settings = {
    ...ANN,
    HTTPCACHE_ENABLED: true,
    HTTPCACHE_DIR: folder(),
    RETRY_HTTP_CODES: [401, 500],
    RETRY_TIMES: 1,
  };
  const spider = {
    startUrls: [server.url],
    async parse({ text }) {
      return { text, file: (await this.crawler.engine.download(new Request(`${server.url}/file`))).text };
    },
  };
  const { items, stats } = await run(spider, settings);
  expect([items, stats['retry/count']]).toEqual([[{ text: 'page', file: 'file' }], 1]);
  const sentCount = server.requests.length;
  expect((await run(spider, settings)).items).toEqual(items);
  expect(server.requests).toHaveLength(sentCount);
});

test('a folder that asks for Basic gets it, unless HTTPAUTH_DIGEST_ONLY forbids that', async () => {
  const server = await digestSite({ '/': links('/basic/a') });
  server.pages['/basic/a'] = (hit, response) =>
    hit.headers.authorization?.startsWith('Basic')
      ? 'in'
      : reply(401, '', { 'WWW-Authenticate': 'Basic' })(hit, response);
  expect((await run({ startUrls: [server.url] }, ANN)).items).toHaveLength(2);
  server.requests.length = 0;
  const { warnings } = await run({ startUrls: [server.url] }, { ...ANN, HTTPAUTH_DIGEST_ONLY: true });
  expect(server.schemes()).toEqual([undefined, 'Digest', 'Digest']);
  expect(warnings[0]).toContain('HTTPAUTH_DIGEST_ONLY');
});

test('the next nonce is used, and a header of another scheme is left alone', async () => {
  const server = await site({
    '/': inTurn(
      reply(401, '', { 'WWW-Authenticate': 'Digest realm=r, nonce=one, qop=auth' }),
      reply(200, links('/b'), { 'Authentication-Info': 'nextnonce="two"' }),
    ),
    '/b': '',
    '/token': reply(401, '', { 'WWW-Authenticate': 'Digest realm=r, nonce=three' }),
  });
  await run({ startUrls: [server.url] }, ANN);
  expect(digestFields(server.requests[2].headers.authorization)).toMatchObject({ nonce: 'two', nc: '00000001' });
  await download([new Request(`${server.url}/token`, { headers: { Authorization: 'Bearer x' } })], ANN);
  expect(server.requests.slice(3).map(({ headers }) => headers.authorization)).toEqual(['Bearer x']);
});
