import { CrawlSpider, LinkExtractor, Request, Rule, SitemapSpider } from 'tscrapy';
import { expect, test } from 'vitest';
import { run } from '../../support/crawling.js';
import { links, redirectTo, reply, site } from '../../support/site.js';
import { changingSite, crawlSite, overBothStores, page, pathsOf, search, sitemap } from '../../support/sites.js';

const ALWAYS = { RECRAWL_AFTER: 0, RETRY_TIMES: 0 };

overBothStores((newStore) => {
  /** A small site that has been indexed once. */
  async function indexed(more = {}, args = {}) {
    const pages = { '/': links('/a', '/b', '/docs/c'), '/a': 'walrus', '/b': 'heron', '/docs/c': 'otter', ...more };
    const server = await changingSite(pages);
    const store = await newStore();
    const again = (settings = {}, own = args) => crawlSite(server.url, own, { SEARCH_INDEX: store, ...settings });
    const first = await again();
    server.take();
    return { pages, server, store, first, again, find: async (words) => pathsOf(await search(store, words)) };
  }

  test('a later crawl asks conditionally, and scrapes only what changed under an unchanged parent', async () => {
    const { pages, server, again, find } = await indexed();
    Object.assign(pages, { '/b': `egret ${links('/new')}`, '/new': 'ibis', '/docs/c': reply(410) });
    const { items, paths, stats, status } = await again(ALWAYS);
    expect(server.take()).toEqual(['200 /b', '200 /new', '304 /', '304 /a', '410 /docs/c']);
    expect(paths).toEqual(['/b', '/docs/c', '/new']);
    expect(items.filter(({ gone }) => gone)).toMatchObject([{ url: `${server.url}/docs/c`, status: 410 }]);
    expect(stats).toMatchObject({ 'ledger/unchanged': 2, 'ledger/changed': 1, 'ledger/new': 1, 'ledger/gone': 1 });
    expect(status.failed).toBe(0);
    expect(await Promise.all(['walrus', 'egret', 'heron', 'otter'].map(find))).toEqual([['/a'], ['/b'], [], []]);
  });

  test('a gone page is reported once, and found again when it is back', async () => {
    const { pages, again, find } = await indexed();
    delete pages['/a'];
    expect((await again(ALWAYS)).paths).toEqual(['/a']);
    expect(await again(ALWAYS)).toMatchObject({ paths: [], status: { failed: 0 } });
    pages['/a'] = 'walrus';
    await again(ALWAYS);
    expect(await find('walrus')).toEqual(['/a']);
  });

  test('only what is due is asked for: by site, by flag, or by force', async () => {
    const { server, again } = await indexed();
    const asked = async (settings) => {
      await again(settings);
      return server.take();
    };
    expect(await asked({})).toEqual([]);
    expect(await asked({ RECRAWL_AFTER_BY_SITE: { '127.0.0.1/docs': 0 } })).toEqual(['304 /docs/c']);
    expect(await asked({ RECRAWL_AFTER_BY_SITE: { '127.0.0.1': 0, '127.0.0.1/docs': 99 } })).toHaveLength(3);
    expect(await asked({ RECRAWL_NOW: [`${server.url}/b`, '127.0.0.1/docs'] })).toEqual(['304 /b', '304 /docs/c']);
    expect(await asked({})).toEqual([]);
    expect((await again({ RECRAWL_NOW: ['other.example'] })).warnings).toEqual([expect.stringMatching(/no page/)]);
    await expect(again({ RECRAWL_NOW: ['http://'] })).rejects.toThrow(/--due .*not a site/);
    expect((await again({ RECRAWL_FORCE: true })).items).toHaveLength(4);
  });

  test("a sitemap's lastmod makes a page due once, though a link to it came first", async () => {
    const { pages, server, again } = await indexed({ '/sitemap.xml': sitemap(['/a', '2020-01-01']) });
    Object.assign(pages, {
      '/': links('/a'),
      '/a': 'seal',
      '/sitemap.xml': sitemap(['/a', '2999-01-01'], ['/b', '2020']),
    });
    expect((await again({ RECRAWL_NOW: [`${server.url}/`] })).paths).toEqual(['/', '/a']);
    server.take();
    await again();
    expect(server.take()).toEqual([]);
  });

  test('sitemapsOnly takes what is new or due, and the next whole crawl follows its links', async () => {
    const { pages, server, again } = await indexed();
    Object.assign(pages, { '/sitemap.xml': sitemap(['/a'], ['/news']), '/news': links('/story'), '/story': 'story' });
    await again({}, { sitemapsOnly: true });
    expect(server.take()).toEqual(['200 /news']);
    expect((await again()).paths).toContain('/story');
  });

  test('an outage removes nothing, and leaves its pages due', async () => {
    const { pages, server, again, find } = await indexed();
    const well = { ...pages };
    Object.assign(pages, { '/a': reply(503), '/b': reply(403), '/docs/c': redirectTo('/sorry'), '/sorry': reply(503) });
    expect((await again({ RETRY_TIMES: 0, RECRAWL_NOW: ['127.0.0.1'] })).items).toEqual([]);
    expect(await Promise.all(['walrus', 'heron', 'otter'].map(find))).toEqual([['/a'], ['/b'], ['/docs/c']]);
    Object.assign(pages, well);
    server.take();
    await again({ RETRY_TIMES: 0 });
    expect(server.take()).toEqual(['304 /a', '304 /b', '503 /sorry']);
  });

  test('a page that moves for good or turns noindex leaves the index, and its conditions do not follow it', async () => {
    const { pages, server, again, find } = await indexed();
    const noindex = page('', 'heron', '<meta name="robots" content="noindex">');
    Object.assign(pages, { '/a': redirectTo('/moved', 301), '/moved': 'walrus', '/b': noindex });
    await again(ALWAYS);
    expect(server.take()).toContain('200 /moved');
    expect([await find('walrus'), await find('heron')]).toEqual([['/moved'], []]);
  });

  test('Last-Modified serves as a condition, and without any the hash tells what changed', async () => {
    const date = 'Wed, 31 Jan 2024 12:00:00 GMT';
    const dated = (hit, response) =>
      reply(hit.headers['if-modified-since'] === date ? 304 : 200, 'x', { 'Last-Modified': date })(hit, response);
    const { server, again } = await indexed({ '/a': dated, '/b': reply(200, 'same') });
    expect((await again(ALWAYS)).items).toEqual([]);
    expect(server.take()).toEqual(['200 /b', '304 /', '304 /a', '304 /docs/c']);
  });

  test('a page that was cut short is not asked for conditionally', async () => {
    const cut = (_, response) => {
      response.writeHead(200, { 'Content-Type': 'text/html', 'Content-Length': 99, ETag: '"1"' });
      response.write('<p>wal', () => response.destroy());
    };
    const { pages, server, first, again, find } = await indexed({ '/a': cut });
    expect(first.paths).toContain('/a');
    pages['/a'] = (hit, response) => reply(hit.headers['if-none-match'] ? 304 : 200, 'walrus')(hit, response);
    await again(ALWAYS);
    expect([server.take(), await find('walrus')]).toEqual([expect.arrayContaining(['200 /a']), ['/a']]);
  });

  test('a missing page that a sitemap once listed fails only once', async () => {
    const { pages, first, again } = await indexed({ '/sitemap.xml': sitemap(['/missing']) });
    delete pages['/sitemap.xml'];
    expect([first.status.failed, (await again(ALWAYS)).status.failed]).toEqual([1, 0]);
  });

  test('wider options find the pages that unchanged ones lead to', async () => {
    const { again } = await indexed({ '/a': links('/deep'), '/deep': 'deep' }, { depth: 1 });
    expect((await again({}, { depth: 2 })).paths).toContain('/deep');
  });

  test('depth counts from a new start, though that page is known and unchanged', async () => {
    const { server, again } = await indexed({ '/a': links('/deep'), '/deep': 'deep' }, { depth: 1 });
    expect((await again({}, { depth: 1, urls: `${server.url}/a` })).paths).toContain('/deep');
  });

  test('sites that share a store leave each other alone', async () => {
    const { server, store } = await indexed();
    const other = await changingSite({ '/': 'walrus' });
    await crawlSite(other.url, {}, { SEARCH_INDEX: store, ...ALWAYS });
    expect(server.take()).toEqual([]);
    expect(await search(store, 'walrus')).toHaveLength(2);
  });

  test('a crawl that was cut short goes on to the links that it had found', async () => {
    const server = await changingSite({ '/': links('/a', '/b'), '/a': 'a', '/b': 'b' });
    const LEDGER = await newStore();
    expect((await crawlSite(server.url, {}, { LEDGER, CLOSESPIDER_ITEMCOUNT: 1 })).paths).toEqual(['/']);
    expect((await crawlSite(server.url, {}, { LEDGER })).paths).toEqual(['/a', '/b']);
  });

  test('an index that is added to a ledger gets the unchanged pages too', async () => {
    const { url } = await changingSite({ '/': 'walrus' });
    const LEDGER = await newStore();
    await crawlSite(url, {}, { LEDGER });
    await crawlSite(url, {}, { SEARCH_INDEX: LEDGER });
    expect(await search(LEDGER, 'walrus')).toHaveLength(1);
  });

  test.each([
    ['a callback throws', () => ({}), () => Promise.reject(new Error('no'))],
    ['a pipeline throws', () => ({ processItem: () => Promise.reject(new Error('no')) })],
    [
      'a write that joined the settle fails',
      ({ engine }) => ({
        processItem: (item) => {
          engine.currentSettle().join(Promise.reject(new Error('no')));
          return item;
        },
      }),
    ],
  ])('a page does not count as fetched if %s', async (_, pipeline, parse = () => ({ n: 1 })) => {
    const { url } = await changingSite({ '/': 'a' });
    const LEDGER = await newStore();
    const Pipeline = function (crawler) {
      return pipeline(crawler);
    };
    expect((await run({ startUrls: [url], parse }, { LEDGER, ITEM_PIPELINES: [Pipeline] })).status.errors).toBe(1);
    expect((await run({ startUrls: [url] }, { LEDGER })).items).toEqual([{ path: '/' }]);
    expect((await run({ startUrls: [url] }, { LEDGER })).items).toEqual([]);
  });

  test("any spider's known pages get their callback, arguments, meta and fragment back, and no secret is kept", async () => {
    const pages = { '/': links('/a'), '/a': 'one' };
    const server = await changingSite(pages);
    const LEDGER = await newStore();
    const headers = { Authorization: 'secret', 'X-View': 'full' };
    const spider = {
      startUrls: [server.url],
      parse: (response) =>
        response.follow('/a#/route', {
          callback: 'detail',
          cbKwargs: { on: new Date(5) },
          meta: { shelf: 3 },
          headers,
        }),
      detail: ({ text, request, meta: { shelf, depth, ledgerState, isStartRequest } }, { on }) => ({
        ...{ text, on, shelf, depth, ledgerState },
        start: Boolean(isStartRequest),
        hash: new URL(request.url).hash,
      }),
    };
    await run(spider, { LEDGER });
    pages['/a'] = 'two';
    expect((await run(spider, { LEDGER, ...ALWAYS })).items).toEqual([
      { text: 'two', on: new Date(5), shelf: 3, depth: 1, ledgerState: 'changed', start: false, hash: '#/route' },
    ]);
    const { headers: sent } = server.requests.findLast(({ path }) => path === '/a');
    expect([sent['x-view'], sent.authorization]).toEqual(['full', undefined]);
    delete pages['/a'];
    expect(await run(spider, { LEDGER, RECRAWL_NOW: [`${server.url}/a`] })).toMatchObject({
      items: [],
      allFailed: false,
      log: expect.arrayContaining([`${server.url}/a is gone (404).`]),
    });
  });

  test('a known page keeps meta.publicOnly', async () => {
    const server = await changingSite({ '/': 'a' });
    const LEDGER = await newStore();
    const start = () => new Request(server.url, { meta: { publicOnly: true } });
    await run({ startRequests: start }, { LEDGER, PRIVATE_ADDRESS_GUARD: false });
    const { status } = await run({ startRequests: () => [] }, { LEDGER, ...ALWAYS });
    expect([server.paths(), status.drops]).toEqual([['/'], { private: 1 }]);
  });

  test('the parent of a request that cannot be kept is scraped every time', async () => {
    const pages = { '/': 'a', '/a': 'one' };
    const { url } = await changingSite(pages);
    const LEDGER = await newStore();
    const spider = {
      startUrls: [url],
      parse: (response) => response.follow('/a', { callback: ({ text }) => ({ text }) }),
    };
    expect((await run(spider, { LEDGER })).warnings).toEqual([expect.stringMatching(/cannot keep.*a method/)]);
    for (const text of ['two', 'three']) {
      pages['/a'] = text;
      expect((await run(spider, { LEDGER, ...ALWAYS })).items).toEqual([{ text }]);
    }
  });

  test('CrawlSpider and SitemapSpider recrawl as they are', async () => {
    const pages = { '/': links('/a'), '/a': 'one', '/sitemap.xml': sitemap(['/a', '2020-01-01']) };
    const { url } = await changingSite(pages);
    const LEDGER = await newStore();
    class ByRules extends CrawlSpider {
      startUrls = [url];
      rules = [new Rule(new LinkExtractor({ allow: /a$/ }), { callback: ({ text }) => ({ text }) })];
    }
    class ByMap extends SitemapSpider {
      sitemapUrls = [`${url}/sitemap.xml`];
      parse = ({ text }) => ({ text });
    }
    for (const spider of [ByRules, ByMap]) await run(spider, { LEDGER });
    Object.assign(pages, { '/a': 'two', '/sitemap.xml': sitemap(['/a', '2020-01-02']) });
    expect((await run(ByRules, { LEDGER, ...ALWAYS })).items).toEqual([{ text: 'two' }]);
    expect((await run(ByMap, { LEDGER })).items).toEqual([{ text: 'two' }]);
  });

  test('dontLedger, dontFilter, POST and side trips pass it by, and a missing start page fails every time', async () => {
    const server = await site({ '/missing': reply(404), '*': 'page' });
    const LEDGER = await newStore();
    const options = [{ meta: { dontLedger: true } }, { dontFilter: true }, { method: 'POST' }];
    const spider = {
      startRequests: () => [
        ...options.map((own, index) => new Request(`${server.url}/${index}`, own)),
        new Request(`${server.url}/missing`),
      ],
      async parse() {
        return { status: (await this.crawler.engine.download(new Request(`${server.url}/trip`))).status };
      },
    };
    await run(spider, { LEDGER });
    expect(await run(spider, { LEDGER })).toMatchObject({
      items: Array(3).fill({ status: 200 }),
      status: { failed: 1 },
    });
  });
});
