import { Selector } from 'tscrapy';
import { expect, test } from 'vitest';

const xml = new Selector(
  '<r xml:lang="en-GB" xmlns:n="urn:n"><a id="1"><b>2</b><c>3</c></a><!--note--><?go now?><d><n:e k="v">5</n:e></d></r>',
  { type: 'xml' },
);
const names = (query) => xml.xpath(query).xpath('name()').getAll().join(' ');

test.each([
  ['//c/ancestor::*', 'r a'],
  ['//c/ancestor::*[1]', 'a'],
  ['//c/ancestor-or-self::*[1]', 'c'],
  ['//a/attribute::*', 'id'],
  ['/r/child::*', 'a d'],
  ['//a/descendant::*', 'b c'],
  ['//a/descendant-or-self::*', 'a b c'],
  ['//b/following::*', 'c d n:e'],
  ['//a/following-sibling::*', 'd'],
  ['//b/parent::*', 'a'],
  ['//d/preceding::*', 'a b c'],
  ['//d/preceding::*[1]', 'c'],
  ['//c/preceding-sibling::*', 'b'],
  ['//*/self::b', 'b'],
  ['//d | //b | //b', 'b d'],
  ['//*[last()]', 'r c d n:e'],
  ['(//*)[last()]', 'n:e'],
  ['//*[lang("en")][@id]', 'a'],
  ['//@k/..', 'n:e'],
])('%s selects %s', (query, expected) => {
  expect(names(query)).toBe(expected);
});

test.each([
  ['count(//*)', '6'],
  ['sum(//b | //c) div 2', '2.5'],
  ['7 mod -2 + -1', '0'],
  ['1 div 0', 'Infinity'],
  ['number("1e")', 'NaN'],
  ['round(-2.5) * floor(1.9) * ceiling(0.1)', '-2'],
  ['substring("12345", 1.5, 2.6)', '234'],
  ['substring-before("a=b", "=")', 'a'],
  ['substring-after("a=b", "=")', 'b'],
  ['translate("bar", "abr", "AB")', 'BA'],
  ['normalize-space("  a \n b ")', 'a b'],
  ['string-length("a😀")', '2'],
  ['concat(//b, "-", //c)', '2-3'],
  ['//a/* = 3 and //a/* != 3', '1'],
  ['//b > //c or not(true())', '0'],
  ['boolean(//nothing) = false()', '1'],
  ['local-name(//d/*)', 'e'],
  ['namespace-uri(//d/*)', 'urn:n'],
  ['string(//comment())', 'note'],
  ['string(//processing-instruction("go"))', 'now'],
])('%s is %s', (query, expected) => {
  expect(xml.xpath(query).get()).toBe(expected);
});

test('variables are values, never part of the query', () => {
  expect(xml.xpath('//*[. = $text]/@k', { text: '5' }).get()).toBe('v');
  expect(xml.xpath('//*[. = $text]', { text: '" or "1"="1' }).length).toBe(0);
});

test("a prefix is the query's own, not the document's", () => {
  expect(xml.xpath('//mine:e/text()', { namespaces: { mine: 'urn:n' } }).get()).toBe('5');
  expect(xml.xpath('//e').length).toBe(0);
  expect(() => xml.xpath('//n:e')).toThrow('at position 3: the prefix "n" is not among');
});

test('has-class and re:test are built in', () => {
  const page = new Selector('<p class="x  y">A1</p><p class="xy">b2</p>');
  expect(page.xpath('//p[has-class("y", "x")]/text()').getAll()).toEqual(['A1']);
  expect(page.xpath('//p[re:test(., "^B\\d", "i")]/text()').getAll()).toEqual(['b2']);
});
