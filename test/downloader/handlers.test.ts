import dns from 'node:dns';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { Request } from 'tscrapy';
import { expect, onTestFinished, test, vi } from 'vitest';
import { certificate, overImpit } from '../support/certificate.js';
import { download, folder, range, run, until } from '../support/crawling.js';
import { hang, inTurn, lastOnConnection, overHttp2, site } from '../support/site.js';

const once = { RETRY_ENABLED: false };

test.skipIf(overImpit)(
  'a request goes out as written: method, body, and the case and order of its headers',
  async () => {
    const { url, requests } = await site({ '*': '' });
    const headers = { 'x-lower': 'a', 'X-Twice': ['1', '2'], 'Accept-Language': null };
    await download([new Request(`${url}/a?/b&%E9`, { method: 'PUT', body: 'é', headers })]);
    expect(requests).toMatchObject([{ path: '/a?/b&%E9', method: 'PUT', body: 'é' }]);
    const { rawHeaders } = requests[0];
    if (overHttp2) expect(rawHeaders.slice(8, 12)).toEqual(['x-lower', 'a', 'x-twice', '1, 2']);
    else expect(rawHeaders.slice(2, 8)).toEqual(['x-lower', 'a', 'X-Twice', '1', 'X-Twice', '2']);
    expect(requests[0].headers).not.toHaveProperty('accept-language');
    expect(requests[0].headers['user-agent']).toMatch(/^tscrapy\//);
  },
);

test.each(['POST', 'DELETE', 'HEAD'])('a %s with no body is sent', async (method) => {
  const { url } = await site({ '/': '' });
  expect((await download([new Request(url, { method })])).response.status).toBe(200);
});

test.skipIf(overImpit)('a response names its protocol and its peer, also after it has been decompressed', async () => {
  const page = (_, response) => void response.writeHead(200, { 'Content-Encoding': 'gzip' }).end(gzipSync('text'));
  const { response } = await download((await site({ '/': page }, { host: '127.0.0.2' })).url);
  expect(response).toMatchObject({ text: 'text', protocol: overHttp2 ? 'h2' : 'HTTP/1.1', ipAddress: '127.0.0.2' });
});

test('connections are kept alive', async () => {
  const server = await site({ '*': '' });
  await run({ startUrls: range(10).map((n) => `${server.url}/${n}`) }, { CONCURRENT_REQUESTS: 1 });
  expect([server.requests.length, server.connections]).toEqual([10, 1]);
});

test('a host name is looked up once', async () => {
  const server = await site({ '*': lastOnConnection('') });
  const lookup = vi.spyOn(dns.promises, 'lookup');
  onTestFinished(() => lookup.mockRestore());
  await run({ startUrls: range(5).map((n) => `${server.alias}/${n}`) });
  expect([server.requests.length, lookup.mock.calls.length]).toEqual([5, 1]);
});

test('a kept connection that the server drops is no failure', async () => {
  const server = await site({ '/': inTurn(() => server.sockets.forEach((socket) => socket.destroy()), 'fine') });
  expect((await download(server.url, once)).response.text).toBe('fine');
});

test.each([
  ['no answer', hang],
  ['a body that never ends', (_, response) => void response.write('a')],
])('a timeout ends %s and closes its connection', async (_, page) => {
  const { url, requests } = await site({ '/': page });
  const { failure } = await download([new Request(url, { meta: { downloadTimeout: 0.5 } })], once);
  expect(failure).toMatchObject({ code: 'TIMEOUT', message: expect.stringContaining('downloadTimeout (0.5 s)') });
  await until(() => requests.every(({ closed }) => closed));
});

test.each([
  ['announced', (_, response) => response.writeHead(200, { 'Content-Length': 5000 }).flushHeaders()],
  ['streamed', (_, response) => void response.write('x'.repeat(5000))],
])('a body %s past DOWNLOAD_MAXSIZE is refused without waiting for it, and not retried', async (_, page) => {
  const { url, requests } = await site({ '/': page });
  const { failure } = await download(url, { DOWNLOAD_MAXSIZE: 1000 });
  expect([failure.code, requests.length]).toEqual(['TOO_LARGE', 1]);
  expect(failure.message).toContain('DOWNLOAD_MAXSIZE (1000 bytes)');
});

test('a body past DOWNLOAD_WARNSIZE is logged and kept', async () => {
  const { url } = await site({ '/': 'x'.repeat(20) });
  const { warnings, response } = await download(url, { DOWNLOAD_WARNSIZE: 10 });
  expect([warnings, response.body.length]).toEqual([[expect.stringContaining('has 20 bytes')], 20]);
});

test('a body that is cut short is a failure', async () => {
  const cut = (_, response) =>
    void response.writeHead(200, { 'Content-Length': 9 }).write('a', () => response.destroy());
  const { responses, failure } = await download((await site({ '/': cut })).url, once);
  expect([responses, failure.transient]).toEqual([[], true]);
});

test.skipIf(overImpit)('certificates are verified unless that is turned off', async () => {
  const { url } = await site({ '/': 'secure' }, { tls: certificate() });
  expect((await download(url)).failure.message).toContain('its certificate is not valid');
  expect((await download(url, { DOWNLOAD_VERIFY_CERTIFICATES: false })).response.text).toBe('secure');
});

test('data URLs are read, and other schemes refused', async () => {
  expect((await download('data:text/html;base64,PHA+w6k=')).response.css('p::text').get()).toBe('é');
  expect((await download('ftp://127.0.0.1/')).failure.code).toBe('UNSUPPORTED_SCHEME');
});

test('only a start request may read a file', async () => {
  const root = pathToFileURL(folder({ 'a.html': '<p>a', 'b.html': '<p>b' }));
  const parse = (response) => [{ text: response.css('p::text').get() }, response.follow('b.html')];
  const { items, failure } = await download(`${root}/a.html`, {}, { parse });
  expect(items).toEqual([{ text: 'a' }]);
  expect(failure.message).toContain('only a start request may read a file');
});
