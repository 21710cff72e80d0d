import { chromium } from 'playwright-core';
import { FormRequest, JsonRequest, Request } from 'tscrapy';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { findChromium, withChromium } from '../../support/chromium.js';
import { download, run } from '../../support/crawling.js';
import { headerSite } from '../../support/header-site.js';
import { hasImpit } from '../../support/impit.js';
import { redirectTo } from '../../support/site.js';

/** The newest Chromium whose complete order of headers the profile is known to have. */
const VERIFIED_VERSION = 156;
/** In a newer Chromium, only these are compared. Its network layer adds them, and has kept their order for years. */
const STABLE_HEADER = /^(?::.*|host|connection|sec-fetch-.*|referer|accept-(?:encoding|language)|cookie|priority)$/i;
/** These values name the product, the version or the system, or list the image formats of one version. */
const PRODUCT_HEADER = /^(?:user-agent|sec-ch-ua(?:-platform)?|accept)$/i;
const JSON_TYPES = 'application/json, text/javascript, */*; q=0.01';
const PATHS = ['/', '/image', '/data', '/post', '/link', '/form', '/done', '/away', '/other', '/refreshed'];

async function shop(protocol) {
  const server = await headerSite(protocol);
  Object.assign(server.pages, {
    '/': (_, response) => {
      response.setHeader('Set-Cookie', ['a=1', 'b=2']);
      response.end('<img src="/image"><a href="/link">link</a>');
    },
    '/link': '<form method="post" action="/form"><input name="q" value="x"><button>Send</button></form>',
    '/form': redirectTo('/done'),
    '/done': '<a href="/away">away</a>',
    '/away': redirectTo(`${server.alias}/other`),
    '/other': '<meta http-equiv="refresh" content="0; url=/refreshed">',
  });
  return server;
}

const takeHits = (server) => {
  const hits = PATHS.map((path) => server.hit(path));
  server.hits.length = 0;
  return hits;
};

withChromium('the chrome profile, beside Chromium', () => {
  let browser;
  beforeAll(async () => {
    const args = [
      '--ignore-certificate-errors',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
    ];
    browser = await chromium.launch({ executablePath: findChromium(), args });
  });
  afterAll(() => browser.close());

  async function browse(server) {
    const page = await browser.newPage();
    await page.goto(server.url);
    await page.evaluate(async (Accept) => {
      await fetch('/data', { headers: { Accept } });
      await fetch('/post', { method: 'POST', body: '{}', headers: { Accept, 'Content-Type': 'application/json' } });
    }, JSON_TYPES);
    await page.click('a');
    await page.click('button');
    await page.click('a');
    await page.waitForURL('**/refreshed');
    await page.close();
    return takeHits(server);
  }

  async function crawl(server, settings) {
    const parse = (response) => {
      const path = response.address.pathname;
      if (path === '/link') return [FormRequest.fromResponse(response)];
      const links = response.followAll(response.css('a'));
      if (path !== '/') return links;
      const image = new Request(`${server.url}/image`, { meta: { requestKind: 'image' } });
      return [
        ...links,
        image,
        new JsonRequest(`${server.url}/data`),
        new JsonRequest(`${server.url}/post`, { data: {} }),
      ];
    };
    const common = { CLIENT_PROFILE: 'chrome', DOWNLOAD_VERIFY_CERTIFICATES: false };
    const { errors } = await run({ startUrls: [server.url], parse }, { ...common, ...settings });
    expect(errors).toEqual([]);
    return takeHits(server);
  }

  function expectAlike(ours, theirs) {
    const isVerified = parseInt(browser.version()) <= VERIFIED_VERSION;
    const comparable = ({ path, fields }) => ({
      path,
      fields: fields
        .filter(([name]) => isVerified || STABLE_HEADER.test(name))
        // Chromium gives an image a priority by its place on the page.
        .map(([name, value]) =>
          PRODUCT_HEADER.test(name) || (path === '/image' && name === 'priority') ? name : `${name}: ${value}`,
        ),
    });
    expect(ours.map(comparable)).toEqual(theirs.map(comparable));
    if (!isVerified) return;
    for (const [index, { headers }] of ours.entries()) {
      expect(theirs[index].headers.accept.split(',')).toEqual(expect.arrayContaining(headers.accept.split(',')));
    }
  }

  test.each(['http', 'https', 'h2'])('sends the same headers in the same order and case over %s', async (protocol) => {
    const server = await shop(protocol);
    const theirs = await browse(server);
    expectAlike(await crawl(server, {}), theirs);
    if (protocol !== 'h2' || !hasImpit) return;
    // impit sends all cookies in one field.
    const joinCookies = (hit) => ({
      ...hit,
      fields: [...new Map(hit.fields)].map(([name, value]) => [name, name === 'cookie' ? hit.headers.cookie : value]),
    });
    expectAlike(await crawl(server, { HTTP_CLIENT: 'impit' }), theirs.map(joinCookies));
  });

  test("derives Chromium's made-up brand from the version in a User-Agent", async () => {
    const server = await headerSite('http');
    const page = await browser.newPage();
    await page.goto(server.url);
    await page.close();
    const { headers } = server.hit('/');
    const USER_AGENT = headers['user-agent'].replace('HeadlessChrome', 'Chrome');
    await download(server.url, { CLIENT_PROFILE: 'chrome', USER_AGENT });
    const ours = server.hit('/').headers;
    const brands = headers['sec-ch-ua'].split(', ').filter((brand) => !brand.includes('Headless'));
    expect(ours['sec-ch-ua'].split(', ')).toEqual(expect.arrayContaining(brands));
    expect(ours['sec-ch-ua-platform']).toBe(headers['sec-ch-ua-platform']);
  });
});
