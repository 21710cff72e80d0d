import { DownloadError, FilesPipeline, HttpHandler, Request } from 'tscrapy';
import { describe, expect, test, vi } from 'vitest';
import { folder, prepare, range, run, until } from '../support/crawling.js';
import { failAfter, FAULTS, flakySite, numberSpider } from '../support/flaky-site.js';
import { httpProxy } from '../support/proxies.js';
import { numbersOf } from '../support/shop.js';
import { freePort, inTurn, links, redirectTo, reply, site } from '../support/site.js';
import { DURABLE_STORES, newStore, STORES } from '../support/stores.js';

const matching = (lines, text) => lines.filter((line) => line.includes(text));

/** Runs a crawl, and calls `mend` as soon as its log says `trouble`. */
async function runThrough(spider, settings, mend, trouble = 'is down') {
  const crawl = prepare(spider, settings);
  const done = crawl.done();
  await until(() => matching(crawl.logged(), trouble).length > 0);
  await mend();
  return done;
}

describe('a host that goes down', () => {
  test.for([
    ['memory', 403],
    ['memory', 'silent'],
    ['JOBDIR', 'reset'],
    [STORES.at(-1), 429],
    [STORES.at(-1), 503],
  ])('is waited for, and costs no request a retry or an errback: %s, %s', async ([kind, fault]) => {
    const shop = await flakySite(60);
    const store = await newStore(kind);
    failAfter(shop, 20, FAULTS[fault]);
    const retries = [];
    const spider = {
      ...numberSpider(shop),
      parsePage(response) {
        retries.push(response.meta.retryTimes ?? 0);
        return { n: Number(response.address.pathname.slice(1)) };
      },
      errback: vi.fn(),
    };
    const settings = { ...store.settings, DOWNLOAD_TIMEOUT: fault === 'silent' ? 1 : 30 };
    const result = await runThrough(spider, settings, () => (shop.fault = undefined));

    expect(numbersOf(store.feed())).toEqual(range(60));
    expect(spider.errback).not.toHaveBeenCalled();
    expect(Math.max(...retries)).toBe(0);
    expect(shop.refused.length).toBeLessThanOrEqual(35);
    expect(result).toMatchObject({ reason: 'finished', incomplete: false, failures: [] });
    expect(result.warnings).toEqual([
      expect.stringContaining('127.0.0.1 is down'),
      expect.stringContaining('127.0.0.1 is back'),
    ]);
  });

  test('does not end a crawl that has only one request at a time', async () => {
    const shop = await flakySite(0);
    shop.onPage = ({ path }) => {
      if (shop.served === 3) shop.fault = FAULTS[503];
      return path === '/5' ? 'the end' : links(`/${Number(path.slice(1)) + 1}`);
    };
    const { items } = await runThrough({ startUrls: [`${shop.url}/0`] }, {}, () => (shop.fault = undefined));
    expect(items.map(({ path }) => path)).toEqual(range(6).map((n) => `/${n}`));
  });

  test('is not looked for after the last page of a crawl that has retries off, which reports that page', async () => {
    const server = await site({ '/': links('/last'), '/last': reply(500) });
    const { failures } = await run({ startUrls: [server.url] }, { RETRY_ENABLED: false });
    expect([server.paths(), failures.length]).toEqual([['/', '/last'], 1]);
  });

  test('is not taken to be back because its front page still answers', async () => {
    const shop = await flakySite(60);
    const frontPage = links(...range(60).map((n) => `/${n}`));
    shop.server.pages['/'] = frontPage;
    failAfter(shop, 20, FAULTS[503]);
    const crawl = prepare(numberSpider(shop));
    const done = crawl.done();
    await until(() => shop.fault && crawl.crawler.stats.getValue('outage/probe_count', 0) >= 2);
    await until(() => shop.server.active === 0);
    shop.fault = undefined;
    const { items, failures } = await done;
    expect([numbersOf(items), failures, shop.server.paths().filter((path) => path === '/')]).toEqual([
      range(60),
      [],
      ['/'],
    ]);
  });

  test('leaves nothing of the outage in the cache', async () => {
    const shop = await flakySite(30);
    const settings = { HTTPCACHE_ENABLED: true, HTTPCACHE_DIR: folder() };
    failAfter(shop, 10, FAULTS[403]);
    await runThrough(numberSpider(shop), settings, () => (shop.fault = undefined));
    const replay = await run(numberSpider(shop), { ...settings, HTTPCACHE_IGNORE_MISSING: true });
    expect(numbersOf(replay.items)).toEqual(range(30));
  });

  test('leaves nothing in the cache either if it is given up on', async () => {
    const shop = await flakySite(30);
    const settings = { HTTPCACHE_ENABLED: true, HTTPCACHE_DIR: folder() };
    failAfter(shop, 10, FAULTS[503]);
    await run(numberSpider(shop), { ...settings, HOST_OUTAGE_TIMEOUT: 0.2 });
    shop.fault = undefined;
    expect(numbersOf((await run(numberSpider(shop), settings)).items)).toEqual(range(30));
  });

  test('holds back the files that it serves, and their items', async () => {
    const files = await flakySite(0, { host: '127.0.0.2' });
    const shop = await flakySite(30);
    failAfter(files, 5, FAULTS[503]);
    const spider = {
      ...numberSpider(shop),
      parsePage: ({ address }) => ({ fileUrls: [files.url + address.pathname] }),
    };
    const settings = { ITEM_PIPELINES: [FilesPipeline], FILES_STORE: folder() };
    const { items } = await runThrough(spider, settings, () => (files.fault = undefined));
    expect(items.map((item) => item.files.length)).toEqual(range(30).map(() => 1));
  });

  test('is not sent a POST again that may not be retried', async () => {
    const server = await site({ '/': 'the form', '/pay': reply(503) });
    const parse = () => new Request(`${server.url}/pay`, { method: 'POST', meta: { dontRetry: true } });
    const { status } = await run({ startUrls: [server.url], parse }, { HOST_OUTAGE_THRESHOLD: 1 });
    expect(matching(server.paths(), '/pay')).toHaveLength(1);
    expect(status.failed).toBe(1);
  });
});

describe('a host that stays down', () => {
  const IMPATIENT = { HOST_OUTAGE_TIMEOUT: 0.2 };

  test('fails its requests in memory, unsent', async () => {
    const shop = await flakySite(100);
    failAfter(shop, 10, FAULTS[503]);
    const codes = [];
    const result = await run({ ...numberSpider(shop), errback: ({ code }) => void codes.push(code) }, IMPATIENT);
    expect(result).toMatchObject({ reason: 'host_outage', incomplete: true });
    expect(codes).toEqual(range(90).map(() => 'HOST_DOWN'));
    expect(shop.refused.length).toBeLessThanOrEqual(35);
  });

  test.for(DURABLE_STORES)('keeps its queue in %s, while the other hosts are finished', async (kind) => {
    const shop = await flakySite(40);
    const other = await flakySite(40, { host: '127.0.0.2' });
    const store = await newStore(kind);
    failAfter(shop, 10, FAULTS[503]);
    const settings = { ...store.settings, ...IMPATIENT };

    const first = await run(numberSpider(shop, other), settings);
    expect(first).toMatchObject({ reason: 'host_outage', incomplete: true, failures: [], status: { queued: 30 } });
    expect(store.feed()).toHaveLength(50);
    // The next run meets the outage at robots.txt.
    expect(await run(numberSpider(shop, other), settings)).toMatchObject({ incomplete: true, status: { queued: 30 } });

    shop.fault = undefined;
    expect(await run(numberSpider(shop, other), settings)).toMatchObject({ reason: 'finished', incomplete: false });
    expect(numbersOf(store.feed())).toEqual(range(40).flatMap((n) => [n, n]));
  });

  test("does not keep a generator's start requests for other hosts from being pulled", async () => {
    const shop = await flakySite(0);
    const other = await flakySite(0, { host: '127.0.0.2' });
    const store = await newStore('JOBDIR');
    failAfter(shop, 3, FAULTS[503]);
    function* startRequests() {
      for (const { url } of [shop, other]) for (const n of range(30)) yield new Request(`${url}/${n}`);
    }
    const result = await run({ startRequests }, { ...store.settings, ...IMPATIENT, START_REQUESTS_AHEAD: 4 });
    expect([result.incomplete, other.served]).toEqual([true, 30]);
  });

  test('is given up on though one of its probes keeps working', async () => {
    const shop = await flakySite(60);
    shop.server.pages['/'] = links(...range(60).map((n) => `/${n}`));
    failAfter(shop, 20, FAULTS[503]);
    // The fourth probe, which asks for the front page, is the one at the timeout.
    const result = await run(numberSpider(shop), { HOST_OUTAGE_TIMEOUT: 3.8 });
    expect([result.reason, result.items.length]).toEqual(['host_outage', 20]);
  });

  test('is not waited for with HOST_OUTAGE_TIMEOUT at 0', async () => {
    const shop = await flakySite(30);
    failAfter(shop, 10, FAULTS[403]);
    const result = await run(numberSpider(shop), { HOST_OUTAGE_TIMEOUT: 0 });
    expect(result).toMatchObject({ incomplete: false, failures: [{ cause: 'HTTP 403', count: 20 }] });
    expect(shop.refused).toHaveLength(20);
  });
});

describe('no outage', () => {
  test('is found in a forbidden section, and the probes become rarer', async () => {
    const shop = await flakySite(300);
    for (const n of range(250)) shop.server.pages[`/${n + 50}`] = FAULTS[403];
    const { items, failures, stats, warnings } = await run(numberSpider(shop));
    expect(items).toHaveLength(50);
    expect(failures).toMatchObject([{ cause: 'HTTP 403', count: 250 }]);
    expect(stats['outage/probe_count']).toBeLessThanOrEqual(7);
    expect(matching(warnings, 'is down')).toEqual([]);
  });

  test('is found at hosts that have never answered', async () => {
    const port = await freePort();
    const dead = range(20).map((n) => `http://127.0.1.${n + 1}:${port}/`);
    const server = await site({ '/': links(...dead) });
    const { failures, incomplete, stats } = await run({ startUrls: [server.url] });
    expect(failures).toMatchObject([{ cause: 'ROBOTSTXT_UNREACHABLE', count: 20 }]);
    expect([incomplete, stats['outage/count'], stats['outage/backoff_count']]).toEqual([false, undefined, undefined]);
  });

  test('is found in redirects to a maintenance page, but those get a warning', async () => {
    const shop = await flakySite(20);
    shop.server.pages['/closed'] = 'Back soon';
    failAfter(shop, 5, redirectTo('/closed'));
    const { warnings } = await run({ startUrls: [shop.url] });
    expect(warnings).toEqual([expect.stringContaining(`Many pages redirect to ${shop.url}/closed`)]);
  });

  test('is found when the page that last worked fails at its next visit', async () => {
    const server = await site({ '/': '', '/page': inTurn('works', reply(500)) });
    const parse = (response) => response.follow('/page', { dontFilter: true });
    const { failures, stats } = await run({ startUrls: [server.url], parse });
    expect([failures, stats['outage/count']]).toMatchObject([[{ cause: 'HTTP 500' }], undefined]);
  });

  test('is found in a status that the spider handles', async () => {
    const shop = await flakySite(30);
    failAfter(shop, 5, FAULTS[403]);
    const { items, stats } = await run({ ...numberSpider(shop), handleHttpstatusList: [403] });
    expect([items.length, stats['outage/probe_count']]).toEqual([30, undefined]);
  });

  test('lasts when only the page that served as the probe has stopped working', async () => {
    const server = await site({
      '/': links('/once'),
      '/once': inTurn(links('/locked'), reply(403)),
      '/locked': reply(403),
    });
    const { failures, incomplete } = await run({ startUrls: [server.url] });
    expect([failures, incomplete]).toMatchObject([[{ cause: 'HTTP 403', count: 1 }], false]);
  });
});

describe('robots.txt', () => {
  async function stoppedJob(shop) {
    const store = await newStore('JOBDIR');
    await run(numberSpider(shop), { ...store.settings, CLOSESPIDER_PAGECOUNT: 5 });
    return store;
  }

  test('that fails only for its own tries costs a resumed job nothing', async () => {
    const shop = await flakySite(30);
    const store = await stoppedJob(shop);
    shop.server.pages['/robots.txt'] = inTurn(reply(503), reply(503), reply(503), reply(404));
    const { failures } = await run(numberSpider(shop), store.settings);
    expect([numbersOf(store.feed()), failures]).toEqual([range(30), []]);
  });

  test('that is unreachable on a host that has worked is an outage, in which no page is sent', async () => {
    const shop = await flakySite(30);
    const store = await stoppedJob(shop);
    shop.server.pages['/robots.txt'] = reply(503);
    await runThrough(numberSpider(shop), store.settings, () => {
      expect(shop.served).toBe(4);
      shop.server.pages['/robots.txt'] = reply(404);
    });
    expect(numbersOf(store.feed())).toEqual(range(30));
  });

  test('that was refused during a ban is fetched again after it', async () => {
    const shop = await flakySite(30);
    const store = await stoppedJob(shop);
    shop.fault = FAULTS[403];
    await runThrough(numberSpider(shop), store.settings, () => {
      shop.fault = undefined;
      shop.server.pages['/robots.txt'] = 'User-agent: *\nDisallow: /29';
    });
    expect(numbersOf(store.feed())).toEqual(range(29));
  });

  test.for([503, 403])('keeps its expired rules in force while a refetch gives %i', async (status) => {
    const server = await site({
      '/robots.txt': inTurn('User-agent: *\nDisallow: /secret', reply(status)),
      '/': links('/open', '/secret'),
      '/open': '',
    });
    const now = performance.now.bind(performance);
    const parse = (response) => {
      vi.spyOn(performance, 'now').mockImplementation(() => now() + 25 * 3600 * 1000);
      return response.followAll(response.css('a'));
    };
    const { drops } = await run({ startUrls: [server.url], parse });
    expect(server.robots.length).toBeGreaterThan(1);
    expect([server.paths(), drops]).toEqual([['/', '/open'], [['/secret', 'robots']]]);
  });
});

describe("a fault of the worker's own", () => {
  /** A download handler that fails with `code` while `isBroken`, and otherwise downloads as usual. */
  function brokenBy(code) {
    const state = { isBroken: false, refused: 0 };
    class Handler extends HttpHandler {
      async download(request, signal) {
        if (!state.isBroken) return super.download(request, signal);
        state.refused += 1;
        throw new DownloadError(request, code, { code, transient: true });
      }
    }
    return Object.assign(state, { settings: { DOWNLOAD_HANDLERS: { http: Handler } } });
  }

  test('such as too many open files backs the worker off, and pauses no host', async () => {
    const shop = await flakySite(40);
    const network = brokenBy('EMFILE');
    shop.onPage = () => void (network.isBroken ||= shop.served === 10);
    const mend = () => (network.isBroken = false);
    const { items, stats } = await runThrough(numberSpider(shop), network.settings, mend, 'cannot download');
    expect(numbersOf(items)).toEqual(range(40));
    expect([stats['outage/count'], stats['outage/backoff_count']]).toEqual([undefined, 1]);
  });

  test('does not make dead domains of the hosts that a broad crawl has yet to reach', async () => {
    const everywhere = await site({ '*': 'a page' }, { host: '127.0.0.2' });
    const network = brokenBy('ENETUNREACH');
    const hosts = range(40).map((n) => `slot-${n}`);
    const spider = {
      startUrls: [everywhere.url],
      parse(response) {
        network.isBroken = true;
        return hosts.map((downloadSlot) =>
          response.follow(`/${downloadSlot}`, { callback: 'parseHost', meta: { downloadSlot } }),
        );
      },
      parseHost: ({ meta }) => ({ host: meta.downloadSlot }),
    };
    const mend = () => (network.isBroken = false);
    const { items, failures } = await runThrough(spider, network.settings, mend, 'cannot download');
    expect([items.length, failures]).toEqual([40, []]);
  });

  test('closes a job that it outlasts, and leaves the queue whole', async () => {
    const shop = await flakySite(30);
    const store = await newStore('JOBDIR');
    await run(numberSpider(shop), { ...store.settings, CLOSESPIDER_PAGECOUNT: 5 });
    const PROXY_POOL = [`http://127.0.0.1:${await freePort()}`];
    const broken = await run(numberSpider(shop), { ...store.settings, PROXY_POOL, HOST_OUTAGE_TIMEOUT: 0.2 });
    expect(broken).toMatchObject({ reason: 'network_outage', incomplete: true, failures: [] });
    await run(numberSpider(shop), { ...store.settings, PROXY_POOL: [`http://${(await httpProxy()).host}`] });
    expect(numbersOf(store.feed())).toEqual(range(30));
  });

  test.skipIf(!STORES.includes('Redis'))(
    'uses up nothing of a shared queue that nothing has worked for yet',
    async () => {
      const shop = await flakySite(0);
      const store = await newStore('Redis');
      const badGateway = await site({ '*': reply(502), '/robots.txt': reply(502) });
      const spider = { startUrls: range(40).map((n) => `${shop.url}/${n}`) };
      let healthy;
      const mend = async () => (healthy = await run(spider, store.settings));
      const broken = await runThrough(
        spider,
        { ...store.settings, PROXY_POOL: [badGateway.url] },
        mend,
        'cannot download',
      );
      expect([healthy.items.length, broken.failures]).toEqual([40, []]);
    },
  );

  test.skipIf(!STORES.includes('Redis')).for(['refuses connections', 'answers 502'])(
    'uses up nothing of a shared queue, if its proxy %s',
    async (how) => {
      const shop = await flakySite(80);
      shop.onPage = () => new Promise((resolve) => setTimeout(resolve, 20, 'a page'));
      const store = await newStore('Redis');
      const badGateway = await site({ '*': reply(502), '/robots.txt': reply(502) });
      const proxy = how === 'answers 502' ? badGateway.url : `http://127.0.0.1:${await freePort()}`;
      const settings = { ...store.settings, CONCURRENT_REQUESTS: 2 };

      const healthy = prepare(numberSpider(shop), settings);
      const healthyDone = healthy.done();
      await until(() => shop.served > 0);
      const broken = await run(numberSpider(shop), { ...settings, CONCURRENT_REQUESTS: 16, PROXY_POOL: [proxy] });

      expect(numbersOf((await healthyDone).items)).toEqual(range(80));
      expect(broken).toMatchObject({ incomplete: false, failures: [] });
      expect(matching(broken.warnings, 'cannot download')).toHaveLength(1);
      expect(matching([...broken.warnings, ...healthy.logged()], 'is down')).toEqual([]);
    },
  );
});
