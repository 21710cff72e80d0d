import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { BlockedError, FormRequest, MemoryScheduler, Request, Spider } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { download, folder, prepare, range, read, run } from '../support/crawling.js';
import { loginOf, memberSite, SIGN_IN } from '../support/member-site.js';
import { httpProxy } from '../support/proxies.js';
import { freePort, inTurn, links, redirectTo, reply, site } from '../support/site.js';
import { DURABLE_STORES, newStore, STORES } from '../support/stores.js';

const POOL = { SESSION_POOL_SIZE: 3 };
const ONE_AT_A_TIME = { CONCURRENT_REQUESTS: 1, CONCURRENT_REQUESTS_PER_DOMAIN: 1 };
const isBlocked = (response) => response.text.includes('Please sign in');
const pathsOf = (items) => items.map(({ path }) => path).sort();
const allPaths = (count) => ['/', ...range(count).map((number) => `/p/${number}`)].sort();
const pageHits = (server) => server.requests.filter(({ path }) => path.startsWith('/p/'));

describe('the pool', () => {
  test('requests take turns over sessions that log in once each, even one download at a time', async () => {
    const server = await memberSite({ count: 8 });
    const { items } = await run(server.spider, { ...POOL, ...ONE_AT_A_TIME });
    expect(items).toHaveLength(9);
    expect(server.state.uses).toEqual([3, 3, 3]);
    expect(server.mostActive).toBe(1);
    expect(server.robots.map(loginOf)).toEqual([undefined]);
  });

  test.each(STORES)('replaces each worn-out session once, within the limits of the host: %s', async (kind) => {
    const server = await memberSite({ count: 99, lifetime: 10 });
    const { settings } = await newStore(kind);
    const limits = { CONCURRENT_REQUESTS_PER_DOMAIN: 4, RETRY_ENABLED: false };
    const { items, stats, crawler } = await run(server.spider, { ...POOL, ...settings, ...limits });
    expect(pathsOf(items)).toEqual(allPaths(99));
    // Each session but the last in its place was used up.
    expect(server.state.uses.filter((uses) => uses <= 10).length).toBeLessThanOrEqual(3);
    expect(stats['session/opened_count']).toBe(server.state.uses.length);
    expect(server.mostActive).toBeLessThanOrEqual(4);
    expect(server.hitsOf('/login').map(loginOf).filter(Boolean)).toEqual([]);
    expect(crawler.cookies.names().length).toBeLessThanOrEqual(7);
  });

  test.each(DURABLE_STORES)('a resumed crawl repeats no login: %s', async (kind) => {
    const server = await memberSite();
    const { settings, feed } = await newStore(kind);
    await run(server.spider, { ...POOL, ...settings, ...ONE_AT_A_TIME, CLOSESPIDER_PAGECOUNT: 6 });
    const { stats } = await run(server.spider, { ...POOL, ...settings });
    expect(pathsOf(feed())).toEqual(allPaths(20));
    expect(server.state.uses).toHaveLength(3);
    expect(stats['session/blocked_count']).toBeUndefined();
  });

  test('the hooks and meta.session mean nothing while the pool is off', async () => {
    const server = await site({ '/': reply(403) });
    const fail = () => expect.unreachable();
    const requests = [new Request(`${server.url}/`, { meta: { session: { own: 'data' } } })];
    const { failure } = await download(requests, {}, { openSession: fail, isBlocked: fail });
    expect(failure.name).toBe('HttpError');
    expect(server.requests).toHaveLength(1);
  });

  test('meta.session may be an object that cannot be stored while the pool is off', async () => {
    const server = await site({ '/': 'page' });
    const session = { socket: new WeakMap(), id: 1n };
    const { response } = await download([new Request(`${server.url}/`, { meta: { session } })]);
    expect(response.meta.session).toBe(session);
  });

  test('refuses a field in place of a hook, and a durable scheduler that cannot keep sessions', async () => {
    class Durable extends MemoryScheduler {
      durable = true;
    }
    await expect(run({ isBlocked: true }, POOL)).rejects.toThrow(/isBlocked .* must be a method/);
    await expect(run({}, { ...POOL, SCHEDULER: Durable })).rejects.toThrow(/has no updateSession/);
    expect(() => prepare({}, { SESSION_POOL_SIZE: -1 })).toThrow(/SESSION_POOL_SIZE/);
  });
});

describe("a request's session", () => {
  test('meta.session pins a request and all that follows from it', async () => {
    const server = await memberSite({ count: 6 });
    const startRequests = () => [new Request(`${server.url}/`, { meta: { session: 'ann' } })];
    await run({ ...server.spider, startRequests }, POOL);
    expect(server.state.uses).toEqual([7]);
  });

  test("a redirect, a retry, a form, a file and a callback's download stay in their page's session", async () => {
    const form = (hit) => `<form method=post action=/post><input name=token value=${loginOf(hit)}></form>`;
    const file = reply(200, 'data', { 'Content-Type': 'text/plain' });
    const pages = { '/': redirectTo('/form'), '/form': inTurn(reply(500), form), '/file': file };
    const server = await memberSite({ pages });
    async function* parse(response) {
      if (response.address.pathname !== '/form') return;
      await this.crawler.engine.download(new Request(`${server.url}/direct`));
      yield FormRequest.fromResponse(response);
      yield { fileUrls: [`${server.url}/file`] };
    }
    await run({ ...server.spider, parse }, { ...POOL, ITEM_PIPELINES: ['FilesPipeline'], FILES_STORE: folder() });
    expect(server.paths().sort()).toEqual(['/', '/direct', '/file', '/form', '/form', '/login', '/post']);
    expect(server.requests.slice(1).map(loginOf)).toEqual(range(6).map(() => '0'));
  });

  test("a page's headers carry none of its cookies into another session", async () => {
    const server = await memberSite({ count: 6 });
    const parse = (response) => response.followAll(response.css('a'), { headers: response.request.headers });
    await run({ ...server.spider, parse }, { ...POOL, ...ONE_AT_A_TIME });
    expect(server.state.uses).toEqual([3, 2, 2]);
  });

  test("a rotation carries the request's own cookies, and none of the last session's", async () => {
    const server = await memberSite({
      pages: { '/': inTurn(reply(500), reply(403, '', { 'Set-Cookie': 'bad=1' }), 'ok') },
    });
    const request = new Request(`${server.url}/`, { headers: { Cookie: 'a=1' }, cookies: { b: 2 } });
    const { response } = await download([request], POOL, server.spider);
    const sent = server.hitsOf('/').map(({ headers }) => headers.cookie.split('; ').sort().join());
    expect(sent).toEqual(['a=1,b=2,login=0', 'a=1,b=2,login=0', 'a=1,b=2,login=1']);
    expect(response.meta).toMatchObject({ session: 1, sessionRotations: 1, retryTimes: 1 });
  });

  test('a request with its own cookie jar, or with null, has no session, and a wrong value is named', async () => {
    const server = await memberSite({ pages: { '*': 'public' } });
    const metas = [{ cookiejar: 'own' }, { session: null }, { session: -1 }];
    const requests = metas.map((meta, index) => new Request(`${server.url}/p/${index}`, { meta }));
    const { responses, failure } = await download(requests, POOL, server.spider);
    expect(responses.map(({ meta }) => meta.sessionUsed)).toEqual([undefined, undefined]);
    expect(server.state.uses).toEqual([]);
    expect(failure.message).toMatch(/meta.session .* must be a whole number/);
  });

  test('each session keeps one proxy, a dead one is left, and no password is stored', async () => {
    const server = await site({ '/': links(...range(12).map((number) => `/p/${number}`)), '*': 'page' });
    const proxy = await httpProxy();
    const PROXY_POOL = [
      `http://127.0.0.1:${await freePort()}`,
      ...['a', 'b'].map((user) => `http://${user}:s3cret@${proxy.host}`),
    ];
    const { settings, root } = await newStore('JOBDIR');
    const sessionsByUrl = new Map();
    const { crawler, done } = prepare(
      { startUrls: [`${server.url}/`], openSession: (session) => session.download(new Request(`${server.url}/login`)) },
      { SESSION_POOL_SIZE: 2, PROXY_POOL, ROBOTSTXT_OBEY: false, ...settings },
    );
    crawler.signals.connect('responseReceived', ({ url, meta }) => void sessionsByUrl.set(url, meta.sessionUsed));
    const { items } = await done();
    const pages = proxy.seen.filter(({ url }) => sessionsByUrl.has(url));
    expect(items).toHaveLength(13);
    expect(new Set(pages.map(({ url, credentials }) => `${sessionsByUrl.get(url)} ${credentials}`)).size).toBe(2);
    expect(read(root, 'job/job.sqlite')).not.toContain('s3cret');
  });

  test('a session without a login leaves a dead proxy too', async () => {
    const server = await site({ '*': 'page' });
    const PROXY_POOL = [`http://127.0.0.1:${await freePort()}`, `http://${(await httpProxy()).host}`];
    const requests = range(4).map((number) => new Request(`${server.url}/${number}`, { meta: { session: 0 } }));
    const { responses } = await download(requests, { ...POOL, PROXY_POOL, ROBOTSTXT_OBEY: false, RETRY_TIMES: 0 });
    expect(responses).toHaveLength(4);
  });
});

describe('blocks', () => {
  test('an async isBlocked reads the decompressed body, and may call the default', async () => {
    const zipped = reply(200, gzipSync(SIGN_IN), { 'Content-Encoding': 'gzip' });
    const server = await site({ '/': inTurn(zipped, reply(401), 'page') });
    class Members extends Spider {
      startUrls = [`${server.url}/`];
      async isBlocked(response) {
        return isBlocked(response) || super.isBlocked(response);
      }
      parse = ({ text }) => ({ text });
    }
    expect((await run(Members, POOL)).items).toEqual([{ text: 'page' }]);
  });

  test('one page that stays blocked fails after its rotations, and the rest of the crawl goes on', async () => {
    const server = await memberSite({ pages: { '/p/3': SIGN_IN } });
    const errors = [];
    const errback = (error) => void errors.push(error);
    const { items, incomplete } = await run({ ...server.spider, isBlocked, errback }, POOL);
    expect(items).toHaveLength(20);
    expect(incomplete).toBe(false);
    expect(server.hitsOf('/p/3')).toHaveLength(11);
    expect(errors).toEqual([expect.any(BlockedError)]);
    expect(errors[0]).toMatchObject({ code: 'BLOCKED', response: { status: 200 } });
  });

  test('a forbidden section costs a bounded number of sessions', async () => {
    const server = await memberSite({ count: 60, pages: { '*': reply(403) } });
    const settings = { ...POOL, ...ONE_AT_A_TIME, SESSION_MAX_ROTATIONS: 4, HOST_OUTAGE_TIMEOUT: 0 };
    const { status } = await run(server.spider, settings);
    expect(status.failed).toBe(60);
    expect(pageHits(server).length).toBeLessThanOrEqual(120);
    expect(server.state.uses.length).toBeLessThanOrEqual(60);
  });

  test('a status that the spider asks for is no block, and a POST with dontRetry is sent once', async () => {
    const server = await site({ '*': reply(403) });
    const requests = [
      new Request(`${server.url}/asked`, { meta: { handleHttpstatusList: [403] } }),
      new Request(`${server.url}/post`, { method: 'POST', meta: { dontRetry: true } }),
    ];
    const { response, failure } = await download(requests, POOL);
    expect([response.status, failure.code]).toEqual([403, 'BLOCKED']);
    expect(server.requests).toHaveLength(2);
  });

  test('a 401 that Digest authentication answers is no block', async () => {
    const challenge = reply(401, '', { 'WWW-Authenticate': 'Digest realm="r", nonce="n", qop="auth"' });
    const page = (hit, response) => (/^Digest/.test(hit.headers.authorization) ? 'page' : challenge(hit, response));
    const server = await site({ '/': page });
    const { response, stats } = await download(`${server.url}/`, POOL, { httpUser: 'ann', httpPass: 'secret' });
    expect(response.text).toBe('page');
    expect(stats['session/retired_count']).toBeUndefined();
  });

  test("the next session waits out a block's Retry-After", async () => {
    const server = await site({ '/': inTurn(reply(403, '', { 'Retry-After': '0.3' }), 'page') });
    await download(`${server.url}/`, POOL);
    expect(server.gaps()[0]).toBeGreaterThanOrEqual(290);
  });

  test.each(STORES)('pages that are redirected to a login page are fetched again: %s', async (kind) => {
    const server = await memberSite({ count: 40, lifetime: 10, refuse: redirectTo('/sign-in') });
    const { settings } = await newStore(kind);
    const { items, status, warnings } = await run({ ...server.spider, isBlocked }, { ...POOL, ...settings });
    expect(pathsOf(items)).toEqual(allPaths(40));
    // A redirect that was dropped in one commit and queued again in another could be lost to a kill.
    expect(status.drops).toEqual({});
    expect(warnings).toEqual([]);
  });

  test("so are they with a user's duplicate filter, and with a scheduler that drops the redirects", async () => {
    const seen = new Set();
    const isSeen = ({ url }) => seen.has(url) || !seen.add(url);
    class Filter {
      requestSeen = isSeen;
    }
    class Dropping extends MemoryScheduler {
      async settle(lease, output) {
        const duplicates = output.requests.filter((request) => !request.isRepeat && isSeen(request));
        const requests = output.requests.filter((request) => !duplicates.includes(request));
        return { ...(await super.settle(lease, { ...output, requests })), duplicates };
      }
    }
    for (const settings of [{ DUPEFILTER_CLASS: Filter }, { SCHEDULER: Dropping }]) {
      const server = await memberSite({ count: 40, lifetime: 10, refuse: redirectTo('/sign-in') });
      const { items, warnings } = await run({ ...server.spider, isBlocked }, { ...POOL, ...settings });
      expect(pathsOf(items)).toEqual(allPaths(40));
      expect(warnings).toEqual([]);
    }
  });

  test('redirects to a login page that isBlocked does not know are warned of', async () => {
    const server = await memberSite({ lifetime: 2, refuse: redirectTo('/sign-in') });
    const { warnings } = await run(server.spider, POOL);
    expect(warnings).toEqual([expect.stringContaining('their items are missing')]);
  });

  test('a login page that fails for a moment loses no page', async () => {
    const pages = { '/sign-in': inTurn(SIGN_IN, reply(503), SIGN_IN) };
    const server = await memberSite({ count: 8, lifetime: 2, refuse: redirectTo('/sign-in'), pages });
    const { items } = await run({ ...server.spider, isBlocked }, { ...POOL, ...ONE_AT_A_TIME });
    expect(pathsOf(items)).toEqual(allPaths(8));
  });

  test('a login page does not enter the ledger', async () => {
    const server = await memberSite({ count: 8, lifetime: 2, refuse: redirectTo('/sign-in') });
    const settings = { ...POOL, LEDGER: join(folder(), 'ledger.db'), RECRAWL_AFTER: 0 };
    expect((await run({ ...server.spider, isBlocked }, settings)).items).toHaveLength(9);
    const { items, failures } = await run({ ...server.spider, isBlocked }, settings);
    expect([items, failures]).toEqual([[], []]);
  });

  test.each([
    [20, true],
    [9, false],
  ])('a host that passes its probe and blocks %i of 20 pages: incomplete is %s', async (blocked, expected) => {
    const pages = Object.fromEntries(range(blocked).map((number) => [`/p/${number}`, reply(403)]));
    const server = await memberSite({ pages });
    const { incomplete, status } = await run(server.spider, { ...POOL, SESSION_MAX_ROTATIONS: 1 });
    expect([incomplete, status.failed]).toEqual([expected, blocked]);
  });

  test('a redirect that is blocked at its end loses no page, and duplicates stay dropped', async () => {
    const pages = {
      '/': links('/a', '/b'),
      '/a': redirectTo('/c'),
      '/b': redirectTo('/c'),
      '/c': inTurn(reply(403), 'page'),
    };
    const server = await site(pages);
    const { items } = await run({ startUrls: [`${server.url}/`] }, { ...POOL, ...ONE_AT_A_TIME });
    expect(pathsOf(items)).toEqual(['/', '/c']);
  });

  test('a block page is not saved as a file', async () => {
    const file = reply(200, 'data', { 'Content-Type': 'text/plain' });
    const server = await site({ '/': 'page', '/file': inTurn(SIGN_IN, file) });
    const FILES_STORE = folder();
    const spider = { startUrls: [`${server.url}/`], isBlocked, parse: () => ({ fileUrls: [`${server.url}/file`] }) };
    const { items } = await run(spider, { ...POOL, ITEM_PIPELINES: ['FilesPipeline'], FILES_STORE });
    expect(read(FILES_STORE, items[0].files[0].path)).toBe('data');
  });

  test('the HTTP cache keeps no block page, and one from an earlier run is fetched again', async () => {
    const server = await site({ '/old': inTurn(SIGN_IN, 'page'), '/new': SIGN_IN });
    const cache = { HTTPCACHE_ENABLED: true, HTTPCACHE_DIR: join(folder(), 'cache') };
    const settings = { ...POOL, ...cache, SESSION_MAX_ROTATIONS: 1 };
    await download(`${server.url}/old`, cache);
    await download(`${server.url}/new`, settings, { isBlocked });
    const fresh = await download(`${server.url}/old`, settings, { isBlocked });
    const offline = { ...cache, HTTPCACHE_IGNORE_MISSING: true };
    expect(fresh.response.text).toBe('page');
    expect(fresh.stats['session/retired_count']).toBeUndefined();
    expect((await download(`${server.url}/old`, offline)).response.text).toBe('page');
    expect((await download(`${server.url}/new`, offline)).responses).toEqual([]);
  });
});

describe('challenge pages', () => {
  const CHALLENGES = [
    ['Cloudflare', 403, '', { 'cf-mitigated': 'challenge' }],
    ['Cloudflare', 503, '<title>Just a moment...</title><script>window._cf_chl_opt={}</script>'],
    ['AWS WAF', 202, '', { 'x-amzn-waf-action': 'challenge' }],
    ['Vercel', 429, '', { 'x-vercel-mitigated': 'challenge' }],
    ['DataDome', 403, '<script src="https://ct.captcha-delivery.com/c.js"></script>'],
    ['HUMAN', 403, '<div id="px-captcha"></div><script>window._pxAppId = "PX1"</script>'],
    ['Imperva', 200, '<iframe src="/_Incapsula_Resource?x=1">Incapsula incident ID: 1-2</iframe>'],
    ['Akamai', 403, '<TITLE>Access Denied</TITLE><P>https&#58;&#47;&#47;errors&#46;edgesuite&#46;net</P>'],
    ['Anubis', 200, '<script id="anubis_challenge" type="application/json">{}</script>'],
  ];
  const named = ({ warnings }) => warnings.filter((line) => line.includes('tests for a browser'));

  test.each(CHALLENGES)(
    '%s (%i) is named once, and is a block for a session',
    async (vendor, status, body, headers) => {
      const server = await site({ '*': reply(status, gzipSync(body), { ...headers, 'Content-Encoding': 'gzip' }) });
      const requests = () => range(2).map((number) => new Request(`${server.url}/${number}`));
      const plain = await download(requests(), { RETRY_ENABLED: false });
      const pooled = await download(requests(), { ...POOL, SESSION_MAX_ROTATIONS: 1 });
      expect(named(plain)).toEqual([expect.stringContaining(`challenge page of ${vendor}`)]);
      expect(named(pooled)).toHaveLength(1);
      expect(pooled.failures.map(({ code }) => code)).toEqual(['BLOCKED', 'BLOCKED']);
    },
  );

  test("a page that embeds a vendor's script, or quotes a challenge, is none", async () => {
    const quoted = CHALLENGES.map(([, , body]) => body).join('');
    const scripts = [
      '/cdn-cgi/challenge-platform/scripts/jsd/main.js',
      '/_Incapsula_Resource?a',
      '//js.datadome.co/tags.js',
    ];
    const embedded = scripts.map((src) => `<script src="${src}"></script>`).join('');
    const server = await site({
      '/article': `<title>Just a moment...</title>${embedded}<pre>${quoted.replaceAll('<', '&lt;')}</pre>`,
      '/text': reply(200, quoted, { 'Content-Type': 'text/plain' }),
      '/forbidden': reply(403, embedded, { Server: 'cloudflare', 'x-datadome': 'protected' }),
    });
    const requests = Object.keys(server.pages).map((path) => new Request(server.url + path));
    expect(named(await download(requests))).toEqual([]);
  });
});
