import { CloseSpider, Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { prepare, range, run, until } from '../support/crawling.js';
import { freePort, hang, links, redirectTo, site } from '../support/site.js';

const many = (count) => links(...range(count).map((n) => `/${n}`));

test('each page is fetched once, as it is written, however it is spelt', async () => {
  const { url, paths } = await site({ '/': links('/a?y=2&x=1', '/a?x=1&y=2#top', '/'), '/a': '' });
  const { drops, log } = await run({ startUrls: [url, url] });
  expect(paths()).toEqual(['/', '/a?y=2&x=1']);
  expect(drops.map(([, reason]) => reason)).toEqual(['duplicate', 'duplicate', 'duplicate']);
  expect(log.filter((line) => line.startsWith('Dropped'))).toHaveLength(1);
  expect(log).toContainEqual(expect.stringMatching(/^Finished in .* Requests dropped: 3 duplicate/));
});

test('a throwing callback and a failed download stop nothing, and items so far are kept', async () => {
  const { url } = await site({ '*': '' });
  const { items, errors, status } = await run({
    startUrls: [`${url}/bad`, `http://127.0.0.1:${await freePort()}/`, 'nonsense', `${url}/good`],
    *parse({ address: { pathname } }) {
      yield { pathname };
      if (pathname === '/bad') throw new Error('boom');
    },
  });
  expect(items.map(({ pathname }) => pathname).sort()).toEqual(['/bad', '/good']);
  expect(status).toMatchObject({ succeeded: 2, failed: 2, errors: 1 });
  expect(errors.sort()).toEqual([
    expect.stringContaining('Bad start URL: "nonsense" is not a URL'),
    expect.stringContaining('the connection was refused'),
    `The callback parse failed on GET ${url}/bad: boom`,
  ]);
});

describe('limits', () => {
  /** Answers only when `count` requests wait, so the crawl ends only if it reaches that concurrency. */
  function inGroupsOf(count) {
    const waiting = [];
    return () =>
      new Promise((resolve) => {
        if (waiting.push(resolve) === count) for (const answer of waiting.splice(0)) setTimeout(answer, 5, '');
      });
  }

  test.each([
    [{ CONCURRENT_REQUESTS: 3 }, 3],
    [{ CONCURRENT_REQUESTS_PER_DOMAIN: 4 }, 4],
    [{ DOWNLOAD_SLOTS: { '127.0.0.1': { concurrency: 2 } } }, 2],
  ])('%j is reached and never passed', async (settings, most) => {
    const server = await site({ '/': many(12), '*': inGroupsOf(most) });
    await run({ startUrls: [server.url] }, settings);
    expect([server.requests.length, server.mostActive]).toEqual([13, most]);
  });

  test('DOWNLOAD_DELAY lies between any two sends', async () => {
    const { url } = await site({ '/': many(4), '*': '' });
    const { crawler, done } = prepare({ startUrls: [url] }, { DOWNLOAD_DELAY: 0.05, RANDOMIZE_DOWNLOAD_DELAY: false });
    const sends = [];
    crawler.signals.connect('requestReachedDownloader', () => sends.push(performance.now()));
    await done();
    expect(sends).toHaveLength(6);
    expect(sends.at(-1) - sends[0]).toBeGreaterThan(5 * 50 - 25);
  });

  test('a host that hangs stalls no other', async () => {
    const slow = await site({ '/': many(50), '*': hang });
    const quick = await site({ '/': many(50), '*': '' });
    const { crawler, done } = prepare({ startUrls: [slow.url, quick.alias] });
    const ended = done();
    await until(() => quick.requests.length === 51);
    crawler.engine.abort();
    await ended;
    expect(slow.requests.length).toBeLessThanOrEqual(9);
  });
});

describe('back-pressure', () => {
  test('an endless generator of start requests is pulled only as the queue drains, and is closed', async () => {
    const { url, requests } = await site({ '*': '' });
    let pulled = 0;
    let closed = false;
    const { reason } = await run(
      {
        *startRequests() {
          try {
            for (;;) yield new Request(`${url}/${pulled++}`);
          } finally {
            closed = true;
          }
        },
        parse() {
          if (requests.length >= 100) throw new CloseSpider('enough');
        },
      },
      { START_REQUESTS_AHEAD: 10 },
    );
    expect([reason, closed]).toEqual(['enough', true]);
    expect(pulled - requests.length).toBeLessThanOrEqual(10 + 8 + 1);
  });

  test.each([{ SCRAPER_SLOT_MAX_ACTIVE_COUNT: 2 }, { SCRAPER_SLOT_MAX_ACTIVE_SIZE: 2000 }])(
    'with %j, leasing waits for a slow pipeline',
    async (budget) => {
      const { url, requests } = await site({ '*': 'x'.repeat(1000) });
      let stored = 0;
      let lead = 0;
      const slow = {
        async processItem(item) {
          await new Promise((resolve) => setTimeout(resolve, 30));
          lead = Math.max(lead, requests.length - stored++);
          return item;
        },
      };
      const startUrls = range(20).map((n) => `${url}/${n}`);
      await run({ startUrls }, { ...budget, CONCURRENT_REQUESTS: 2, ITEM_PIPELINES: [slow] });
      expect(stored).toBe(20);
      expect(lead).toBeLessThanOrEqual(4);
    },
  );
});

describe('control', () => {
  test('close finishes what is in flight and starts nothing more', async () => {
    const server = await site({
      '*': () => {
        crawler.engine.close('mine');
        return many(5);
      },
    });
    const { crawler, done } = prepare({ startUrls: [server.url] });
    expect(await done()).toMatchObject({ reason: 'mine', items: [{ path: '/' }] });
    expect(server.paths()).toEqual(['/']);
  });

  test('abort cancels downloads and waits for no callback', async () => {
    const { url, requests } = await site({ '/': links('/hang', '/stuck'), '/hang': hang, '/stuck': '' });
    const { crawler, items, done } = prepare({
      startUrls: [url],
      async *parse(response) {
        yield { url: response.url };
        yield* response.followAll(response.css('a'));
        if (response.url.endsWith('stuck')) await new Promise(() => {});
      },
    });
    const ended = done();
    await until(() => items.length === 2 && requests.length === 3);
    crawler.engine.abort();
    expect((await ended).errors).toEqual([]);
    await until(() => requests.every(({ closed }) => closed));
  });

  test('a paused engine starts nothing until it is unpaused', async () => {
    const { url, paths } = await site({
      '/': () => {
        crawler.engine.pause();
        return many(2);
      },
      '*': '',
    });
    const { crawler, done } = prepare({ startUrls: [url] });
    const ended = done();
    await until(() => crawler.engine.status().queued === 2);
    expect([crawler.engine.status().state, paths()]).toEqual(['paused', ['/']]);
    crawler.engine.unpause();
    expect((await ended).items).toHaveLength(3);
  });
});

describe('side trips', () => {
  test('one made inside a download cannot deadlock, and follows redirects', async () => {
    const { url, requests } = await site({ '/token': redirectTo('/token2'), '/token2': 't0k', '*': '' });
    class Sign {
      constructor(crawler) {
        this.engine = crawler.engine;
      }
      async processRequest(request) {
        if (!request.url.endsWith('/page')) return;
        request.headers.set('X-Token', (await this.engine.download(new Request(`${url}/token`))).text);
      }
    }
    const settings = { DOWNLOADER_MIDDLEWARES: [Sign], CONCURRENT_REQUESTS: 1, CONCURRENT_REQUESTS_PER_DOMAIN: 1 };
    await run({ startUrls: [`${url}/page`] }, settings);
    expect(requests.at(-1)).toMatchObject({ path: '/page', headers: { 'x-token': 't0k' } });
  });

  test("they are made while the spider opens, runs and closes, within the host's concurrency", async () => {
    const server = await site({ '*': () => new Promise((resolve) => setTimeout(resolve, 5, '')) });
    function trips() {
      return Promise.all(range(4).map((n) => this.crawler.engine.download(new Request(`${server.url}/${n}`))));
    }
    const parse = async function () {
      await trips.call(this);
    };
    await run({ startUrls: [server.url], opened: trips, parse, closed: trips }, { CONCURRENT_REQUESTS_PER_DOMAIN: 2 });
    expect(server.requests).toHaveLength(13);
    expect(server.mostActive).toBeLessThanOrEqual(2);
  });
});

test('a component can hold a settle back, and act after it', async () => {
  const { url } = await site({ '/': '' });
  const events = [];
  await run({
    startUrls: [url],
    parse() {
      const settle = this.crawler.engine.currentSettle();
      settle.after(() => events.push('after'));
      settle.join(new Promise((resolve) => setTimeout(resolve, 20)).then(() => events.push('joined')));
    },
    closed: () => events.push('closed'),
  });
  expect(events).toEqual(['joined', 'after', 'closed']);
});
