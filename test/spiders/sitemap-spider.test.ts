import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { SitemapSpider } from 'tscrapy';
import { expect, test } from 'vitest';
import { folder, range, run } from '../support/crawling.js';
import { redirectTo, reply, site } from '../support/site.js';

const urlset = (...locs) => `<urlset>${locs.map((loc) => `<url><loc>${loc}</loc></url>`).join('')}</urlset>`;
const paths = (items) => items.map(({ path }) => path).sort();

class Pages extends SitemapSpider {
  parse({ address }) {
    return { path: address.pathname };
  }
  parseBook({ address }) {
    return { path: `book ${address.pathname}` };
  }
}
const crawl = (args, settings = {}, spider = Pages) => run(spider, settings, { args });

test.each([false, true])('robots.txt leads through indexes, gzip, text and untidy XML (JOBDIR: %s)', async (stored) => {
  const pages = {
    '/robots.txt': 'User-agent: *\r\nsitemap: /index # all',
    '/index': `Warning: x\n<?xml version="1.0"?><sitemapindex>${['/zip', '/text', '/skipped'].map((loc) => `<sitemap><loc>${loc}</loc></sitemap>`).join('')}</sitemapindex>`,
    '/zip': reply(
      200,
      gzipSync(`<s:urlset xmlns:s="urn:s"><s:url><image:image><image:loc>/img</image:loc></image:image>
      <s:loc> <![CDATA[/book/1]]> </s:loc><x:link rel="alternate" href="/de"/><s:url><s:loc>/q?a=1&amp;b=2&c=3</s:loc></s:url>
      <s:url><s:loc>mailto:a@a.test</s:loc></s:url></s:urlset>`),
    ),
    '*': 'page',
  };
  const server = await site(pages);
  pages['/text'] = `\ufeff${server.url}/t1\r\n\r\n${server.url}/unruled`;
  const sitemapRules = [
    [/book/, Pages.prototype.parseBook],
    ['/(q|t1|de|img)', 'parse'],
  ];
  const { items, warnings } = await crawl(
    {
      sitemapUrls: [`${server.url}/robots.txt`],
      sitemapFollow: [/zip|text/],
      sitemapAlternateLinks: true,
      sitemapRules,
    },
    { JOBDIR: stored ? join(folder(), 'job') : null },
  );
  expect(paths(items)).toEqual(['/de', '/q', '/t1', 'book /book/1']);
  expect(server.paths()).toContain('/q?a=1&b=2&c=3');
  expect(server.paths()).not.toContain('/skipped');
  expect(warnings).toEqual([expect.stringContaining('"mailto:a@a.test"')]);
});

test('the filter sees each of 50,000 entries', async () => {
  const entries = range(50_000).map((n) => `<url><loc>/é${n}</loc><lastmod>${n}</lastmod></url>`);
  const { url } = await site({ '/map': `<urlset>${entries.join('\n')}</urlset>`, '*': 'page' });
  let whole = 0;
  class Recent extends Pages {
    *sitemapFilter(all) {
      for (const entry of all) {
        if (entry.loc === `/é${entry.lastmod}`) whole += 1;
        if (entry.lastmod === '49999') yield entry;
      }
    }
  }
  expect(paths((await crawl({ sitemapUrls: [`${url}/map`] }, {}, Recent)).items)).toEqual(['/%C3%A949999']);
  expect(whole).toBe(50_000);
});

test.each([
  ['', 'it is empty', []],
  ['<html><p>Not found</html>', 'not a sitemap', []],
  [urlset('/a', '/bcd').slice(0, -23), 'cut short', ['/a']],
  [gzipSync(urlset('/a').padEnd(200_000)), 'larger than DOWNLOAD_MAXSIZE', []],
  [gzipSync(urlset('/a')).subarray(0, 20), 'not valid gzip', []],
])('a bad sitemap is an error that names its cause: %#', async (body, cause, found) => {
  const { url } = await site({ '/map': reply(200, body), '*': 'page' });
  const { items, errors } = await crawl({ sitemapUrls: [`${url}/map`] }, { DOWNLOAD_MAXSIZE: 100_000 });
  expect(errors).toEqual([expect.stringContaining(cause)]);
  expect(paths(items)).toEqual(found);
});

test('SITEMAP_MAXSIZE holds before and after decompression, for sitemaps alone, and the crawl goes on', async () => {
  const large = urlset('/lost').padEnd(5000);
  const { url } = await site({
    '/robots.txt': 'Sitemap: /index',
    '/index': `<sitemapindex>${['/moved', '/file.gz', '/coded', '/small'].map((loc) => `<sitemap><loc>${loc}</loc></sitemap>`).join('')}</sitemapindex>`,
    '/moved': redirectTo('/plain'),
    '/plain': large,
    '/file.gz': reply(200, gzipSync(large)),
    '/coded': reply(200, gzipSync(large), { 'Content-Encoding': 'gzip' }),
    '/small': urlset('/page'),
    '/page': 'x'.repeat(5000),
  });
  const { items, errors } = await crawl({ sitemapUrls: [`${url}/robots.txt`] }, { SITEMAP_MAXSIZE: 1000 });
  expect(errors).toEqual(Array(3).fill(expect.stringContaining('larger than SITEMAP_MAXSIZE (1000 bytes)')));
  expect(paths(items)).toEqual(['/page']);
});

test('a sitemap keeps to MAX_NESTING_DEPTH', async () => {
  const { url } = await site({ '/map': `<urlset>${'<a>'.repeat(20)}` });
  const { errors } = await crawl({ sitemapUrls: [`${url}/map`] }, { MAX_NESTING_DEPTH: 10 });
  expect(errors).toEqual([expect.stringContaining('MAX_NESTING_DEPTH (10)')]);
});

test('wrong rules stop the start', async () => {
  await expect(crawl({ sitemapRules: [[/a/, 'parseBok']] })).rejects.toThrow('Did you mean parseBook?');
  await expect(crawl({ sitemapRules: [/a/, 'parse'] })).rejects.toThrow('must be a pair');
});
