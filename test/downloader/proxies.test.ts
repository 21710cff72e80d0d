import net from 'node:net';
import { inspect } from 'node:util';
import { Request } from 'tscrapy';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { ProxyEnvironment } from '../../src/downloader/proxies/environment.js';
import { certificate, overImpit } from '../support/certificate.js';
import { download, folder, range, read, until } from '../support/crawling.js';
import { hasTinyproxy, httpProxy, listen, socksProxy, tinyproxy } from '../support/proxies.js';
import { freePort, inTurn, overHttp2, redirectTo, reply, site } from '../support/site.js';

const via = (proxy, url, options = {}) => new Request(url, { ...options, meta: { proxy } });
const pages = (url, count) => range(count).map((n) => `${url}/${n}`);
const bare = { ROBOTSTXT_OBEY: false, LOG_LEVEL: 'DEBUG' };
const deadHost = async () => `127.0.0.1:${await freePort()}`;

async function siteOf(scheme, content = { '*': 'hello' }) {
  const tls = scheme === 'https' ? certificate() : undefined;
  return { server: await site(content, { tls }), trust: { DOWNLOAD_CA_FILE: tls?.certFile } };
}

afterEach(() => vi.unstubAllEnvs());

describe.each(overHttp2 ? ['https'] : ['http', 'https'])('an %s site', (scheme) => {
  test.runIf(hasTinyproxy)('is crawled through tinyproxy, robots.txt too, and sees no credentials', async () => {
    const { server, trust } = await siteOf(scheme);
    const proxy = await tinyproxy('BasicAuth ann s3cret');
    const request = via(`http://ann:s3cret@${proxy.host}`, `${server.url}/a?b`, { method: 'POST', body: 'c' });
    const { response } = await download([request], trust);
    expect([response.text, response.meta.proxyUsed]).toEqual(['hello', `http://${proxy.host}`]);
    expect(server.requests).toMatchObject([{ path: '/a?b', body: 'c' }]);
    expect(server.requests[0].headers).not.toHaveProperty('proxy-authorization');
    const first = scheme === 'http' ? `GET ${server.url}/robots.txt` : `CONNECT ${new URL(server.url).host}`;
    await until(() => proxy.lines().includes(first));
  });

  test.runIf(hasTinyproxy)('loses no POST to a connection that tinyproxy has closed', async () => {
    const { server, trust } = await siteOf(scheme);
    const proxy = await tinyproxy();
    const requests = pages(server.url, 40).map((url) => via(proxy.host, url, { method: 'POST' }));
    expect((await download(requests, { ...trust, RETRY_ENABLED: false })).responses).toHaveLength(40);
  });

  test.runIf(hasTinyproxy)('is not blamed when tinyproxy asks for credentials', async () => {
    const { server, trust } = await siteOf(scheme);
    const proxy = await tinyproxy('BasicAuth ann s3cret');
    const { failure } = await download([via(proxy.host, server.url)], { ...bare, ...trust });
    expect([failure.code, server.requests]).toEqual(['PROXY_AUTH', []]);
    expect(failure.message).toContain(`the proxy http://${proxy.host} asks for credentials`);
  });

  test.each(['http', 'https'])('keeps its connection through an %s proxy', async (proxyScheme) => {
    const own = certificate();
    const far = certificate();
    const server = await site({ '*': 'hello' }, { tls: scheme === 'https' ? far : undefined });
    const proxy = await httpProxy({ tls: proxyScheme === 'https' ? own : undefined });
    const requests = pages(server.url, 4).map((url) => via(`${proxyScheme}://ann:a%40b@${proxy.host}`, url));
    const DOWNLOAD_CA_FILE = overImpit ? far.certFile : `${folder({ ca: read(own.certFile) + read(far.certFile) })}/ca`;
    const { responses } = await download(requests, { DOWNLOAD_CA_FILE, CONCURRENT_REQUESTS: 1 });
    expect([responses.length, proxy.connections, proxy.seen[0].credentials]).toEqual([4, 1, 'ann:a@b']);
  });

  test.each([
    ['socks5', '127.0.0.1'],
    ['socks5h', 'localhost'],
  ])('is crawled through %s, which is asked for %s', async (kind, asked) => {
    const { server, trust } = await siteOf(scheme);
    const proxy = await socksProxy('ann:s3cret');
    const requests = pages(server.alias, 3).map((url) => via(`${kind}://ann:s3cret@${proxy.host}`, url));
    const { responses } = await download(requests, { ...trust, CONCURRENT_REQUESTS: 1 });
    expect([responses.length, proxy.hosts]).toEqual([3, [asked]]);
  });
});

test.skipIf(overImpit)('a tunnel does not make a certificate trusted, nor valid for another name', async () => {
  const { server, trust } = await siteOf('https');
  const proxy = await httpProxy();
  expect((await download([via(proxy.host, server.url)], bare)).failure.message).toContain('certificate is not valid');
  const misnamed = via(proxy.host, server.url.replace('127.0.0.1', '127.0.0.2'));
  expect((await download([misnamed], { ...bare, ...trust })).failure.code).toBe('ERR_TLS_CERT_ALTNAME_INVALID');
});

test('no error or log line holds a password', async () => {
  const { url } = await site();
  const socks = await socksProxy('ann:right');
  const proxies = [`socks5://ann:s3cret@${socks.host}`, `ann:s3cret@${await deadHost()}`, 'http://ann:s3cret/@', 7];
  const requests = proxies.map((proxy, n) => via(proxy, `${url}/${n}`));
  const { failures, log } = await download(requests, bare);
  expect(failures.map(({ code }) => code).sort()).toEqual([
    'BAD_PROXY',
    'BAD_PROXY',
    'PROXY_AUTH',
    'PROXY_UNREACHABLE',
  ]);
  expect(inspect([log, failures.map(({ cause }) => cause)], { depth: 9 })).not.toContain('s3cret');
  await expect(async () => download(url, { PROXY_POOL: ['ftp://ann:s3cret@127.0.0.1'] })).rejects.toThrow(
    /^PROXY_POOL.*\[0\] has the scheme "ftp", which is not one of [\w, ]+\.$/,
  );
});

test.each(['http', 'socks5'])('a timeout closes the connection to a silent %s proxy', async (kind) => {
  const sockets = [];
  const host = await listen(net.createServer((socket) => sockets.push(socket.resume())));
  const request = via(`${kind}://${host}`, `https://${await deadHost()}`);
  const { failure } = await download([request], { ...bare, DOWNLOAD_TIMEOUT: 0.5, RETRY_ENABLED: false });
  expect(failure.code).toBe('TIMEOUT');
  await until(() => sockets.every(({ closed }) => closed));
});

test('a Proxy-Authorization header goes to its first proxy, and neither to another nor to the site', async () => {
  const server = await site({ '/': inTurn(reply(500), reply(500), 'fine') });
  const first = await httpProxy();
  const second = await httpProxy();
  const moving = { processRequest: ({ meta }) => void (meta.proxy = [first.host, second.host][meta.retryTimes ?? 0]) };
  const request = new Request(server.url, { headers: { 'Proxy-Authorization': `Basic ${btoa('ann:s3cret')}` } });
  await download([request], { ...bare, DOWNLOADER_MIDDLEWARES: [moving] });
  expect([...first.seen, ...second.seen].map(({ credentials }) => credentials)).toEqual(['ann:s3cret', undefined]);
  expect(server.requests[2].headers).not.toHaveProperty('proxy-authorization');
});

test("one request's dead proxy does not cost the others their robots.txt", async () => {
  const { url } = await site({ '*': '' });
  const proxy = await httpProxy();
  const { responses, failures } = await download([via(await deadHost(), `${url}/a`), via(proxy.host, `${url}/b`)]);
  expect([responses.length, failures.length]).toEqual([1, 1]);
});

describe('the environment', () => {
  test.skipIf(overHttp2)('is asked anew for each redirect, and meta.proxy wins over it', async () => {
    const proxy = await httpProxy();
    const exempt = await site({ '*': '' });
    const { url } = await site({ '/': redirectTo(exempt.alias), '/direct': '' });
    vi.stubEnv('HTTP_PROXY', `http://ann:s3cret@${proxy.host}`);
    vi.stubEnv('no_proxy', 'localhost');
    const { responses } = await download([new Request(url), via(null, `${url}/direct`)], bare);
    expect([responses.length, proxy.seen]).toEqual([2, [{ url: `${url}/`, credentials: 'ann:s3cret' }]]);
    await download(url, { HTTPPROXY_ENABLED: false });
    expect(proxy.seen).toHaveLength(1);
  });

  test.each([
    ['*', 'http://a.test', true],
    ['b.test, a.test', 'http://www.a.test', true],
    ['.a.test', 'http://a.test', true],
    ['a.test', 'http://data.test', false],
    ['a.test:443', 'https://a.test', true],
    ['a.test:443', 'http://a.test', false],
    ['127.0.0.0/8', 'http://127.1.2.3', true],
    ['127.0.0.0/8', 'http://a.test', false],
    ['::1', 'http://[::1]:8080', true],
  ])('with NO_PROXY=%s, exempts %s: %s', (NO_PROXY, url, exempt) => {
    const environment = new ProxyEnvironment({ all_proxy: '127.0.0.1:1', NO_PROXY });
    expect(environment.proxyFor(new URL(url)) === undefined).toBe(exempt);
  });
});

// These count the requests that each proxy sees, which a tunnel would hide.
describe.skipIf(overHttp2)('a pool', () => {
  test('takes turns, each proxy with its own credentials, and rests dead ones at the cost of no retry', async () => {
    const { url } = await site({ '*': '' });
    const one = await httpProxy();
    const two = await httpProxy();
    const PROXY_POOL = [await deadHost(), await deadHost(), `ann:1@${one.host}`, `bob:2@${two.host}`];
    const { responses, warnings } = await download(
      pages(url, 9).map((page) => new Request(page)),
      { PROXY_POOL, RETRY_TIMES: 0 },
    );
    expect(responses.map(({ meta }) => meta.proxy)).toEqual(Array(9).fill(undefined));
    expect(one.seen.map(({ credentials }) => credentials)).toEqual(Array(5).fill('ann:1'));
    expect(two.seen.map(({ credentials }) => credentials)).toEqual(Array(5).fill('bob:2'));
    expect(warnings).toEqual(Array(2).fill(expect.stringContaining('(PROXY_UNREACHABLE), and rests for 30 s')));
  });

  test('rests a proxy for a listed status, and takes it back afterwards', async () => {
    const one = await httpProxy();
    const two = await httpProxy();
    const { url } = await site({ '*': inTurn(reply(502), '') });
    const settings = { ...bare, PROXY_POOL: [one.host, two.host], CONCURRENT_REQUESTS: 1 };
    const requests = () => pages(url, 4).map((page) => new Request(page));
    await download(requests(), settings);
    expect([one.seen.length, two.seen.length]).toEqual([1, 4]);
    const other = await site({ '*': inTurn(reply(502), '') });
    const again = pages(other.url, 4).map((page) => new Request(page));
    await download(again, { ...settings, PROXY_POOL_REST: 0.01, DOWNLOAD_DELAY: 0.05 });
    expect(one.seen.length).toBeGreaterThan(2);
  });

  test('of dead proxies fails the request, which never goes direct', async () => {
    const server = await site({ '*': '' });
    const { failure } = await download(server.url, { ...bare, PROXY_POOL: [await deadHost(), await deadHost()] });
    expect([failure.code, server.connections]).toEqual(['PROXY_UNREACHABLE', 0]);
  });
});
