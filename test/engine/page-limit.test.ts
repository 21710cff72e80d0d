import { join } from 'node:path';
import { MemoryScheduler, Request, SitemapSpider } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { folder, range, run } from '../support/crawling.js';
import { inTurn, links, redirectTo, reply, site } from '../support/site.js';
import { DURABLE_STORES, newStore, STORES } from '../support/stores.js';

const paths = (count, prefix = '/p') => range(count).map((index) => `${prefix}${index}`);
const linkedSite = (pages = {}) => site({ '*': links(...paths(30)), ...pages });
const reached = ({ log }) => log.filter((line) => line.includes('has reached its page limit of'));

describe.each(STORES)('in %s', (kind) => {
  test('each host gives exactly its limit, and the log says so once', async () => {
    const server = await linkedSite();
    const { settings } = await newStore(kind);
    const limits = { HOST_PAGE_LIMIT: 10, DOWNLOAD_SLOTS: { localhost: { pageLimit: 3 } } };
    const result = await run({ startUrls: [server.url, server.alias] }, { ...settings, ...limits });
    const hosts = server.requests.map(({ headers }) => headers.host.split(':')[0]);
    expect(hosts.filter((host) => host === 'localhost')).toHaveLength(3);
    expect(hosts).toHaveLength(13);
    expect(reached(result)).toHaveLength(2);
    expect(result.stats).toMatchObject({ 'request_dropped_reasons_count/page limit': 49, 'page_limit/hosts': 2 });
    expect(result.warnings).toEqual([]);
  });

  test('retries, redirects, forbidden pages and direct downloads use up nothing', async () => {
    const server = await site({
      '/robots.txt': 'User-agent: *\nDisallow: /no',
      '/': links(...paths(9, '/no'), '/flaky', '/moved', ...paths(9)),
      '/flaky': inTurn(reply(500), reply(500), 'at last'),
      '/moved': redirectTo('/target'),
      '*': 'page',
    });
    const { settings } = await newStore(kind);
    const { items } = await run(
      {
        startUrls: [server.url],
        async parse(response) {
          await this.crawler.engine.download(new Request(`${server.url}/direct`, { meta: response.meta }));
          return [{ path: response.address.pathname }, ...response.followAll(response.css('a'))];
        },
      },
      { ...settings, HOST_PAGE_LIMIT: 5 },
    );
    expect(items.map(({ path }) => path).sort()).toEqual(['/', '/flaky', '/p0', '/p1', '/target']);
  });

  test('sitemaps use up nothing, and are read only until the limit is reached', async () => {
    const list = (tag, entries) => entries.map((path) => `<${tag}><loc>${path}</loc></${tag}>`).join('');
    const server = await site({
      '/index.xml': `<sitemapindex>${list('sitemap', paths(60, '/map'))}</sitemapindex>`,
      '*': ({ path }) =>
        path.startsWith('/map') ? `<urlset>${list('url', paths(3, `/in${path}/`))}</urlset>` : 'page',
    });
    class Listed extends SitemapSpider {
      name = 'listed';
      sitemapUrls = [`${server.url}/index.xml`];
      parse = ({ url }) => ({ url });
    }
    const { settings } = await newStore(kind);
    const { items } = await run(Listed, { ...settings, HOST_PAGE_LIMIT: 10, CONCURRENT_REQUESTS: 2 });
    expect(items).toHaveLength(10);
    expect(server.paths().filter((path) => path.startsWith('/map')).length).toBeLessThan(20);
  });

  test('a redirect to another host counts there too, and so does each request that bypasses the filter', async () => {
    const target = await site({ '*': 'page' });
    const source = await site({ '*': (hit, response) => redirectTo(target.alias + hit.path)(hit, response) });
    const { settings } = await newStore(kind);
    const DOWNLOAD_SLOTS = { localhost: { pageLimit: 4 } };
    await run({ startUrls: paths(12).map((path) => source.url + path) }, { ...settings, DOWNLOAD_SLOTS });
    expect([source.requests.length, target.requests.length]).toEqual([12, 4]);

    const polled = await site({ '/': 'page' });
    const again = new Request(polled.url, { dontFilter: true });
    const spider = { startRequests: () => [again, again, again], parse: ({ request }) => request };
    await run(spider, { ...(await newStore(kind)).settings, HOST_PAGE_LIMIT: 7 });
    expect(polled.requests).toHaveLength(7);
  });
});

describe.each(DURABLE_STORES)('in %s', (kind) => {
  test('the count lasts over runs, and a raised limit brings the dropped requests back', async () => {
    const server = await linkedSite();
    const store = await newStore(kind);
    const settings = { ...store.settings, ...(store.redis && { SCHEDULER_PERSIST: true }) };
    const crawl = async (changes) => {
      await run({ startRequests: () => [new Request(server.url)] }, { ...settings, ...changes });
      return server.requests.length;
    };
    expect(await crawl({ HOST_PAGE_LIMIT: 10, CLOSESPIDER_PAGECOUNT: 4 })).toBe(4);
    expect(await crawl({ HOST_PAGE_LIMIT: 10 })).toBe(10);
    expect(await crawl({ HOST_PAGE_LIMIT: 8 })).toBe(10);
    expect(await crawl({ HOST_PAGE_LIMIT: 15 })).toBe(15);
    expect(await crawl({})).toBe(31);
    expect(store.feed()).toHaveLength(31);
  });

  test('a failed page keeps its place for a retry, whose links are still over the limit', async () => {
    const server = await linkedSite({ '/p0': inTurn(reply(400), links(...paths(5, '/new'))) });
    const { settings, retry, feed } = await newStore(kind);
    await run({ startUrls: [server.url] }, { ...settings, HOST_PAGE_LIMIT: 5 });
    expect(feed()).toHaveLength(4);
    await run({ startUrls: [server.url] }, { ...retry, HOST_PAGE_LIMIT: 5 });
    expect(feed()).toHaveLength(5);
    expect(server.requests).toHaveLength(6);
  });
});

test.runIf(STORES.includes('Redis'))('Redis workers share the limit, and a new crawl begins at zero', async () => {
  const server = await linkedSite();
  const { settings } = await newStore('Redis');
  const crawl = (changes) => run({ startUrls: [server.url] }, { ...settings, HOST_PAGE_LIMIT: 12, ...changes });
  const workers = await Promise.all(range(3).map(() => crawl({ SCHEDULER_IDLE_BEFORE_CLOSE: 0.3 })));
  expect(server.requests).toHaveLength(12);
  expect(workers.flatMap(reached)).toHaveLength(1);
  await crawl();
  expect(server.requests).toHaveLength(24);
});

test('cached pages count', async () => {
  const server = await linkedSite();
  const settings = { HOST_PAGE_LIMIT: 5, HTTPCACHE_ENABLED: true, HTTPCACHE_DIR: folder() };
  await run({ startUrls: [server.url] }, settings);
  const { items } = await run({ startUrls: [server.url] }, settings);
  expect([items.length, server.requests.length]).toEqual([5, 5]);
});

test('the ledger takes no page over the limit for fetched or gone', async () => {
  const server = await linkedSite();
  const LEDGER = join(folder(), 'ledger.sqlite');
  const crawl = (changes) => run({ startUrls: [server.url] }, { LEDGER, ...changes });
  expect((await crawl({ HOST_PAGE_LIMIT: 5 })).items).toHaveLength(5);
  expect((await crawl()).items).toHaveLength(26);
  const { stats } = await crawl({ HOST_PAGE_LIMIT: 5, RECRAWL_FORCE: true });
  expect(stats['ledger/gone']).toBeUndefined();
  expect((await crawl()).items).toEqual([]);
});

test("a user's scheduler works, unless it is durable and cannot count", async () => {
  const server = await linkedSite();
  class Own extends MemoryScheduler {}
  await run({ startUrls: [server.url] }, { SCHEDULER: Own, HOST_PAGE_LIMIT: 3 });
  expect(server.requests).toHaveLength(3);
  class Durable extends MemoryScheduler {
    durable = true;
  }
  await expect(run({}, { SCHEDULER: Durable, HOST_PAGE_LIMIT: 3 })).rejects.toThrow(/HOST_PAGE_LIMIT.*claimPage/);
  await expect(async () => run({}, { HOST_PAGE_LIMIT: -1 })).rejects.toThrow('HOST_PAGE_LIMIT');
});
