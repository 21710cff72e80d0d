import { gzipSync } from 'node:zlib';
import { CSVFeedSpider, XMLFeedSpider } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { range, run } from '../support/crawling.js';
import { reply, site } from '../support/site.js';

async function read(Base, body, members = {}, type = 'application/octet-stream') {
  const server = await site({ '/': reply(200, body, { 'Content-Type': type }) });
  class Feed extends Base {
    constructor() {
      super();
      Object.assign(this, { startUrls: [server.url] }, members);
    }
  }
  return { ...(await run(Feed)), server };
}

const withoutSummary = (warnings) => warnings.filter((warning) => !warning.startsWith('1 failure in this run'));

describe('XMLFeedSpider', () => {
  const xml = (body, members) =>
    read(XMLFeedSpider, body, { parseNode: (_, node) => ({ text: node.xpath('string()').get() }), ...members });

  test("nodes keep their namespaces, under the feed's prefixes and the spider's", async () => {
    const { items } = await xml(
      '<feed xmlns="urn:a" xmlns:g="urn:g"><entry id="&quot;"><t><![CDATA[<b>]]></t><g:price>1</g:price></entry><g:entry/></feed>',
      {
        itertag: 'a:entry',
        namespaces: { a: 'urn:a' },
        parseNode: (_, node) => ({ all: node.xpath('@id | a:t/text() | g:price/text()').getAll() }),
      },
    );
    expect(items).toEqual([{ all: ['"', '<b>', '1'] }]);
  });

  test('declared entities are neither expanded nor fetched', async () => {
    const other = await site({ '*': 'secret' });
    const doctype = `<!DOCTYPE r [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;"><!ENTITY c SYSTEM "${other.url}/c">]>`;
    expect((await xml(`${doctype}<r><item>&b;&c;&#233;</item></r>`)).items).toEqual([{ text: '&b;&c;é' }]);
    expect(other.connections).toBe(0);
  });

  test.each([
    Buffer.from('<?xml version="1.0" encoding="windows-1252"?><item>\xe9\x80</item>', 'latin1'),
    Buffer.from('<?xml version="1.0" encoding="UTF-16"?><item>é€</item>', 'utf16le'),
    gzipSync('\ufeff<item>é€</item>'),
  ])('the encoding is found: %#', async (body) => expect((await xml(body)).items).toEqual([{ text: 'é€' }]));

  test('MAX_NESTING_DEPTH can be lowered and raised', async () => {
    const body = `<item>${'<a>'.repeat(600)}deep${'</a>'.repeat(600)}</item>`;
    const within = (MAX_NESTING_DEPTH) => xml(body, { customSettings: { MAX_NESTING_DEPTH } });
    expect((await within(10)).errors).toEqual([expect.stringContaining('MAX_NESTING_DEPTH (10)')]);
    expect((await within(700)).items).toEqual([{ text: 'deep' }]);
  });

  test('a node that fails costs no other, and the hooks apply', async () => {
    const { items, errors } = await xml('<r><x/><x>é</x></r>', {
      adaptResponse: (response) => response.replace({ body: response.text.replaceAll('x', 'item') }),
      parseNode: (_, node) => ({ text: node.xpath('text()').get().trim() }),
      processResults: (_, results) => results.map((item) => ({ ...item, seen: true })),
    });
    expect(items).toEqual([{ text: 'é', seen: true }]);
    expect(errors).toEqual([expect.stringContaining('<item> 1')]);
  });

  test.each([
    ['<r><item>a</item><item>b', 'cut short', 1],
    ['<!doctype html><html>', 'an HTML page', 0],
    ['a,b', 'not XML', 0],
    ['<r><entry/></r>', 'itertag', 0],
    ['<a>'.repeat(600), 'deeper than MAX_NESTING_DEPTH', 0],
  ])('a bad feed is reported: %#', async (body, cause, count) => {
    const { items, warnings } = await xml(body);
    expect([withoutSummary(warnings), items.length]).toEqual([[expect.stringContaining(cause)], count]);
  });
});

describe('CSVFeedSpider', () => {
  const csv = (body, members, type) => read(CSVFeedSpider, body, { parseRow: (_, row) => row, ...members }, type);
  const latin1 = Buffer.from('a;b\né;1,5', 'latin1');

  test.each([
    ['a,b\né,"1,5"\n'],
    ['\ufeffa;b\r\n\r\né;1,5\r\n;\r\n'],
    ['a|b|\ré|1,5|'],
    ['a, b\né, "1,5"'],
    ['sep=:\na:b\né:1,5'],
    [Buffer.from('\ufeffa\tb\né\t1,5', 'utf16le')],
    [gzipSync('a;b\né;1,5')],
    [latin1, { encoding: 'windows-1252' }],
    [latin1, {}, 'text/csv; charset=iso-8859-1'],
    ['A "title\n\na;b\né;1,5', { skipLines: 1 }],
    ["é,'1,5'", { headers: ['a', 'b'], quotechar: "'" }],
  ])('the dialect is found: %#', async (...args) => {
    expect(await csv(...args)).toMatchObject({ items: [{ a: 'é', b: '1,5' }], warnings: [] });
  });

  test('rows survive the edges of the pieces', async () => {
    const rows = range(10_000).map((n) => ({ n: String(n), text: 'é\n"€"' }));
    expect((await csv(`n,text\r\n${rows.map(({ n }) => `${n},"é\n""€"""\r\n`).join('')}`)).items).toEqual(rows);
  });

  test.each([
    [latin1, 'line 2 is not UTF-8', 0],
    ['a,b;c\n1,2;3', 'delimiter may be "," or ";"', 0],
    ['Prices\na;b\n1;2', 'set skipLines', 0],
    ['# one\n# two\na,b\n1,2\n3,4', 'set skipLines', 0],
    ['Prices,,\na,b,c\n1,2,3', 'set skipLines', 0],
    ['Who,,What,\na,b,c,d', 'Column 2', 1],
    ['a,a\n1,2', 'two columns "a"', 0],
    ['a,b\n1,2\n3\n4,5', 'line 3', 2],
    ['a,b\n1,2\n"3,4', 'Quote Not Closed', 1],
    ['<!DOCTYPE html>', 'not CSV', 0],
    ['', 'no rows', 0],
  ])('a bad feed is reported: %#', async (body, cause, count) => {
    const { items, warnings } = await csv(body);
    expect([withoutSummary(warnings), items.length]).toEqual([[expect.stringContaining(cause)], count]);
  });

  test('a spider with no parseRow does not start', async () => {
    await expect(read(CSVFeedSpider, '', { parse_row: () => null })).rejects.toThrow('spells parseRow');
  });
});
