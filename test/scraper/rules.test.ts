import { join } from 'node:path';
import * as t from 'tscrapy';
import { expect, test } from 'vitest';
import { folder, run } from '../support/crawling.js';
import { links, reply, site } from '../support/site.js';

/** A spider with no `parse`. */
const bare = (startUrls, middlewares) =>
  class extends t.Spider {
    startUrls = startUrls;
    middlewares = middlewares;
    note({ address }, { kind = 'note' }) {
      return { found: `${kind} ${address.pathname}` };
    }
  };
const found = ({ items }) => items.map((item) => item.found).sort();

test.each([false, true])('the first matching rule gets a page, however it was reached (JOBDIR: %s)', async (stored) => {
  const { url } = await site({
    '/': links('/book/1', '/book/old', '/about', '/none'),
    '/about': '<h1>Us</h1>',
    '*': '',
  });
  const rules = new t.CallbackRules([
    { match: /old/, callback: null },
    { match: '/book/', callback: 'note', cbKwargs: { kind: 'book' } },
    { match: [/book/, (response) => response.css('h1').length > 0], callback: 'note' },
  ]);
  const spider = bare([url, `${url}/book/2`], [rules, t.LinkRequestExtractor]);
  const result = await run(spider, { JOBDIR: stored ? join(folder(), 'job') : null });
  expect(found(result)).toEqual(['book /book/1', 'book /book/2', 'note /about']);
  expect(result.errors).toEqual([]);
});

test('requests come from a pattern, RSS and Atom', async () => {
  const { url } = await site({
    '/rss':
      '<?xml version="1.0"?><rss><channel><link>/home</link><item><a:link xmlns:a="urn:a" rel="self" href="/self"/><link> /r </link></item></channel></rss>',
    '/atom': '<feed xmlns="urn:a" xml:base="/base/"><entry><link rel="edit" href="no"/><link href="a"/></entry></feed>',
    '/js': '<script>go("\\/j"); go("mailto:a@a.test")</script>',
    '*': '',
  });
  const extractors = [
    new t.FeedRequestExtractor({ callback: 'note' }),
    new t.RegexRequestExtractor(/go\("(.*?)"/, { match: /js/, callback: 'note' }),
  ];
  const result = await run(
    bare(
      ['rss', 'atom', 'js'].map((path) => `${url}/${path}`),
      extractors,
    ),
  );
  expect(found(result)).toEqual(['note /base/a', 'note /j', 'note /r']);
});

test('requests are canonicalised, made unique and filtered', async () => {
  const pages = { '*': '' };
  const server = await site(pages);
  pages['/'] = links('/a?y=1&x=2', '/a?z', '/private', `${server.alias}/b`);
  const { drops } = await run({
    startUrls: [server.url],
    middlewares: [
      new t.FilterRequests({ deny: /private|\/$/, denyDomains: 'localhost' }),
      new t.UniqueRequests({ key: ({ address }) => address.pathname }),
      t.CanonicalizeRequests,
    ],
  });
  expect(server.paths()).toEqual(['/', '/a?x=2&y=1']);
  expect(drops).toEqual([
    ['/a', 'not_unique'],
    ['/private', 'filtered'],
    ['/b', 'filtered'],
  ]);
});

test('equal values get equal ids, and an item with none of them is an error', async () => {
  const parse = () => [{ sku: 1, n: 1 }, { n: 2, sku: 1 }, { sku: 2 }, { id: 'own' }, { n: 3 }];
  const { items, errors } = await run({
    startUrls: ['data:,'],
    parse,
    middlewares: [new t.ItemIdSetter({ from: 'sku' })],
  });
  const [a, b, c, own] = items.map(({ id }) => id);
  expect([a === b, a === c, own]).toEqual([true, false, 'own']);
  expect(errors).toEqual([expect.stringContaining('no value for its id in sku')]);
});

test('a table of selectors scrapes HTML and JSON', async () => {
  const { url } = await site({
    '/': '<li><b> Tea </b><u>$3</u><i>a</i><i>b</i><li><u>free</u><li><b>Jam</b><li>',
    '/api': reply(200, '{"all":[{"n":1}]}', { 'Content-Type': 'application/json' }),
  });
  const fields = {
    name: 'b::text',
    price: { xpath: 'u/text()', process: t.ToNumber() },
    tags: { css: 'i::text', many: true },
  };
  const json = { each: { jmespath: 'all' }, fields: { n: { jmespath: 'n' }, status: ({ status }) => status } };
  const extractors = [new t.ItemExtractor({ each: 'li', fields }), new t.ItemExtractor(json)];
  const { items, errors } = await run(bare([url, `${url}/api`], extractors));
  expect(items).toEqual([{ name: 'Tea', price: 3, tags: ['a', 'b'] }, { name: 'Jam' }, { n: 1, status: 200 }]);
  expect(errors).toEqual([expect.stringContaining('field "price"')]);
});

test('mistakes stop the start', async () => {
  expect(() => new t.ItemExtractor({ fields: { a: '//h1' } })).toThrow('looks like XPath');
  expect(() => new t.CallbackRules([{ match: /a/ }])).toThrow('Check the spelling');
  await expect(run(bare([], [new t.CallbackRules([{ callback: 'not' }])]))).rejects.toThrow('no method "not"');
});
