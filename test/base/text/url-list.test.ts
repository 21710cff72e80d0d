import { Crawler, SiteSpider, Spider } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { readUrlList } from '../../../src/base/text/url-list.js';
import { COLUMNS } from '../../../src/server/schedule/columns.js';

const A = 'http://a.test/a';
const B = 'http://b.test/b';
const urlsOf = (text) => readUrlList(text).entries.map((entry) => entry.text);

describe('a list of URLs', () => {
  test.each([
    ['comments', `# ours\n${A}  # parks, and more\n  # ${A}\n${B}\t# see ${A}`],
    ['a second column after a tab', `${A}\tParks\r\n${B}\r\n`],
    ['a first column of names', `Parks,${A}\nMaps,${B}`],
    ['a quoted second column', `${A},"Parks, big"\n${B},Maps`],
    ['a header', `url,name\n${A},Parks\n${B},Maps`],
    ['a header of unusual names', `where|what\n${A}|Parks\n${B}|Maps`],
    ['a header and a short row', `URL;name\n${A}\n${B};Maps`],
    ['a heading of two words and a short row', `Product URL,Price\n${A},1\n${B}`],
    ['other URLs beside the column url', `logo,url\n${B}.png,${A}\n,${B}`],
    ['a header that starts with #', `#,url\n1,${A}\n2,${B}`],
    ['an index column', `"","url"\n"1","${A}"\n"2","${B}"`],
    ['a sep= line', `sep=;\r\n${A};Parks\r\n${B};Maps`],
    ['a title, and spaces after commas', `Report,\n,\nurl, name\n${A}, "Parks, big"\n${B}, Maps`],
    ['an empty column', `${A};\n${B};\n;\n`],
    ['a comma after each but the last', `${A},\n${B}`],
    ['a title that starts with a domain', `Search.gov sites\n${A}\n${B}`],
    ['quotes', `"${A}"\n"${B}",`],
    ['the marks of joined files', `\ufeff${A}\r\ufeff${B}\u200b\r\x1a`],
  ])('may have %s', (_, text) => {
    expect(urlsOf(text)).toEqual([A, B]);
  });

  test.each([
    [[`${A}?ids=1,2`]],
    [[`${A}#top`, `${B}/#/route,1`, A]],
    [[`${A};v=2`, `${B};jsessionid=7`]],
    [[`${A}/Paris,_Texas`, `${B}/Rome,_Georgia`]],
    [[`${A}/@52.5,13.4,15z`, `${B}/@48.1,11.6,15z`]],
    [[`${A}?ids=1,2`, `${B}?ids=1,2,3`]],
    [[`${A}?tags=Red,Blue`, `${B}?x=1;`, `${B}?y=1|2`]],
    [[`${A}/w_9,h_9/a.png`, `${B}/w_8,h_8/b.png`]],
    [[`${A}/annual report.pdf`, `${B}?next=${A}`]],
  ])('keeps %j whole', (urls) => {
    expect(urlsOf(urls.join('\n'))).toEqual(urls);
    expect(urlsOf(`Our sites, by name\n${urls.join('\n')}`)).toEqual(urls);
  });

  test('quotes or a header with one column settle what a comma means', () => {
    const urls = [`${A},Parks`, `${B},Maps`];
    expect(urlsOf(`url\n${urls.join('\n')}`)).toEqual(urls);
    expect(urlsOf(urls.map((url) => `"${url}"`).join('\n'))).toEqual(urls);
  });

  test('a delimiter cannot be part of a host', () => {
    expect(urlsOf('https://a.test,Parks\nb.test,Maps')).toEqual(['https://a.test', 'b.test']);
  });

  test.each([
    [`${A},Parks\n${B},Maps`, 'every line has ","'],
    [`${A}?ids=1,2,parks\n${B},maps`, 'every line has ","'],
    [`a.test parks\n${B}`, 'has text after its URL'],
    [`${A};1\n${B};2`, 'every line has ";"'],
    [`${A}\n${B},Maps`, /line 2.*ends in a word after ","/],
    [`${A} ${B}`, 'more than one URL'],
    [`${A};${B}`, 'more than one URL'],
    [`from,to\n${A},${B}`, 'more than one URL'],
    [`url,logo\n${A},\n,${B}.png`, /line 3.*is not an http/],
    [`${A},50%\n${B},20%`, 'every line has ","'],
    [`${A},R&D\n${B},#2`, 'every line has ","'],
    [`${A},51.5,-0.12\n${B},-48.8,2.3`, 'every line has ","'],
    [`${A} the parks`, 'has text after its URL'],
    [`${A} // see notes.pdf`, 'has text after its URL'],
    [`url,name\n${A} (old),Parks`, 'has text after its URL'],
    [`url,name\n${A}?ids=1,2,Parks`, 'line 2 has more cells than the header'],
    [`a,b;c\n${A},1;2`, 'its delimiter may be "," or ";"'],
    [`localhost:8080/a\n${B}`, /line 1.*is not an http/],
    [`${A}\nhtp://ann:secret@b.test`, 'line 2, "htp://ann:***@b.test"'],
  ])('%j is refused', (text, message) => {
    expect(() => urlsOf(text)).toThrow(message);
  });
});

describe('a list that is typed as one value', () => {
  test.each([
    [`${A}\r\n# not this\r\n${B} # maps\r\n`, [A, B]],
    [`${A},\n${B}`, [A, B]],
    [`${A};${B}`, [A, B]],
    [`${A}?ids=1,2,${B}/x,y.html`, [`${A}?ids=1,2`, `${B}/x,y.html`]],
  ])('%j is split in an argument and in a sites file', (text, urls) => {
    expect(new Crawler(SiteSpider, { args: { urls: text } }).spider.urls).toEqual(urls);
    expect(new Crawler(new Spider(), { args: { startUrls: text } }).spider.startUrls).toEqual(urls);
    expect(COLUMNS.starting_urls(text, 'starting_urls')).toEqual(urls);
  });

  test('a domain or a file may follow a URL', () => {
    const { spider } = new Crawler(SiteSpider, { args: { urls: `${A},b.test,@more.txt` } });
    expect(spider.urls).toEqual([A, 'b.test', '@more.txt']);
  });

  test.each([
    ['name\nprice # in euros\n', ['name', 'price']],
    ['#id,\n# of items', ['#id', '# of items']],
  ])('%j is split in a setting', (text, fields) => {
    const { settings } = new Crawler(new Spider(), { settings: { FEED_EXPORT_FIELDS: text } });
    expect(settings.get('FEED_EXPORT_FIELDS')).toEqual(fields);
  });
});
