import { Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { download, run } from '../../support/crawling.js';
import { links, redirectTo, reply, site } from '../../support/site.js';

describe('offsite', () => {
  test('links and redirects outside allowedDomains are dropped', async () => {
    const other = await site({ '*': '' });
    const { url } = await site({ '/': links(`${other.alias}/a`, '/out'), '/out': redirectTo(`${other.alias}/b`) });
    const { drops } = await run({ startUrls: [url], allowedDomains: ['127.0.0.1'] });
    expect([drops.flat(), other.connections]).toEqual([['/a', 'offsite', '/b', 'offsite'], 0]);
  });

  test('subdomains are inside, and look-alikes are not', async () => {
    const hosts = ['site.test', 'www.site.test', 'mysite.test', 'site.test.evil.test'];
    const parse = () => hosts.map((host) => new Request(`http://${host}/${host}`));
    const offline = { processRequest: ({ address }) => (address.isWeb ? new Request('data:,') : undefined) };
    const settings = { DOWNLOADER_MIDDLEWARES: [[offline, 60]] };
    const { drops } = await run({ startUrls: ['data:,'], allowedDomains: ['Site.test'], parse }, settings);
    expect(drops.flatMap(([path, why]) => (why === 'offsite' ? path.slice(1) : []))).toEqual(hosts.slice(2));
  });
});

describe('robots.txt', () => {
  const withRules = (rules) => site({ '/robots.txt': rules, '/': links('/a', '/private/b', '/private/open'), '*': '' });

  test('is fetched once and obeyed', async () => {
    const server = await withRules('User-agent: *\nDisallow: /private\nAllow: /private/open');
    const { drops } = await run({ startUrls: [server.url] });
    expect([drops, server.robots.length, server.requests.length]).toEqual([[['/private/b', 'robots']], 1, 3]);
  });

  test("the group of the crawler's own name counts", async () => {
    const { url } = await withRules('User-agent: *\nDisallow: /\n\nUser-agent: mybot\nDisallow: /a');
    const { drops } = await run({ startUrls: [url] }, { USER_AGENT: 'Mozilla/5.0 (compatible; MyBot/2.0)' });
    expect(drops).toEqual([['/a', 'robots']]);
  });

  test('can be ignored by a crawl or by a request', async () => {
    const { url, robots } = await withRules('User-agent: *\nDisallow: /');
    expect((await download(url, { ROBOTSTXT_OBEY: false })).responses).toHaveLength(1);
    expect((await download([new Request(url, { meta: { dontObeyRobotstxt: true } })])).responses).toHaveLength(1);
    expect(robots).toEqual([]);
  });

  test("while it is unreachable, the site's requests fail with that cause", async () => {
    const { url, requests } = await withRules(reply(500));
    expect((await download(url)).failure.message).toContain('its robots.txt is unreachable: HTTP status 500');
    expect(requests).toEqual([]);
  });

  test('Crawl-delay is a floor under jitter, from the first page on, and is capped', async () => {
    const { url, requests, robots } = await withRules('User-agent: *\nCrawl-delay: 3600');
    await run({ startUrls: [url] }, { ROBOTSTXT_MAX_CRAWL_DELAY: 0.3, DOWNLOAD_DELAY: 0.01 });
    expect(requests).toHaveLength(4);
    expect(requests[3].at - robots[0].at).toBeGreaterThan(3.5 * 300);
  });
});

describe('HTTP auth', () => {
  const basic = `Basic ${btoa('ann:pw')}`;

  test("goes to the first start URL's origin alone", async () => {
    const other = await site({ '/': '' });
    const own = await site({ '/': links(other.url) });
    await run({ startUrls: [own.url], httpUser: 'ann', httpPass: 'pw' });
    expect([own, other].map(({ requests }) => requests[0].headers.authorization)).toEqual([basic, undefined]);
  });

  test('goes to the domain that is named', async () => {
    const { url, alias, requests } = await site({ '/': () => links(`${alias}/in`), '/in': '' });
    await run({ startUrls: [url] }, { HTTPAUTH_USER: 'ann', HTTPAUTH_PASS: 'pw', HTTPAUTH_DOMAIN: 'localhost' });
    expect(requests.map(({ headers }) => headers.authorization)).toEqual([undefined, basic]);
  });

  test('comes from a URL, whose password stays out of the log', async () => {
    const { url, requests } = await site();
    const { log } = await run({ startUrls: [url.replace('//', '//ann:pw@')] }, { LOG_LEVEL: 'DEBUG' });
    expect(requests[0].headers.authorization).toBe(basic);
    expect(log.join()).toContain('ann:***@');
    expect(log.join()).not.toContain(':pw');
  });
});
