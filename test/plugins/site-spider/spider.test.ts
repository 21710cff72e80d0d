import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { folder, range } from '../../support/crawling.js';
import { links, redirectTo, reply, site } from '../../support/site.js';
import { crawlSite, page, pdf, sitemap } from '../../support/sites.js';

const canonical = (url) => `<link rel="canonical" href="${url}">`;
const robots = (content, name = 'robots') => `<meta name="${name}" content="${content}">`;

describe('items', () => {
  test('a page gives its main text and what it says of itself', async () => {
    const html = `<html lang="de"><title> Der\n Titel </title><meta name="Description" content="Kurz">
      <header>Logo</header><nav><h2>Menu</h2></nav>
      <main><header><h1>Ein <em>Wal</em>ross</h1></header><p>eins</p><p>zwei<br>drei</p><script>code()</script>
      <p hidden>secret</p><table><tr><td>a</td><td>b</td></tr></table><h2>Ende</h2></main><footer>Legal</footer>`;
    const { url } = await site({ '/': reply(200, html, { 'Last-Modified': 'Wed, 31 Jan 2024 12:00:00 GMT' }) });
    expect((await crawlSite(url)).items).toEqual([
      {
        url: `${url}/`,
        status: 200,
        type: 'text/html',
        title: 'Der Titel',
        description: 'Kurz',
        language: 'de',
        headings: ['Ein Walross', 'Ende'],
        text: 'Ein Walross\neins\nzwei\ndrei\na b\nEnde',
        lastModified: '2024-01-31T12:00:00.000Z',
      },
    ]);
  });

  test('with no main part or title, the body and the first heading serve', async () => {
    const html = `<meta property="article:modified_time" content="2024-03-01T10:00"><header>Logo</header>
      <main></main><svg><title>Icon</title></svg><h1>Head</h1>Words<div role="navigation">Menu</div>`;
    const { url } = await site({ '/': reply(200, html, { 'Content-Language': 'fr, en' }) });
    expect((await crawlSite(url)).items).toMatchObject([
      { title: 'Head', text: 'Head\nWords', language: 'fr', lastModified: '2024-03-01T10:00:00.000Z' },
    ]);
  });

  test('PDF files are read, a damaged one has no text, and other files give no item', async () => {
    const type = { 'Content-Type': 'application/octet-stream' };
    const server = await site({
      '/': links('/a.pdf', '/broken.pdf', '/data', '/photo.jpg'),
      '/a.pdf': reply(200, pdf('Annual walrus count', "/Title (Report) /ModDate (D:20240131120000+01'00')"), type),
      '/broken.pdf': reply(200, '%PDF-1.4 and no more', type),
      '/data': reply(200, '{}', { 'Content-Type': 'application/json' }),
    });
    const { items, paths, warnings, status } = await crawlSite(server.url);
    expect(paths).toEqual(['/', '/a.pdf', '/broken.pdf']);
    expect(items.find(({ url }) => url.endsWith('/a.pdf'))).toMatchObject({
      type: 'application/pdf',
      title: 'Report',
      language: 'en-GB',
      text: 'Annual walrus count',
      lastModified: '2024-01-31T11:00:00.000Z',
    });
    expect(warnings).toEqual([expect.stringContaining('broken.pdf has no text')]);
    expect(status.errors).toBe(0);
    expect(server.paths()).not.toContain('/photo.jpg');
  });

  test('a password in the start URL is in no item', async () => {
    const { url } = await site({ '/': links('/a'), '/a': 'a' });
    const { items } = await crawlSite(url.replace('//', '//me:hunter2@'));
    expect(items.map((item) => item.url)).toEqual([`${url}/`, `${url}/a`]);
  });
});

describe('bounds', () => {
  test('it stays on the host and port of its start, through redirects too', async () => {
    const other = await site({ '*': 'other' });
    const own = await site({ '/': links('/a', '/out', `${other.url}/b`), '/a': 'a', '/out': redirectTo(other.url) });
    expect((await crawlSite(own.url)).paths).toEqual(['/', '/a']);
    expect(other.requests).toEqual([]);
  });

  test('a start page that redirects off the site is a failure that names the way out', async () => {
    const other = await site({ '*': 'other' });
    const { allFailed, firstFailure } = await crawlSite((await site({ '/': redirectTo(other.alias) })).url);
    expect(allFailed).toBe(true);
    expect(firstFailure.message).toMatch(/outside the site.*allowedDomains/);
  });

  test('an allowed domain may carry a path, and deny takes patterns', async () => {
    const { url } = await site({ '/': links('/docs', '/docs/a', '/docs/aa', '/docs-old', '/blog'), '*': 'page' });
    const args = { allowedDomains: '127.0.0.1/docs/', deny: '["/a{2,3}$"]' };
    expect((await crawlSite(url, args)).paths).toEqual(['/', '/docs', '/docs/a']);
  });

  test('depth counts links', async () => {
    const { url } = await site({ '/': links('/a'), '/a': links('/b'), '/b': links('/c'), '/c': 'c' });
    expect((await crawlSite(url, { depth: '2' })).paths).toEqual(['/', '/a', '/b']);
  });

  test('query strings are cut off unless they are kept', async () => {
    const { url } = await site({ '/': links('/a?x=1#top', '/a?x=2'), '/a': 'a' });
    expect((await crawlSite(url)).paths).toEqual(['/', '/a']);
    expect((await crawlSite(url, { keepQuery: 'true' })).paths).toEqual(['/', '/a?x=1', '/a?x=2']);
  });

  test('render marks the requests for HTML pages alone', async () => {
    const { url } = await site({ '/': links('/a.pdf'), '/a.pdf': pdf('x') });
    const marked = [];
    // It answers in the browser's place.
    const processRequest = ({ address, meta }) => {
      if (meta.render) marked.push(address.pathname);
      delete meta.render;
    };
    await crawlSite(url, { render: 'true' }, { DOWNLOADER_MIDDLEWARES: [[{ processRequest }, 1]] });
    expect(marked).toEqual(['/']);
  });

  test.each([
    [{ urls: [] }, /needs a URL/],
    [{ urls: 'ftp://a.example' }, /not an http or https URL/],
    [{ deny: '(' }, /deny has a bad pattern/],
    [{ depth: '-1' }, /depth must be a whole number/],
    [{ allowedDomains: 'a.example/*' }, /not a site such as/],
  ])('%j is refused', async (args, message) => {
    await expect(crawlSite((await site()).url, args)).rejects.toThrow(message);
  });
});

test("a job of one site is refused to another's crawl, and is none the worse for it", async () => {
  const one = await site({ '/': links('/a'), '/a': 'a' });
  const other = await site({ '*': 'other' });
  const JOBDIR = folder();
  await crawlSite(one.url, {}, { JOBDIR, CLOSESPIDER_ITEMCOUNT: 1 });
  await expect(crawlSite(other.url, {}, { JOBDIR })).rejects.toThrow(/other start URLs.*-a name=/);
  expect((await crawlSite(one.url, {}, { JOBDIR })).paths).toEqual(['/a']);
});

describe('what pages ask', () => {
  test('noindex and nofollow hold, in tags, headers and links, where they are for this crawler', async () => {
    const server = await site({
      '/': `${links('/noindex', '/nofollow', '/none', '/header', '/others')}<a href="/x1" rel="nofollow">x</a>`,
      '/noindex': page('', links('/behind'), robots('NOINDEX, follow')),
      '/nofollow': page('', links('/x2'), robots('nofollow', 'tscrapy')),
      '/none': page('', links('/x3'), robots('none')),
      '/header': reply(200, 'h', { 'X-Robots-Tag': 'max-snippet: 20, noindex' }),
      '/others': reply(200, robots('max-image-preview: none') + robots('noindex', 'otherbot'), {
        'X-Robots-Tag': 'otherbot: nofollow, noindex',
      }),
      '*': 'page',
    });
    expect((await crawlSite(server.url)).paths).toEqual(['/', '/behind', '/nofollow', '/others']);
    expect(server.paths().filter((path) => path.startsWith('/x'))).toEqual([]);
  });

  test('a copy gives way to its canonical page, even at the depth limit', async () => {
    const { url } = await site({
      '/': links('/print', '/plain'),
      '/print': page('', 'a', canonical('/real')),
      '/plain': reply(200, 'a', { Link: '</style.css>; rel=preload, </real>; rel="canonical"' }),
      '/real': page('', 'a', canonical('/real')),
    });
    expect((await crawlSite(url, { depth: 1 })).paths).toEqual(['/', '/real']);
  });

  test('a canonical link that leads nowhere, back, round or off the site loses no page', async () => {
    const { url } = await site({
      '/': links('/broken', '/back', '/one', '/two', '/mirror'),
      '/broken': canonical('/missing'),
      '/back': canonical('/back/'),
      '/back/': redirectTo('/back', 301),
      '/one': canonical('/two'),
      '/two': canonical('/one'),
      '/mirror': canonical((await site({ '*': 'original' })).url),
    });
    expect((await crawlSite(url)).paths).toEqual(['/', '/back', '/broken', '/mirror', '/one', '/two']);
  });
});

describe('traps', () => {
  const bounded = { CLOSESPIDER_PAGECOUNT: 1500 };
  const month = (number) => `${Math.floor(number / 12)}/${(number % 12) + 1}`;

  test.each([
    ['a repeating path', '/a/', () => links('b/', 'c/')],
    ['a counter', '/n/1', ({ path }) => `Page ${path} ${links(`/n/${Number(path.slice(3)) + 1}`, '/')}`],
    ['a growing query', '/q?a=1', ({ path }) => links(`${path}&a=1`)],
    [
      'a calendar with views of months and days',
      '/cal/2026/1',
      ({ path }) => {
        const [year, number, day] = path.split('/').slice(2).map(Number);
        const now = year * 12 + number - 1;
        const near = links(...[-1, 0, 1].map((step) => `/cal/${month(now + step)}`), `/cal/${month(now)}/15`);
        return `${new Date(year, number - 1).toDateString()} ${day ? 'No events' : 'Month'} ${near}`;
      },
    ],
    [
      'a calendar with other words on every page',
      '/cal?year=2026&month=1',
      ({ path }) => {
        const [year, number] = path.match(/\d+/g).map(Number);
        const word = path.replace(/\d/g, (digit) => 'abcdefghij'[digit]).replace(/\W/g, '');
        return word + links(`/cal?year=${year + Math.floor(number / 12)}&month=${(number % 12) + 1}`);
      },
    ],
  ])('it gets out of %s', async (_, start, handler) => {
    const { url } = await site({ '/': links(start), '/sitemap.xml': reply(404), '*': handler });
    const { reason, status, items } = await crawlSite(url, { keepQuery: true }, bounded);
    expect(reason).toBe('finished');
    expect(status.drops.trap).toBeGreaterThan(0);
    expect(items.length).toBeLessThan(200);
  });

  test('it gets out of links that branch for ever', async () => {
    const branch = ({ path }) =>
      links(...[0, 1].map((n) => `/${path.startsWith('/a') ? 'b' : 'a'}/${path.slice(3)}${n}`));
    const { url } = await site({ '/sitemap.xml': reply(404), '*': branch });
    const { reason, status } = await crawlSite(url, {}, { ...bounded, SITE_TRAP_LIMIT: 1 });
    expect([reason, status.items]).toEqual(['finished', 401]);
  });

  test("a session's id is cut from links", async () => {
    let id = 0;
    const { url } = await site({ '*': () => links(`/a;jsessionid=${id++}`, `/b?x=1&PHPSESSID=${id}`, `/?CFID=${id}`) });
    expect((await crawlSite(url, { keepQuery: true }, bounded)).paths).toEqual(['/', '/a', '/b?x=1']);
  });

  test('a long listing is no trap', async () => {
    const listing = range(120).map((n) => [`/list/${n}`, links(`/item/${n}`, n < 119 ? `/list/${n + 1}` : '/')]);
    const { url } = await site({ '/': links('/list/0'), ...Object.fromEntries(listing), '*': 'item' });
    expect((await crawlSite(url)).items).toHaveLength(241);
  });
});

describe('sitemaps', () => {
  test('those of robots.txt are read, with indexes and gzip, and held to the bounds', async () => {
    const other = await site({ '*': 'other' });
    const { url } = await site({
      '/robots.txt': reply(200, 'Sitemap: /index.xml\nSitemap: /bad.xml', { 'Content-Type': 'text/plain' }),
      '/index.xml': '<sitemapindex><sitemap><loc>/map.xml.gz</loc></sitemap></sitemapindex>',
      '/map.xml.gz': reply(200, gzipSync(sitemap(['/orphan', '2024-01-02'], [`${other.url}/x`]))),
      '*': 'page',
    });
    const { items, paths, errors, status } = await crawlSite(url, { depth: 1 });
    expect(paths).toEqual(['/', '/orphan']);
    expect(items[1].lastModified).toBe('2024-01-02T00:00:00.000Z');
    expect(errors).toEqual([expect.stringMatching(/Cannot read the sitemap .*bad.xml/)]);
    expect([status.errors, other.requests]).toEqual([0, []]);
  });

  describe.each(['/sitemap.xml', '/named.xml'])('at %s', (path) => {
    const large = sitemap(['/lost']).padEnd(5000);

    test.each([
      [large, 'larger than SITEMAP_MAXSIZE (1000 bytes)', []],
      [gzipSync(large), 'larger than SITEMAP_MAXSIZE (1000 bytes)', []],
      [`<urlset>${'<a>'.repeat(20)}`, 'MAX_NESTING_DEPTH (10)', []],
      [sitemap(['/a'], ['/lost']).slice(0, -23), 'cut short', ['/a']],
    ])('a bad one is a failure that names its cause, and costs no other (%#)', async (body, cause, found) => {
      const robotsTxt = path === '/named.xml' ? `Sitemap: ${path}` : '';
      const bad = await site({ '/robots.txt': robotsTxt, [path]: reply(200, body), '*': 'x'.repeat(5000) });
      const good = await site({ '/sitemap.xml': sitemap(['/b']), '*': 'page' });
      const settings = { SITEMAP_MAXSIZE: 1000, MAX_NESTING_DEPTH: 10 };
      const { paths, errors, status } = await crawlSite(bad.url, { urls: [bad.url, good.url] }, settings);
      expect(errors).toEqual([expect.stringContaining(cause)]);
      expect([paths, status.errors]).toEqual([['/', '/', ...found, '/b'], 0]);
    });
  });

  test('sitemapsOnly fetches what /sitemap.xml and the given sitemaps list, and no more', async () => {
    const { url } = await site({ '/sitemap.xml': sitemap(['/a']), '/more.xml': sitemap(['/b']), '*': links('/c') });
    expect((await crawlSite(url, { sitemapsOnly: true, sitemaps: `${url}/more.xml` })).paths).toEqual(['/a', '/b']);
  });

  test('having none is a failure only with sitemapsOnly', async () => {
    const { url } = await site({ '*': 'home' });
    expect((await crawlSite(url)).status.failed).toBe(0);
    expect((await crawlSite(url, { sitemapsOnly: true })).firstFailure.message).toMatch(/has no sitemap/);
  });

  test('a site whose robots.txt alone answers has failed', async () => {
    const { url } = await site({ '/robots.txt': 'User-agent: *', '*': reply(500) });
    expect((await crawlSite(url)).allFailed).toBe(true);
  });
});

describe('a list of URLs', () => {
  const fromFile = async (content, args = {}) => {
    const { url } = await site({ '*': 'page' });
    const file = join(folder({ list: content(url) }), 'list');
    return (await crawlSite(url, { urls: `@${file}`, ...args })).paths;
  };

  test.each([
    ['plain lines', (url) => `${url}/a\n${url}/%C3%A9,1\n`],
    ['a mark, CRLF, blank rows and notes', (url) => `\ufeff# ours\r\n\r\n ${url}/a \r\n,,\r\n${url}/é,1`],
    ['UTF-16', (url) => Buffer.from(`\ufeff${url}/a\r\n${url}/é,1`, 'utf16le')],
    ['a title', (url) => `Our sites, by name\n${url}/a\n${url}/é,1`],
    ['a table', (url) => `Export\nname;url\nA;${url}/a\n"B;\nC";${url}/é,1`],
  ])('may have %s', async (_, content) => {
    expect(await fromFile(content)).toEqual(['/%C3%A9,1', '/a']);
  });

  test('a code page must be named', async () => {
    const content = (url) => Buffer.from(`${url}/a\n${url}/é`, 'latin1');
    await expect(fromFile(content)).rejects.toThrow(/line 2 is not UTF-8.*encoding/);
    expect(await fromFile(content, { encoding: 'windows-1252' })).toEqual(['/%C3%A9', '/a']);
  });

  test.each([
    [(url) => `${url}/a\n\nhtp://typo`, /line 3, "htp:\/\/typo", is not an http/],
    [(url) => `htp://typo\n${url}/a`, /line 1, "htp:\/\/typo", is not an http/],
    [(url) => `${url}/a ${url}/b`, /line 1.*more than one URL/],
    [(url) => `${url}/a,A\n${url}/b,B`, /add a header/],
    [() => 'nothing here', /it has no URL/],
  ])('a doubtful one is refused (%#)', async (content, message) => {
    await expect(fromFile(content)).rejects.toThrow(message);
  });
});
