import { symlinkSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { Database } from '../../src/base/storage/database.js';
import { withChromium } from '../support/chromium.js';
import { launch, ROOT, tscrapy } from '../support/command.js';
import { download, folder, jsonLines, prepare, range, read, run, until } from '../support/crawling.js';
import { loginOf, memberSite, memberSpider, SIGN_IN } from '../support/member-site.js';
import { hasRedis, redisServer } from '../support/redis.js';
import { hang, inTurn, redirectTo, reply } from '../support/site.js';
import { DURABLE_STORES, newStore } from '../support/stores.js';

const POOL = { SESSION_POOL_SIZE: 3 };
const isBlocked = (response) => response.text.includes('Please sign in');
const signIn = () => SIGN_IN;
const logins = (server) => server.requests.filter(({ path }) => path.startsWith('/login'));

function project(server, settings = {}) {
  const root = folder({ 's.mjs': memberSpider(server.url, settings) });
  mkdirSync(join(root, 'node_modules'));
  symlinkSync(ROOT, join(root, 'node_modules/tscrapy'), 'junction');
  return root;
}

function expectMemberPages(items, count) {
  expect(items.filter(({ title }) => title === 'Member page')).toHaveLength(count);
  expect(new Set(items.map(({ path }) => path)).size).toBe(count + 1);
  expect(items).toHaveLength(count + 1);
}

describe('workers', () => {
  test('worker processes share each login, and its cookies arrive before anyone uses it', async () => {
    const server = await memberSite({ count: 300, lifetime: 20, refuse: signIn });
    const root = project(server);
    const { code } = await tscrapy(root, 'crawl', 's.mjs', '-o', 'o.jsonl', '--workers', '3', '-s', 'JOBDIR=job');
    expect(code).toBe(0);
    expectMemberPages(jsonLines(read(root, 'o.jsonl')), 300);
    expect(server.state.uses.filter((uses) => uses <= 20).length).toBeLessThanOrEqual(3);
    expect(server.requests.filter((hit) => !loginOf(hit))).toEqual(logins(server));
    const db = new Database(join(root, 'job/job.sqlite'));
    expect(db.all('SELECT name FROM cookies').length).toBeLessThanOrEqual(3);
    db.close();
  });

  test.skipIf(!hasRedis)('so do workers in Redis, which keeps no cookie of a retired session', async () => {
    const server = await memberSite({ count: 300, lifetime: 20, refuse: signIn });
    const redis = await redisServer();
    const root = project(server, { CONCURRENT_REQUESTS_PER_DOMAIN: 2, DOWNLOAD_DELAY: 0.01, SCHEDULER_PERSIST: true });
    const crawl = (...flags) => tscrapy(root, 'crawl', 's.mjs', '-o', 'o.jsonl', '--redis', redis.url, ...flags);
    const results = await Promise.all([crawl(), crawl('--workers', '2')]);
    expect(results.map(({ code }) => code)).toEqual([0, 0]);
    expectMemberPages(jsonLines(read(root, 'o.jsonl')), 300);
    expect(server.state.uses.filter((uses) => uses <= 20).length).toBeLessThanOrEqual(3);
    expect(server.requests.filter((hit) => !loginOf(hit))).toEqual(logins(server));
    expect(server.mostActive).toBeLessThanOrEqual(2);
    expect(await redis.client.hlen('members:requests:cookies')).toBeLessThanOrEqual(3);
  });

  test('another worker takes over the login of one that dies in it', async () => {
    const server = await memberSite({ refuse: signIn });
    const root = project(server, { SESSION_POOL_SIZE: 1 });
    const kill = ({ path }) => void process.kill(Number(path.split('=')[1]), 'SIGKILL');
    server.pages['/login'] = inTurn(kill, server.pages['/login']);
    const { code } = await tscrapy(root, 'crawl', 's.mjs', '-o', 'o.jsonl', '--workers', '2');
    expect(code).toBe(0);
    expectMemberPages(jsonLines(read(root, 'o.jsonl')), 20);
    expect(logins(server)).toHaveLength(2);
  });

  test('a job that is killed during a login repeats only that one', async () => {
    const server = await memberSite({ refuse: signIn });
    const root = project(server, { CONCURRENT_REQUESTS: 1, JOBDIR: 'job' });
    const login = server.pages['/login'];
    server.pages['/login'] = inTurn(login, login, hang, login);
    const first = launch(root, ['crawl', 's.mjs', '-o', 'o.jsonl']);
    await until(() => logins(server).length === 3);
    first.child.kill('SIGKILL');
    await first.done;
    expect((await tscrapy(root, 'crawl', 's.mjs', '-o', 'o.jsonl')).code).toBe(0);
    expectMemberPages(jsonLines(read(root, 'o.jsonl')), 20);
    expect(server.state.uses).toHaveLength(3);
  });
});

describe('a site that refuses fresh sessions too', () => {
  const REFUSALS = { 'status 403': reply(403, SIGN_IN), 'status 200': signIn, redirect: redirectTo('/sign-in') };

  test.each(Object.keys(REFUSALS))('is spared, given up on and resumed: %s', async (name) => {
    const server = await memberSite({ count: 200, refuse: REFUSALS[name] });
    const root = project(server, { HOST_OUTAGE_TIMEOUT: 2, JOBDIR: 'job' });
    server.state.banAfter = 30;
    const first = await tscrapy(root, 'crawl', 's.mjs', '-o', 'o.jsonl');
    expect([first.code, first.stderr]).toEqual([4, expect.stringContaining('blocks fresh sessions too')]);
    expect(logins(server).length).toBeLessThan(30);
    server.state.isBanning = false;
    expect((await tscrapy(root, 'crawl', 's.mjs', '-o', 'o.jsonl')).code).toBe(0);
    expectMemberPages(jsonLines(read(root, 'o.jsonl')), 200);
  });

  test.each([30, 0])('loses no page if it relents, having served %i', async (banAfter) => {
    const server = await memberSite({ refuse: signIn });
    const startUrls = range(100).map((number) => `${server.url}/p/${number}`);
    server.state.banAfter = banAfter;
    const { done, logged } = prepare({ ...server.spider, startUrls, isBlocked }, POOL);
    const result = done();
    await until(() => server.state.isBanning && logged().some((line) => line.includes('is down')));
    server.state.isBanning = false;
    expect((await result).items).toHaveLength(100);
  });
});

describe('logins that fail', () => {
  const throwing = (server) => async (session) => {
    const { status } = await session.download(new Request(`${server.url}/login`));
    if (status !== 200) throw new Error('wrong password');
  };

  test.each(DURABLE_STORES)(
    'end a crawl that never had a session after three tries, and lose nothing: %s',
    async (kind) => {
      const server = await memberSite();
      const { settings, feed } = await newStore(kind);
      const spider = { ...server.spider, openSession: throwing(server) };
      const login = server.pages['/login'];
      server.pages['/login'] = reply(400);
      await expect(run(spider, { ...settings, SESSION_POOL_SIZE: 50 })).rejects.toThrow(
        /openSession .* wrong password/,
      );
      expect(logins(server)).toHaveLength(3);
      server.pages['/login'] = login;
      await run(spider, { ...settings, ...POOL });
      expect(feed()).toHaveLength(21);
    },
  );

  test('a login that hangs is ended and tried again', async () => {
    const server = await memberSite();
    const hooks = [() => new Promise(() => {})];
    const openSession = (session) => (hooks.pop() ?? server.spider.openSession)(session);
    const { items, warnings } = await run({ ...server.spider, openSession }, { ...POOL, DOWNLOAD_TIMEOUT: 1 });
    expect(items).toHaveLength(21);
    expect(warnings).toEqual([expect.stringMatching(/openSession failed .* DOWNLOAD_TIMEOUT/)]);
  });

  test('a login that is written as a callback is explained', async () => {
    const server = await memberSite();
    function* openSession() {
      yield new Request(`${server.url}/login`);
    }
    await expect(run({ ...server.spider, openSession }, POOL)).rejects.toThrow(/await session.download/);
  });

  test('one place that cannot log in costs only the requests that are pinned to it', async () => {
    const server = await memberSite();
    const openSession = (session) =>
      session.index === 1 ? Promise.reject(new Error('locked')) : server.spider.openSession(session);
    const startRequests = () => [
      new Request(`${server.url}/`),
      new Request(`${server.url}/own`, { meta: { session: 1 } }),
    ];
    const result = await run({ openSession, startRequests }, { ...POOL, HOST_OUTAGE_TIMEOUT: 1 });
    expect(result.items).toHaveLength(21);
    expect(result.failures).toMatchObject([{ cause: 'NO_SESSION', count: 1 }]);
    expect(result.incomplete).toBe(true);
    expect(result.stats['session/failed_login_count']).toBeLessThanOrEqual(4);
  });

  test.each(['memory', ...DURABLE_STORES])(
    'a login that stops working makes the crawl incomplete: %s',
    async (kind) => {
      const server = await memberSite({ count: 40, lifetime: 5 });
      const { settings, feed } = await newStore(kind);
      const spider = { ...server.spider, openSession: throwing(server) };
      const login = server.pages['/login'];
      server.pages['/login'] = inTurn(login, login, login, reply(400));
      const { incomplete, status } = await run(spider, { ...settings, ...POOL, HOST_OUTAGE_TIMEOUT: 1 });
      expect(incomplete).toBe(true);
      expect(logins(server).length).toBeLessThanOrEqual(10);
      expect(status.failed).toBe(kind === 'memory' ? 26 : 0);
      if (kind === 'memory') return;
      server.pages['/login'] = login;
      await run(spider, { ...settings, ...POOL });
      expect(feed()).toHaveLength(41);
    },
  );
});

withChromium('rendered pages', () => {
  test('load their resources in their own session, also in a login, and are judged as rendered', async () => {
    const script = (path) =>
      `<body><script>fetch('${path}').then((r) => r.text()).then((text) => document.body.innerHTML = text)</script>`;
    const pages = { '/form': script('/login'), '/app': script('/data'), '/data': inTurn(SIGN_IN, '<h1>Data</h1>') };
    const server = await memberSite({ pages });
    const meta = { render: { waitFor: 'h1' } };
    const openSession = (session) => session.download(new Request(`${server.url}/form`, { meta: { render: true } }));
    const { response } = await download([new Request(`${server.url}/app`, { meta })], POOL, { openSession, isBlocked });
    expect(response.css('h1::text').get()).toBe('Data');
    expect(server.hitsOf('/app').map(loginOf)).toEqual(['0', '1']);
    expect(server.hitsOf('/data').map(loginOf)).toEqual(['0', '1']);
  });
});
