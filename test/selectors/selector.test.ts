import { Selector, SelectorError } from 'tscrapy';
import { describe, expect, test } from 'vitest';

const page = new Selector('<ul id="menu"><li class="a b">Tea 3.50</li><li class="b">Cake 4</li></ul>');

describe('a list of results', () => {
  test('is iterable, and its methods apply to every result', () => {
    const list = page.css('li');
    expect([...list].map((li) => li.css('::text').get())).toEqual(['Tea 3.50', 'Cake 4']);
    expect(list.xpath('@class').getAll()).toEqual(['a b', 'b']);
    expect(list.attrib).toEqual({ class: 'a b' });
    expect(list.map((li) => li.attrib.class)).toStrictEqual(['a b', 'b']);
  });

  test('gives null or the default when it is empty', () => {
    const none = page.css('table');
    expect([none.length, none.get(), none.get('-'), none.reFirst(/x/), none.attrib]).toEqual([0, null, '-', null, {}]);
  });

  test('finds whole matches, groups, or only the group named extract', () => {
    const texts = page.css('li::text');
    expect(texts.re(/[\d.]+/)).toEqual(['3.50', '4']);
    expect(texts.re('(\\w+) (\\d)')).toEqual(['Tea', '3', 'Cake', '4']);
    expect(texts.reFirst(/(\w+) (?<extract>\d)/)).toBe('3');
  });

  test('stays one when it is sliced or filtered', () => {
    expect(page.css('li').slice(1).css('::text').getAll()).toEqual(['Cake 4']);
    expect(
      page
        .css('li::text')
        .filter((text) => text.get().includes('.'))
        .getAll(),
    ).toEqual(['Tea 3.50']);
  });

  test("takes patterns in Python's spellings, and Unicode classes", () => {
    const text = new Selector('<p>Цена A1</p>').css('p::text');
    expect([text.re('(?i)a(?P<extract>\\d)\\Z'), text.re('\\A\\p{L}+')]).toEqual([['1'], ['Цена']]);
  });

  test('reports a bad query though it is empty', () => {
    expect(() => page.css('table').xpath('//[')).toThrow(SelectorError);
  });

  test('refuses to be written as data', () => {
    expect(() => JSON.stringify({ title: page.css('li') })).toThrow('Call get() or getAll()');
  });
});

describe('the tree', () => {
  test('has html and body implied, and no invented tbody', () => {
    const table = new Selector('<title>T</title><table><tr><td>1</table>');
    expect(table.xpath('/html/head/title/text() | /html/body/table/tr/td/text()').getAll()).toEqual(['T', '1']);
  });

  test("is the browser's on request", () => {
    const table = new Selector('<table><tr><td>1</table>', { parser: 'browser' });
    expect(table.xpath('/html/body/table/tbody/tr/td/text()').get()).toBe('1');
  });

  test('is shared with cheerio', () => {
    const selector = new Selector('<p>one</p><p class="ad">two</p>');
    selector.$('.ad').remove();
    selector.$('body').append('<p>three</p>');
    expect(selector.xpath('//p/text()').getAll()).toEqual(['one', 'three']);
    expect(selector.css('p::text').getAll()).toEqual(['one', 'three']);
  });

  test('may be nested far deeper than the call stack', () => {
    const deep = new Selector(`${'<div>'.repeat(20_000)}bottom`);
    expect(deep.xpath('string(/)').get()).toBe('bottom');
    expect(deep.css('body').get()).toContain('bottom');
  });

  test('keeps text outside ASCII as it is in markup', () => {
    expect(new Selector('<p title="é&quot;">日本 &lt; é</p>').css('p').get()).toMatch(
      /^<p title=.é.+>日本 &lt; é<\/p>$/,
    );
  });
});

test.each([
  ['css', 'li >', 'CSS'],
  ['css', 'li:nope', 'CSS'],
  ['css', 'a[href', 'CSS'],
  ['xpath', '//li[', 'XPath'],
  ['xpath', '//li[nope()]', 'XPath'],

  ['xpath', '//li[$missing]', 'XPath'],
])('the bad %s query %s names its position', (method, query, language) => {
  expect(() => page[method](query)).toThrow(SelectorError);
  expect(() => page[method](query)).toThrow(new RegExp(`^Bad ${language} query ".+" at position \\d+: `));
});

test.each([
  ['m|*', ['<m:a xmlns:m="urn:m" m:k="2"/>']],
  ['[m|k]::attr(m:k)', ['2']],
  ['*|a::attr(m:k), m\\:a::attr(m:k)', ['2']],
  ['b:lang(fr)::attr(k)', ['3']],
])('in XML, %s selects %j', (query, expected) => {
  const text = '<r xmlns:m="urn:m" xml:lang="fr-CA"><m:a m:k="2"/><b k="3"/></r>';
  expect(new Selector(text, { type: 'xml', namespaces: { m: 'urn:m' } }).css(query).getAll()).toEqual(expected);
});

test('the position is that of the fault', () => {
  expect(() => page.xpath('//li[nope()]')).toThrow('at position 6');
});
