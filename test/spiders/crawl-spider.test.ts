import { CrawlSpider, LinkExtractor, Response, Rule } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { run } from '../support/crawling.js';
import { links, site } from '../support/site.js';

const shop = () =>
  site({
    '/': links('/list/1', '/item/1', '/about'),
    '/list/1': links('/item/2', '/item/gone'),
    '/item/1': links('/item/3'),
    '/item/2': '',
    '/item/3': '',
  });
const rule = (allow, options) => new Rule(new LinkExtractor({ allow }), options);

function crawlWith(url, rules, members = {}) {
  return run(
    class extends CrawlSpider {
      name = 'shop';
      startUrls = [url];
      opened = () => Object.assign(this, { rules }, members);
      item = ({ address }, kwargs) => ({ path: address.pathname, ...kwargs });
    },
  );
}
const pathsOf = ({ items }) => items.map(({ path }) => path).sort();

test('a rule with no callback follows, and one with a callback does only if told to', async () => {
  const { url } = await shop();
  const list = rule('/list');
  const items = (follow) => rule('/item', { callback: 'item', follow });
  expect(pathsOf(await crawlWith(url, [list, items(undefined)]))).toEqual(['/item/1', '/item/2']);
  expect(pathsOf(await crawlWith(url, [list, items(true)]))).toEqual(['/item/1', '/item/2', '/item/3']);
});

test('the first rule to claim a link wins', async () => {
  const { url } = await shop();
  const rules = ['/item/1', '/item'].map((allow) => rule(allow, { callback: 'item', cbKwargs: { allow } }));
  expect((await crawlWith(url, rules)).items).toEqual([{ path: '/item/1', allow: '/item/1' }]);
});

test('a start page goes to parseStartUrl, or else to the rule that matches it', async () => {
  const { url } = await shop();
  const rules = [rule('/item', { callback: 'item' })];
  expect(pathsOf(await crawlWith(`${url}/item/2`, rules))).toEqual(['/item/2']);
  expect(pathsOf(await crawlWith(`${url}/item/2`, rules, { parseStartUrl: () => ({ path: 's' }) }))).toEqual(['s']);
});

test("a rule's errback, processLinks and processRequest are used", async () => {
  const { url, paths } = await shop();
  const options = {
    errback: (error) => ({ path: error.response.status }),
    processLinks: (found) => found.filter((link) => !link.url.endsWith('/about')),
    processRequest: async (request) => (request.url.endsWith('/item/1') ? null : request),
  };
  expect(pathsOf(await crawlWith(url, [rule(undefined, options)]))).toEqual([404]);
  expect(paths().sort()).toEqual(['/', '/item/2', '/item/gone', '/list/1']);
});

test("parse is the spider's own, for its requests that name no callback", async () => {
  const rules = [rule('/item/1', { callback: (response) => response.follow('/item/2') })];
  const parse = ({ address }) => ({ path: address.pathname });
  expect(pathsOf(await crawlWith((await shop()).url, rules, { parse }))).toEqual(['/item/2']);
});

test('links are followed though the callback throws', async () => {
  const { url, paths } = await shop();
  await crawlWith(url, [rule('/item', { callback: () => null.field, follow: true })]);
  expect(paths()).toContain('/item/3');
});

test('a rule that names no method fails before the first request', async () => {
  const { url, requests } = await shop();
  await expect(crawlWith(url, [rule('/item', { callback: 'itme' })])).rejects.toThrow('has no method "itme"');
  expect(requests).toEqual([]);
});

describe('LinkExtractor', () => {
  const body = `<nav><a href="/a?y=1&x=2">Next</a><a href="/a?y=1&x=2">Again</a></nav><img src="/i.png">
    <a href="http://sub.other.test/b">Other</a><a href="/c.PDF">PDF</a><a href="javascript:go('/d')">Script</a>`;
  const page = new Response('http://site.test/', { body, headers: { 'Content-Type': 'text/html' } });
  const a = '/a?y=1&x=2';
  const b = 'http://sub.other.test/b';

  test.each([
    [{}, [a, b]],
    [{ allow: /\/a/g, unique: false }, [a, a]],
    [{ deny: ['/a'] }, [b]],
    [{ allowDomains: 'other.test' }, [b]],
    [{ denyDomains: 'other.test', denyExtensions: [] }, [a, '/c.PDF']],
    [{ restrictCss: 'nav', canonicalize: true }, ['/a?x=2&y=1']],
    [{ restrictXpaths: '//body/a' }, [b]],
    [{ restrictText: /again/i }, [a]],
    [{ tags: 'img', attrs: 'src', denyExtensions: [] }, ['/i.png']],
    [{ processValue: (value) => /go\('(.+)'/.exec(value)?.[1] }, ['/d']],
  ])('with %j', (options, expected) => {
    const found = new LinkExtractor(options).extractLinks(page);
    expect(found.map(({ url }) => url.replace('http://site.test', ''))).toEqual(expected);
  });

  test('refuses bad options when it is made', () => {
    expect(() => new LinkExtractor({ restrict_css: 'a' })).toThrow('Did you mean restrictCss?');
    expect(() => new LinkExtractor({ allow: '(' })).toThrow('allow has a bad pattern');
    expect(() => new LinkExtractor({ restrictXpaths: '//[' })).toThrow('at position 3');
  });
});
