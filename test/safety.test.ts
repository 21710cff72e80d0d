import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { LinkExtractor, RemoveTags, Request, Response, Selector } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { download, folder, jsonLines, prepare, range, read, run } from './support/crawling.js';
import { links, redirectTo, reply, site } from './support/site.js';

describe('limits', () => {
  test('a site keeps COOKIES_MAX_PER_SITE cookies, the newest', async () => {
    const lines = [...range(5).map((n) => `c${n}=1`), 'c2=2', 'c5=1'];
    const { url, requests } = await site({ '/': redirectTo('/in', 302, { 'Set-Cookie': lines }), '/in': '' });
    const { warnings } = await download(url, { COOKIES_MAX_PER_SITE: 3 });
    expect([requests[1].headers.cookie, warnings]).toEqual([
      'c2=2; c4=1; c5=1',
      [expect.stringContaining('COOKIES_MAX_PER_SITE (3)')],
    ]);
  });

  test.each(['scrapy', 'browser'])(
    'the parser %s keeps to MAX_NESTING_DEPTH and MAX_TREE_NODES',
    async (HTML_PARSER) => {
      const { url } = await site({ '/deep': `${'<div>'.repeat(50)}<p>ok`, '/wide': '<br>'.repeat(200) });
      const parse = (response) => ({ above: response.xpath('count(//p/ancestor::*)').get() });
      const { items, errors } = await run(
        { startUrls: [`${url}/deep`, `${url}/wide`], parse },
        { HTML_PARSER, MAX_NESTING_DEPTH: 10, MAX_TREE_NODES: 100 },
      );
      expect([items, errors]).toEqual([[{ above: '9' }], [expect.stringContaining('MAX_TREE_NODES (100)')]]);
    },
  );

  test('XML that nests too deep is refused', () => {
    expect(() => new Selector('<a>'.repeat(200_000), { type: 'xml' }).xpath('/a')).toThrow('MAX_NESTING_DEPTH (512)');
  });

  test('a stack of codings is bounded', async () => {
    const { url } = await site({ '/': reply(200, gzipSync('a'), { 'Content-Encoding': 'gzip,'.repeat(9) }) });
    expect((await download(url)).failure.message).toContain('more than 8 content codings');
  });

  // A pattern or a loop whose time grew with the square of these would never end.
  test.each([
    ' ',
    '<',
    '<a ',
    '<a a=',
    '<!--',
    '<!-',
    '</',
    '&',
    '&#',
    '"',
    '<script><!--',
    '<script>',
    '</p>',
    '<meta charset=',
    'http-equiv ',
    '<![CDATA[',
    '/',
    '%',
    '\xe9',
    '@',
    ':',
  ])('a page of nothing but %j is read', (unit) => {
    const text = unit.repeat(1_000_000 / unit.length);
    const headers = { 'Content-Type': `text/html; charset${text.slice(0, 200_000)}` };
    const response = new Response('http://site.test/', {
      headers,
      body: Buffer.from(`<a href="/a?${text}">${text}`, 'latin1'),
    });
    expect(new LinkExtractor({ canonicalize: true }).extractLinks(response).length).toBeGreaterThan(0);
    expect(RemoveTags()(`a${text}`)).toMatch(/^a/);
  });
});

describe('secrets', () => {
  test('the credentials of a start URL serve its origin alone, and its password is told nowhere', async () => {
    const other = await site({ '/': '' });
    const own = await site({ '/whole': '', '/gone': reply(500) });
    own.pages['/'] = links(`${own.url}/whole`, 'gone', other.url);
    const errback = (error, request) => Promise.reject(new Error(`${error.message} ${request.url}`));
    const { crawler, done } = prepare(
      { startUrls: [own.url.replace('//', '//ann:hunter%202@')], errback },
      { LOG_LEVEL: 'DEBUG' },
    );
    crawler.signals.connect('responseReceived', ({ url }) => crawler.logger.info({ url }, `Got ${url}`));
    const { stats } = await done();
    expect(new Set(own.requests.map(({ headers }) => headers.authorization))).toEqual(
      new Set([`Basic ${btoa('ann:hunter 2')}`]),
    );
    expect(other.requests[0].headers).not.toHaveProperty('authorization');
    expect(JSON.stringify([read(crawler.settings.get('LOG_FILE')), stats, own.requests, other.requests])).not.toContain(
      'hunter',
    );
  });

  test.each([
    [302, ''],
    [303, ''],
    [307, 'a=1'],
  ])('a %i to another host carries the body %j, and no cookie or credential', async (status, body) => {
    const other = await site({ '/': '' }, { host: '127.0.0.2' });
    const { url } = await site({ '/': redirectTo(other.url, status) });
    const headers = { Authorization: 'secret', Cookie: 'a=secret', 'Proxy-Authorization': 'secret' };
    await download([new Request(url, { method: 'POST', body: 'a=1', headers, cookies: { b: 'secret' } })]);
    expect([other.requests[0].body, JSON.stringify(other.requests).includes('secret')]).toEqual([body, false]);
  });
});

describe('scraped text stays text', () => {
  test('in a header or a cookie', async () => {
    const { url, requests } = await site({ '/': '' });
    const { failure } = await download([new Request(url, { headers: { 'X-A': 'a\r\nX-Admin: 1' } })]);
    expect([failure.message, requests]).toEqual([expect.stringContaining('X-A'), []]);
    expect(() => new Request(url, { cookies: { a: '1; admin=1' } })).toThrow('would become several');
  });

  test.each(['json', 'text'])('in a %s log', async (LOG_FORMAT) => {
    const LOG_FILE = join(folder(), 'log');
    const { crawler } = prepare(
      {
        opened() {
          this.logger.warn('a\x1b[2J\x9b\u202e\r\n12:00:00 ERROR b');
        },
      },
      { LOG_FORMAT, LOG_FILE },
    );
    await crawler.run();
    expect(read(LOG_FILE)).toContain('ERROR b');
    expect(read(LOG_FILE)).not.toMatch(/[^\P{Cc}\n]|\u202e|^12:00:00 ERROR b/mu);
  });

  test.each([false, true])(
    'as a key of meta, cbKwargs, stats, attributes and items, with JOBDIR %s',
    async (stored) => {
      const { url } = await site({
        '/': '{"__proto__":{"dontRetry":true},"constructor":"c"}',
        '/next': '<p __proto__=p>',
      });
      const [jsonl, csv] = ['a.jsonl', 'a.csv'].map((name) => join(folder(), name));
      const spider = {
        startUrls: [url],
        parse: (response) =>
          response.follow('/next', { callback: 'next', meta: response.json(), cbKwargs: response.json() }),
        *next(response, data) {
          this.stats.incValue('__proto__');
          yield {
            ...data,
            inMeta: [Object.hasOwn(response.meta, '__proto__'), response.meta.dontRetry],
            attrib: response.css('p').attrib,
          };
        },
      };
      const { stats } = await run(spider, { JOBDIR: stored ? folder() : null, FEEDS: { [jsonl]: {}, [csv]: {} } });
      expect(JSON.stringify(jsonLines(read(jsonl)))).toBe(
        '[{"__proto__":{"dontRetry":true},"constructor":"c","inMeta":[true,null],"attrib":{"__proto__":"p"}}]',
      );
      expect([read(csv).split(',')[0], Object.hasOwn(stats, '__proto__'), {}.dontRetry]).toEqual([
        '__proto__',
        true,
        undefined,
      ]);
    },
  );
});
