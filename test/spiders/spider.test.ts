import { Crawler, Request, Spider } from 'tscrapy';
import { expect, test } from 'vitest';
import { run, spiderWith } from '../support/crawling.js';
import { site } from '../support/site.js';

test.each([
  ['a value', () => ({ n: 1 }), 1],
  ['nothing', () => {}, 0],
  ['a list', () => [{ n: 1 }, null, { n: 1 }], 2],
  ['a promise', async () => [{ n: 1 }], 1],
  [
    'a generator',
    function* () {
      yield { n: 1 };
    },
    1,
  ],
  [
    'an async generator',
    async function* () {
      yield { n: 1 };
    },
    1,
  ],
])('a callback may give %s', async (_, parse, count) => {
  const { items, errors } = await run({ startUrls: ['data:,'], parse });
  expect([items, errors]).toEqual([Array(count).fill({ n: 1 }), []]);
});

test('a callback is a method or its name, with the spider as this and cbKwargs after the response', async () => {
  const { url } = await site({ '*': '' });
  class Pages extends Spider {
    name = 'pages';
    *startRequests() {
      yield new Request(`${url}/1`, { callback: this.page, cbKwargs: { n: 1 } });
      yield new Request(`${url}/2`, { callback: 'page', cbKwargs: { n: 2 } });
      yield new Request(`${url}/3`, { callback: 'paeg' });
    }
    page(_, { n }) {
      return { id: this.name + n };
    }
  }
  const { items, errors } = await run(Pages);
  expect(items.map(({ id }) => id).sort()).toEqual(['pages1', 'pages2']);
  expect(errors).toEqual([expect.stringContaining('Spider "pages" has no method "paeg".')]);
});

test.each([
  [() => 'http://site.test/', 'give response.follow(url)'],
  [() => 7, 'An item is an object'],
  [() => new globalThis.Request('http://site.test/'), "add import { Request } from 'tscrapy'"],
  [(response) => response.css('html')[0], 'Put its get() or getAll() in an object'],
  [() => [{ a: 1 }], 'use yield*'],
])('a wrong result gets one message, and the callback goes on: %$', async (wrong, message) => {
  const { items, errors } = await run({ startUrls: ['data:,a'], parse: (response) => [wrong(response), { n: 1 }] });
  expect([items, errors]).toEqual([[{ n: 1 }], [expect.stringContaining(message)]]);
});

test('a plain object may be filled again and again, and an instance may not', async () => {
  const filling = (item) => ({
    *startRequests() {
      for (item.list[0] of [1, 2]) yield item;
    },
  });
  expect((await run(filling({ list: [] }))).items).toEqual([{ list: [1] }, { list: [2] }]);
  const { errors } = await run(
    filling(
      new (class Book {
        list = [];
      })(),
    ),
  );
  expect(errors).toEqual([expect.stringContaining('it gave an instance of Book twice')]);
});

test("arguments take their default's type", () => {
  const fields = { limit: 0, deep: false, tags: ['a'], ids: [0], none: ['a'], word: '' };
  const args = { limit: '5', deep: 'true', tags: 'x, y', ids: '1,2', none: '', word: '007', extra: '1' };
  const { spider } = new Crawler(spiderWith(fields), { args });
  expect(spider).toMatchObject({ limit: 5, deep: true, tags: ['x', 'y'], ids: [1, 2], none: [], word: '007' });
  expect(() => new Crawler(spiderWith(fields), { args: { limit: 'many' } })).toThrow('must be a number');
  expect(() => new Crawler(spiderWith(fields), { args: { parse: 'x' } })).toThrow('not a field that can be set');
});

test('fields that would be ignored in silence are refused', () => {
  class Static extends Spider {
    static startUrls = [];
  }
  expect(() => new Crawler(Static)).toThrow('Remove the word "static"');
  expect(() => new Crawler(spiderWith({ start_urls: [] }))).toThrow('which tscrapy spells startUrls');
  expect(() => new Crawler(spiderWith({ startUrls: 'http://site.test/' }))).toThrow('must be a list');
  expect(() => new Spider().logger).toThrow('from opened() on');
});
