import dns from 'node:dns';
import { FilesPipeline, Request } from 'tscrapy';
import { expect, onTestFinished, test, vi } from 'vitest';
import { AddressRanges } from '../../src/http/url/address-ranges.js';
import { download, folder, run } from '../support/crawling.js';
import { lastOnConnection, links, redirectTo, site } from '../support/site.js';

// Here 127.0.0.1 plays the public address, and 127.0.0.2 the private one.
const INSIDE = { host: '127.0.0.2' };
const named = (name, { url }) => url.replace(/[\d.]{9}/, name);

/** Each name has its answers in turn, and then the last. */
function resolve(answers) {
  const lookup = vi.spyOn(dns.promises, 'lookup').mockImplementation(async (name) => {
    const addresses = answers[name].length > 1 ? answers[name].shift() : answers[name][0];
    return [addresses].flat().map((address) => ({ address, family: 4 }));
  });
  onTestFinished(() => lookup.mockRestore());
}

const settings = { PRIVATE_ADDRESS_RANGES: ['127.0.0.2/31'] };
const touched = ({ connections }) => connections > 0;

test.each([
  ['a link', (url) => links(url)],
  ['a link in hexadecimal', (url) => links(url.replace('127.0.0.2', '0x7f000002'))],
  ['a link mapped to IPv6', (url) => links(url.replace('127.0.0.2', '[::ffff:127.0.0.2]'))],
  ['a redirect', (url) => redirectTo(url)],
  ['a refresh', (url) => `<meta http-equiv=refresh content="0;${url}">`],
])('%s from a public page to a private address is dropped', async (_, lead) => {
  const inside = await site({ '/': '' }, INSIDE);
  const { drops, log } = await run({ startUrls: [(await site({ '/': lead(inside.url) })).url] }, settings);
  expect([touched(inside), drops]).toEqual([false, [['/', 'private']]]);
  expect(log.join()).toContain('PRIVATE_ADDRESS_GUARD');
});

test.each([true, false])('a name that resolves to one is refused, with ROBOTSTXT_OBEY %s', async (ROBOTSTXT_OBEY) => {
  const inside = await site({ '/': '' }, INSIDE);
  resolve({ 'inside.site.test': ['127.0.0.2'] });
  const { url } = await site({ '/': links(named('inside.site.test', inside), '/next'), '/next': '' });
  const failures = [];
  const { items } = await run(
    { startUrls: [url], errback: ({ code }) => void failures.push(code) },
    { ...settings, ROBOTSTXT_OBEY },
  );
  expect([touched(inside), failures, items.length]).toEqual([false, ['PRIVATE_ADDRESS'], 2]);
});

test('a site cannot turn its own name private, nor slip a private address in among its public ones', async () => {
  const outside = await site({ '*': lastOnConnection(links('/a')), '/a': lastOnConnection(links('/b')) });
  const inside = await site({ '*': '' }, { ...INSIDE, port: Number(new URL(outside.url).port) });

  resolve({ 'turn.site.test': ['127.0.0.1', ['127.0.0.2', '127.0.0.1'], '127.0.0.2'] });
  await run({ startUrls: [named('turn.site.test', outside)] }, { ...settings, DNSCACHE_TTL: 0, ROBOTSTXT_OBEY: false });
  expect([outside.paths(), touched(inside)]).toEqual([['/', '/a'], false]);
});

test('a crawl that starts inside is not hindered, even after a public page has linked to its pages', async () => {
  const outside = await site();
  const inside = await site({ '/': links(outside.url), '/late': links('/both'), '/both': '', '/secret': '' }, INSIDE);
  resolve({ 'inside.site.test': ['127.0.0.2'] });
  const home = named('inside.site.test', inside);
  outside.pages['/'] = links(`${home}/both`, `${home}/secret`);
  const parse = (response) =>
    [
      ...response.followAll(response.css('a')),
      response.meta.publicOnly && new Request(`${home}/late`, { meta: { publicOnly: false } }),
    ].filter(Boolean);
  await run({ startUrls: [home], parse }, settings);
  expect(inside.paths()).toEqual(['/', '/late', '/both']);
});

test('robots.txt cannot redirect inside', async () => {
  const inside = await site({ '*': '' }, INSIDE);
  const { failure } = await download((await site({ '/robots.txt': redirectTo(inside.url) })).url, settings);
  expect([touched(inside), failure.code]).toEqual([false, 'ROBOTSTXT_UNREACHABLE']);
});

test("a page's files and side trips are held too", async () => {
  const inside = await site({ '*': '' }, INSIDE);
  async function* parse() {
    yield { fileUrls: [`${inside.url}/file`] };
    await this.crawler.engine.crawl(new Request(inside.url));
    yield { code: await this.crawler.engine.download(new Request(inside.url)).catch(({ code }) => code) };
  }
  const files = { ITEM_PIPELINES: [FilesPipeline], FILES_STORE: folder() };
  const { items } = await run({ startUrls: [(await site({ '/': '' })).url], parse }, { ...settings, ...files });
  expect([touched(inside), items]).toEqual([
    false,
    expect.arrayContaining([expect.objectContaining({ code: 'PRIVATE_ADDRESS' })]),
  ]);
});

test('a page is still public after a stay in JOBDIR or in the cache', async () => {
  const inside = await site({ '*': '' }, INSIDE);
  const { url, requests } = await site({ '/': links('/next'), '/next': links(inside.url) });
  const cache = { HTTPCACHE_ENABLED: true, HTTPCACHE_DIR: folder() };
  for (const stored of [{ JOBDIR: folder() }, {}])
    expect((await run({ startUrls: [url] }, { ...settings, ...cache, ...stored })).drops).toEqual([['/', 'private']]);
  expect([requests.length, touched(inside)]).toEqual([2, false]);
});

test('a setting lifts the guard', async () => {
  const inside = await site({ '/': '' }, INSIDE);
  await run(
    { startUrls: [(await site({ '/': links(inside.url) })).url] },
    { ...settings, PRIVATE_ADDRESS_GUARD: false },
  );
  expect(inside.paths()).toEqual(['/']);
});

test('a range holds the IPv6 forms of its addresses', () => {
  const ranges = new AddressRanges(['127.0.0.2/31', '::1']);
  const held = ['127.0.0.3', '::ffff:127.0.0.2', '64:ff9b::7f00:2', '::1', '::1%lo'];
  expect([...held, '127.0.0.1', '::ffff:127.0.0.4', 'localhost'].filter((address) => ranges.has(address))).toEqual(
    held,
  );
});

test('a wrong range is refused', () => {
  expect(() => run({}, { PRIVATE_ADDRESS_RANGES: '127.0.0.0/33' })).toThrow('must be an address or a range');
});
