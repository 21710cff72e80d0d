import sharp from 'sharp';
import { FilesPipeline, FormRequest, ImagesPipeline, JsonRequest, Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { withChromium } from '../../support/chromium.js';
import { download, folder, range, run } from '../../support/crawling.js';
import { headerSite } from '../../support/header-site.js';
import { httpProxy } from '../../support/proxies.js';
import { inTurn, links, redirectTo, reply, site } from '../../support/site.js';
import { newStore, STORES } from '../../support/stores.js';

const CHROME = { CLIENT_PROFILE: 'chrome', DOWNLOAD_VERIFY_CERTIFICATES: false };
const FIREFOX = { ...CHROME, CLIENT_PROFILE: 'firefox' };
const headersOf = (server, path) => server.requests.findLast((hit) => hit.path === path).headers;

/** Downloads one page, and returns the headers that the server got. */
async function sent(settings, options = {}) {
  const server = await site({ '/': 'page' });
  await download([new Request(server.url, options)], settings);
  return headersOf(server, '/');
}

describe('the firefox profile', () => {
  // These are the orders that Firefox 153 sent to a loopback server.
  const START = 'User-Agent Accept Accept-Language Accept-Encoding';
  const METADATA = 'Sec-Fetch-Dest Sec-Fetch-Mode Sec-Fetch-Site';
  const NAVIGATION = `Upgrade-Insecure-Requests ${METADATA} Sec-Fetch-User Priority`;
  const ORDERS = {
    '/': `Host ${START} Connection ${NAVIGATION}`,
    '/form': `Host ${START} Content-Type Content-Length Origin Connection Referer Cookie ${NAVIGATION}`,
    '/done': `Host ${START} Referer Connection Cookie ${NAVIGATION}`,
    '/post': `Host ${START} Referer X-Api Content-Type Content-Length Origin Connection Cookie ${METADATA} Priority`,
  };
  const forHttp2 = (order) =>
    `${order.replace('Host', ':method :path :authority :scheme').replace(' Connection', '')} te`.toLowerCase();

  test.each(['https', 'h2'])("has Firefox's order over %s", async (protocol) => {
    const server = await headerSite(protocol, {
      '/': reply(200, '<form method="post" action="/form"></form>', { 'Set-Cookie': 'a=1' }),
      '/form': redirectTo('/done'),
    });
    const parse = (response) =>
      response.address.pathname === '/'
        ? [
            FormRequest.fromResponse(response),
            new JsonRequest(`${server.url}/post`, { data: 1, headers: { 'X-Api': 1 } }),
          ]
        : [];
    await run({ startUrls: [server.url], parse }, FIREFOX);
    for (const [path, order] of Object.entries(ORDERS)) {
      expect(server.hit(path).names.join(' ')).toBe(protocol === 'h2' ? forHttp2(order) : order);
    }
    expect(server.hit('/').headers['user-agent']).toMatch(/rv:(\d+)\.0\) Gecko\/20100101 Firefox\/\1\.0$/);
  });
});

describe("the user's headers", () => {
  test('win, even if they equal a default of tscrapy, and null leaves a header out', async () => {
    const headers = await sent(
      { ...CHROME, DEFAULT_REQUEST_HEADERS: { 'X-Team': 'a', 'Sec-Fetch-User': null } },
      { headers: { 'accept-language': 'en', 'Sec-Fetch-Site': 'cross-site', 'Accept-Encoding': 'gzip' } },
    );
    expect(headers).toMatchObject({
      'x-team': 'a',
      'accept-language': 'en',
      'sec-fetch-site': 'cross-site',
      'accept-encoding': 'gzip',
    });
    expect(headers.accept).toContain('image/avif');
    expect(headers).not.toHaveProperty('sec-fetch-user');
  });

  test.each([
    'shopbot/1.0 (+https://example.org/bot)',
    'Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0',
    null,
  ])('leave no client hints beside the User-Agent %s', async (USER_AGENT) => {
    const headers = await sent({ ...CHROME, USER_AGENT });
    expect(headers['user-agent']).toBe(USER_AGENT ?? undefined);
    expect(Object.keys(headers).filter((name) => name.startsWith('sec-ch'))).toEqual([]);
    expect(headers['sec-fetch-mode']).toBe('navigate');
  });

  test('get the hints of another Chrome whose User-Agent a middleware has set', async () => {
    const agent =
      'Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/124.0.0.0 Mobile Safari/537.36';
    class Rotation {
      processRequest = ({ headers }) => headers.setDefault('User-Agent', agent);
    }
    expect(await sent({ ...CHROME, DOWNLOADER_MIDDLEWARES: [[Rotation, 543]] })).toMatchObject({
      'user-agent': agent,
      'sec-ch-ua': '"Chromium";v="124", "Google Chrome";v="124", "Not-A.Brand";v="99"',
      'sec-ch-ua-mobile': '?1',
      'sec-ch-ua-platform': '"Android"',
    });
  });
});

describe('meta.clientProfile', () => {
  test('overrides the setting', async () => {
    expect((await sent(CHROME, { meta: { clientProfile: 'firefox' } }))['user-agent']).toContain('Firefox');
    expect(await sent(CHROME, { meta: { clientProfile: null } })).toMatchObject({ 'accept-language': 'en' });
    expect(await sent({}, { meta: { clientProfile: 'chrome' } })).toHaveProperty('sec-ch-ua');
  });

  test('leaves nothing of the earlier identity when a request is sent again with another', async () => {
    const server = await site({ '/': 'page' });
    const profiles = ['chrome', 'firefox', null];
    const parse = ({ request, meta }) =>
      profiles.length > 0 ? [request.repeat({ meta: { ...meta, clientProfile: profiles.shift() } })] : [];
    await run({ startUrls: [server.url], parse });
    const [plain, chrome, firefox, plainAgain] = server.requests.map(({ headers }) => ({
      ...headers,
      host: '',
      referer: '',
    }));
    const fresh = async (settings) => ({
      ...(await sent(settings)),
      host: '',
      referer: '',
      'sec-fetch-site': 'same-origin',
    });
    expect(chrome).toEqual(await fresh(CHROME));
    expect(firefox).toEqual(await fresh(FIREFOX));
    expect(plainAgain).toEqual(plain);
  });

  test('is checked, as the setting is', async () => {
    const { failure } = await download([new Request('http://127.0.0.1/', { meta: { clientProfile: 'safari' } })]);
    expect(failure.message).toContain('meta.clientProfile must be "chrome", "firefox" or null, not "safari"');
    await expect(async () => run({}, { CLIENT_PROFILE: 'safari' })).rejects.toThrow(/CLIENT_PROFILE.*chrome/);
  });
});

test.each(STORES)('Sec-Fetch-Site follows links, redirects and retries without a Referer, in %s', async (store) => {
  const server = await site({ '*': 'page' });
  const other = await site({ '*': 'page' });
  const pages = range(20).map((index) => `/${index}`);
  Object.assign(server.pages, {
    '/': inTurn(reply(500), links(...pages, '/out', `${other.url}/port`)),
    '/out': redirectTo(`${server.alias}/there`),
    '/there': redirectTo(`${server.url}/back`),
    '/back': inTurn(reply(500), 'page'),
  });
  const spider = { startUrls: [server.url] };
  await run(spider, { ...CHROME, ...(await newStore(store)), REFERER_ENABLED: false });
  const sites = (path) =>
    server.requests.filter((hit) => hit.path === path).map(({ headers }) => headers['sec-fetch-site']);
  expect(sites('/')).toEqual(['none', 'none']);
  expect(pages.flatMap(sites)).toEqual(pages.map(() => 'same-origin'));
  expect(['/out', '/there', '/back'].flatMap(sites)).toEqual(['same-origin', 'cross-site', 'cross-site', 'cross-site']);
  expect(headersOf(other, '/port')['sec-fetch-site']).toBe('same-site');
});

test('a plain http site gets no hints, no Sec-Fetch-* and no Brotli, even after a redirect from a trustworthy one', async () => {
  const server = await site({ '/plain': 'page' });
  // The proxy takes every name to loopback.
  const proxy = await httpProxy();
  server.pages['/'] = redirectTo(`${server.url.replace('127.0.0.1', 'shop.test')}/plain`);
  // The test's proxy forwards no headers, so the request itself is inspected.
  const { response } = await download([new Request(server.url, { meta: { proxy: `http://${proxy.host}` } })], CHROME);
  const headers = response.request.headers.toJSON();
  expect(Object.keys(headers).filter((name) => /^sec-/i.test(name))).toEqual([]);
  expect(headers['Accept-Encoding']).toEqual(['gzip, deflate']);
});

test('only codings that will be decoded are asked for', async () => {
  expect(await sent({ ...CHROME, COMPRESSION_ENABLED: false })).not.toHaveProperty('accept-encoding');
  expect((await sent(CHROME, { headers: { Range: 'bytes=0-1' } }))['accept-encoding']).toBe('identity');
});

test('a POST that a foreign site redirects loses its Origin', async () => {
  const server = await site({ '/end': 'page' });
  server.pages['/'] = redirectTo(`${server.alias}/on`, 307);
  server.pages['/on'] = redirectTo(`${server.url}/end`, 307);
  await download([new JsonRequest(server.url, { data: {} })], CHROME);
  expect(server.requests.map(({ headers }) => headers.origin)).toEqual([server.url, server.url, 'null']);
});

test("files are fetched as links and images as images, with the profile of the item's page", async () => {
  const png = await sharp({ create: { width: 2, height: 2, channels: 3, background: 'red' } })
    .png()
    .toBuffer();
  const server = await site({ '/': 'page', '/a.pdf': 'file', '/a.png': reply(200, png) });
  const item = { fileUrls: [`${server.url}/a.pdf`], imageUrls: [`${server.alias}/a.png`] };
  await run(
    { startRequests: () => [new Request(server.url, { meta: { clientProfile: 'chrome' } })], parse: () => [item] },
    {
      ITEM_PIPELINES: [FilesPipeline, ImagesPipeline],
      FILES_STORE: folder(),
      IMAGES_STORE: folder(),
      REFERER_ENABLED: false,
    },
  );
  expect(headersOf(server, '/a.pdf')).toMatchObject({
    'sec-fetch-dest': 'document',
    'sec-fetch-site': 'same-origin',
    'accept-encoding': 'identity',
  });
  expect(headersOf(server, '/a.png')).toMatchObject({ 'sec-fetch-dest': 'image', 'sec-fetch-site': 'cross-site' });
});

test.each([
  [{}, '/tscrapy'],
  [{ USER_AGENT: 'shopbot/1.0' }, '/shopbot'],
  [{ USER_AGENT: 'Mozilla/5.0 (X11; Linux x86_64)' }, '/tscrapy'],
  [{ ROBOTSTXT_USER_AGENT: 'shopbot' }, '/shopbot'],
])(
  'with %j, the rules of robots.txt for the crawler still apply, also after a redirect',
  async (settings, forbidden) => {
    const server = await site({
      '/robots.txt':
        'User-agent: tscrapy\nDisallow: /tscrapy\nUser-agent: shopbot\nDisallow: /shopbot\nUser-agent: *\nAllow: /',
      '/': links('/tscrapy', '/shopbot', '/moved'),
      '/moved': redirectTo(`${forbidden}/2`),
      '*': 'page',
    });
    const { drops } = await run({ startUrls: [server.url] }, { ...CHROME, ...settings });
    expect(drops.sort()).toEqual([
      [forbidden, 'robots'],
      [`${forbidden}/2`, 'robots'],
    ]);
    expect(server.robots[0].headers['user-agent']).toBe(headersOf(server, '/')['user-agent']);
  },
);

test('the HTTP cache keeps apart the profiles of a page that varies by User-Agent', async () => {
  const server = await site({ '/': reply(200, 'page', { Vary: 'User-Agent', 'Cache-Control': 'max-age=600' }) });
  const cache = { HTTPCACHE_ENABLED: true, HTTPCACHE_POLICY: 'rfc9111', HTTPCACHE_DIR: folder() };
  for (const profile of [CHROME, CHROME, FIREFOX]) await download(server.url, { ...profile, ...cache });
  expect(server.requests).toHaveLength(2);
});

withChromium('a rendered page', () => {
  test("loads its scripts and data under the page's profile and the crawler's robots.txt rules", async () => {
    const server = await site({
      '/robots.txt': 'User-agent: tscrapy\nDisallow: /secret',
      '/': '<script src="/app.js"></script>',
      '/app.js': reply(
        200,
        "fetch('/secret').catch(() => fetch('/data')).then(async (r) => { document.title = await r.text(); })",
        { 'Content-Type': 'text/javascript' },
      ),
      '/data': 'loaded',
    });
    const meta = { clientProfile: 'chrome', render: true };
    const { response } = await download([new Request(server.url, { meta })]);
    expect(response.css('title::text').get()).toBe('loaded');
    expect(server.paths()).not.toContain('/secret');
    const { 'user-agent': agent, 'sec-ch-ua': brands } = headersOf(server, '/');
    expect(headersOf(server, '/data')).toMatchObject({
      'user-agent': agent,
      'sec-ch-ua': brands,
      'sec-fetch-mode': 'cors',
      'sec-fetch-site': 'same-origin',
    });
    expect(headersOf(server, '/data')).not.toHaveProperty('upgrade-insecure-requests');
  });
});
