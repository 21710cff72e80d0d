import { join } from 'node:path';
import { CrawlSpider, LinkExtractor, Request, Rule, Spider } from 'tscrapy';
import { RedisSpider } from 'tscrapy/redis';
import { makeResponse, responseFromFile, runCallback, runContracts, runSpider } from 'tscrapy/testing';
import { expect, test } from 'vitest';
import { ROOT } from '../support/command.js';
import { folder } from '../support/crawling.js';
import { links } from '../support/site.js';

class Titles extends Spider {
  name = 'titles';
  startUrls = ['https://site.test/'];
  prefix = '';

  opened() {
    this.prefix += '#';
  }

  /**
   * @url data:text/html,<h1>A</h1>
   * @scrapes title
   */
  async *parse(response, { page = 1 }) {
    this.stats.incValue('pages');
    yield { title: this.prefix + response.css('h1::text').get().trim(), page };
    yield* response.followAll(response.css('a'));
  }
}

test('a response is made from a string or a file', () => {
  const made = makeResponse('{"a":1}', { url: 'https://site.test/a', status: 201, meta: { mine: 1 } });
  expect([made.type, made.status, made.request.url, made.meta.mine]).toEqual(['json', 201, 'https://site.test/a', 1]);
  const root = folder({ 'a.html': Buffer.from('text first<meta charset=koi8-r><p>\xc4\xc1', 'latin1') });
  expect(responseFromFile(join(root, 'a.html')).css('p::text').get()).toBe('да');
  expect(() => responseFromFile(join(root, 'b.html'))).toThrow('Cannot read');
});

test('a callback runs on an opened spider, and gives its items and requests', async () => {
  const response = makeResponse(`<h1>A</h1>${links('/b')}`);
  const output = await runCallback(Titles, 'parse', response, { args: { prefix: '>' }, cbKwargs: { page: 2 } });
  expect(output).toMatchObject({ items: [{ title: '>#A', page: 2 }], requests: [{ url: 'https://example.test/b' }] });
  await expect(runCallback(Titles, Titles.prototype.parse, makeResponse(''))).rejects.toThrow(TypeError);
});

test("a CrawlSpider's rules can be tried on one page", async () => {
  class Ruled extends CrawlSpider {
    rules = [new Rule(new LinkExtractor({ allow: '/yes' }))];
  }
  const { requests } = await runCallback(Ruled, 'followRules', makeResponse(links('/yes', '/no')));
  expect(requests.map(({ url }) => url)).toEqual(['https://example.test/yes']);
});

test('a whole spider runs against a table of pages, through its middlewares and pipelines', async () => {
  const pages = {
    'https://site.test/': `<h1>A</h1>${links('/old', '/missing', '/q?b=1&a=2')}`,
    '/old': { status: 301, headers: { Location: '/new', 'Set-Cookie': 'id=7' } },
    '/new': (request) => `<h1>${request.headers.get('Cookie')}</h1>`,
    '/q?a=2&b=1': Buffer.from('<h1>Q</h1>'),
  };
  const settings = { DOWNLOAD_DELAY: 1000, ITEM_PIPELINES: [{ processItem: ({ title }) => ({ title }) }] };
  const { items, requests, status } = await runSpider(Titles, { pages, settings });
  expect(items.map(({ title }) => title).sort()).toEqual(['#A', '#Q', '#id=7']);
  expect([Object.keys(items[0]), requests.length, status.failed]).toEqual([['title'], 5, 1]);
});

test('what a spider throws fails the test', async () => {
  await expect(runSpider(Titles, { pages: { '/': '' }, settings: { LOG_ENABLED: false } })).rejects.toThrow(TypeError);
});

test('a whole spider runs against fixtures, and a RedisSpider needs no Redis', async () => {
  class Book extends RedisSpider {
    startRequests = () => new Request('http://127.0.0.1:8900/book/4');
    parse = (response) => ({ title: response.css('h1::text').get() });
  }
  const { items } = await runSpider(Book, {
    fixtures: join(ROOT, 'examples/fixtures/books'),
    settings: { REDIS_URL: 'not a URL' },
  });
  expect(items).toEqual([{ title: 'A History of Cafés' }]);
});

test('contracts run from a test runner, and reject with their report', async () => {
  expect(await runContracts(Titles)).toMatchObject([
    { passed: true },
    { passed: true, tag: '@scrapes title', line: 21 },
  ]);
  class Broken extends Titles {
    /** @url data:, @returns items 2 */
    other() {}
  }
  await expect(runContracts(Broken)).rejects.toThrow(/1 of 4 contracts failed.*at least 2 items/s);
  await expect(runContracts(class extends Spider {})).rejects.toThrow('has no contract to run');
});
