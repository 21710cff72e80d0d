import dns from 'node:dns';
import { statSync } from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { FilesPipeline, JsonRequest, Request } from 'tscrapy';
import { expect, test, vi } from 'vitest';
import { certificate } from '../../support/certificate.js';
import { download, folder, prepare, range, run, until } from '../../support/crawling.js';
import { headerSite } from '../../support/header-site.js';
import { withImpit } from '../../support/impit.js';
import { httpProxy, listen, socksProxy } from '../../support/proxies.js';
import { freePort, hang, inTurn, links, redirectTo, reply, site } from '../../support/site.js';

const IMPIT = { HTTP_CLIENT: 'impit', DOWNLOAD_VERIFY_CERTIFICATES: false };
const ONCE = { ...IMPIT, RETRY_TIMES: 0, ROBOTSTXT_OBEY: false };
/** Words that only a dump of Rust values has. */
const RUST = /reqwest|hyper|rustls|kind:|::/;

const secureSite = (pages) => site(pages, { tls: certificate() });

/** Serves TLS, and answers each request with these bytes or by calling this function with the socket. */
async function rawSite(answer, options = {}) {
  const server = tls.createServer({ ...certificate(), ...options }, (socket) => {
    socket.on('error', () => socket.destroy());
    socket.on('data', () => (typeof answer === 'function' ? answer(socket) : socket.end(answer, 'latin1')));
  });
  return `https://${await listen(server)}/`;
}

async function http2Site(answer) {
  const server = http2.createSecureServer(certificate());
  server.on('stream', (stream, headers) =>
    answer(
      stream.on('error', () => undefined),
      headers,
    ),
  );
  return `https://${await listen(server)}/`;
}

withImpit('the impit client', () => {
  test('crawls a site on kept connections, as Chrome unless a profile is named', async () => {
    const server = await secureSite({ '/': links(...range(100).map((index) => `/${index}`)), '*': 'page' });
    const { items, stats, errors } = await run(
      { startUrls: [server.url] },
      { ...IMPIT, CONCURRENT_REQUESTS_PER_DOMAIN: 4 },
    );
    expect([items.length, errors, stats['impit/request_count']]).toEqual([101, [], 102]);
    expect(server.connections).toBeLessThan(30);
    expect(server.requests[0].headers['user-agent']).toContain('Chrome/');
  });

  test('adds no header, cookie or redirect of its own, and keeps the bytes of headers', async () => {
    const server = await headerSite('h2', {
      '/': reply(302, '', { Location: Buffer.from('/é€').toString('latin1'), 'Set-Cookie': ['a=1', 'b=\xc3\xa0'] }),
    });
    const headers = { 'User-Agent': 'shopbot', 'Sec-Fetch-User': null };
    const { response } = await download([new Request(server.url, { headers })], ONCE);
    expect([response.url, response.ipAddress]).toEqual([`${server.url}/%C3%A9%E2%82%AC`, '127.0.0.1']);
    expect(server.hits[1].headers.cookie).toBe('a=1; b=\xc3\xa0');
    expect(server.hits[1].names.filter((name) => /sec-ch|sec-fetch-user|proxy/.test(name))).toEqual([]);
    await download(server.url, { ...ONCE, COOKIES_ENABLED: false });
    expect(server.hits[3].names).not.toContain('cookie');
  });

  test('sends bodies, and reads the answer to HEAD', async () => {
    const server = await secureSite({ '*': reply(200, gzipSync('text'), { 'Content-Encoding': 'gzip' }) });
    const requests = [
      new JsonRequest(`${server.url}/post`, { data: 'é' }),
      new Request(server.url, { method: 'HEAD' }),
    ];
    const { responses } = await download(requests, ONCE);
    expect(responses.map(({ text }) => text).sort()).toEqual(['', 'text']);
    expect(server.requests.find(({ path }) => path === '/post').body).toBe('"é"');
  });

  test.each([
    ['gzip', gzipSync('text')],
    ['br', brotliCompressSync('text')],
    ['x-gzip', gzipSync('text')],
    ['gzip, br', brotliCompressSync(gzipSync('text'))],
  ])('decodes %s once, and leaves no Content-Encoding', async (coding, body) => {
    const server = await secureSite({ '/': reply(200, body, { 'Content-Encoding': coding }) });
    const { response } = await download(server.url, ONCE);
    expect([response.text, response.headers.get('Content-Encoding')]).toEqual(['text', null]);
  });

  test('stops a decompression bomb and a download that takes too long, and closes their sockets', async () => {
    const bomb = gzipSync(Buffer.alloc(20_000_000));
    const server = await secureSite({
      '/bomb': (_, response) => void response.writeHead(200, { 'Content-Encoding': 'gzip' }).write(bomb),
      '/head': hang,
      '/body': (_, response) => void response.write('part'),
    });
    const codes = [];
    const errback = async (error, { address }) => {
      await until(() => server.requests.find(({ path }) => path === address.pathname)?.closed ?? true);
      codes.push(error.code);
    };
    const slow = ['/head', '/body'].map((path) => new Request(server.url + path, { meta: { downloadTimeout: 0.5 } }));
    await download([new Request(`${server.url}/bomb`), ...slow], { ...ONCE, DOWNLOAD_MAXSIZE: 100_000 }, { errback });
    expect(codes.sort()).toEqual(['TIMEOUT', 'TIMEOUT', 'TOO_LARGE']);
  });

  test('writes a file whole whose server just closes the connection, and keeps a .gz file packed', async () => {
    const size = 20_000_000;
    const url = await rawSite((socket) => {
      socket.write('HTTP/1.0 200 OK\r\n\r\n');
      socket.write(Buffer.alloc(size), () => socket.destroy());
    });
    const packed = gzipSync('text');
    const server = await secureSite({ '/a.gz': reply(200, packed, { 'Content-Encoding': 'gzip' }) });
    const FILES_STORE = folder();
    const spider = { startUrls: ['data:,'], parse: () => [{ fileUrls: [url, `${server.url}/a.gz`] }] };
    const { items } = await run(spider, { ...ONCE, ITEM_PIPELINES: [FilesPipeline], FILES_STORE });
    expect(items[0].files.map(({ path }) => statSync(join(FILES_STORE, path)).size)).toEqual([size, packed.length]);
  });

  const OK = 'HTTP/1.1 200 OK\r\n';
  const cutGzip = gzipSync(range(1000).join()).subarray(0, 500).toString('latin1');
  const afterPart = (headers, end) => (stream) => {
    stream.respond(headers);
    stream.write('part', () => end(stream));
  };
  test.each([
    ['a short body', () => rawSite(`${OK}Content-Length: 10\r\n\r\npart`), 'DATA_LOSS'],
    ['cut chunks', () => rawSite(`${OK}Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n`), 'ECONNRESET'],
    ['cut gzip', () => rawSite(`${OK}Content-Encoding: gzip\r\n\r\n${cutGzip}`), 'BAD_CODING'],
    ['no answer', () => rawSite(''), 'ECONNRESET'],
    ['no HTTP', () => rawSite('hello\r\n\r\n'), 'BAD_RESPONSE'],
    ['a large head', () => rawSite(`${OK}A: ${'a'.repeat(300_000)}\r\n\r\n`), 'HEAD_TOO_LARGE'],
    ['a reset stream', () => http2Site(afterPart({}, (stream) => stream.destroy(new Error('reset')))), 'HTTP2_ERROR'],
    [
      'a stream that ends early',
      () => http2Site(afterPart({ 'content-length': 10 }, (stream) => stream.destroy())),
      'ECONNRESET',
    ],
    ['a lost HTTP/2 connection', () => http2Site(afterPart({}, (stream) => stream.session.destroy())), 'ECONNRESET'],
    ['a closed port', async () => `https://127.0.0.1:${await freePort()}/`, 'ECONNREFUSED'],
    ['a plain port', async () => (await site()).url.replace('http', 'https'), 'EPROTO'],
    [
      'TLS 1.0',
      () => rawSite('', { minVersion: 'TLSv1', maxVersion: 'TLSv1', ciphers: 'DEFAULT@SECLEVEL=0' }),
      'EPROTO',
    ],
    [
      'a demand for a certificate',
      () => rawSite('', { requestCert: true }),
      'ERR_SSL_TLSV13_ALERT_CERTIFICATE_REQUIRED',
    ],
  ])('explains %s in words, and takes it for no page', async (_, serve, code) => {
    const { failure, responses } = await download(await serve(), { ...ONCE, DOWNLOAD_FAIL_ON_DATALOSS: true });
    expect([responses, failure.code]).toEqual([[], code]);
    expect(failure.message).not.toMatch(RUST);
  });

  test('spends no retry on a kept connection that has died, or on GOAWAY', async () => {
    const answered = new WeakSet();
    const dying = await rawSite((socket) => {
      if (answered.has(socket)) socket.destroy();
      else socket.write(`${OK}Content-Length: 1\r\n\r\nx`);
      answered.add(socket);
    });
    const leaving = await http2Site((stream) => {
      stream.session.goaway();
      stream.respond();
      stream.end('x');
    });
    const requests = range(20).flatMap((index) => [new Request(dying + index), new Request(leaving + index)]);
    const { responses, failures } = await download(requests, ONCE);
    expect([responses.length, failures]).toEqual([40, []]);
  });

  test('keeps a guarded request from a private address, even beside an open connection to it', async () => {
    const server = await secureSite({ '*': 'page' });
    // Only the resolved address shows that this name is private.
    vi.spyOn(dns.promises, 'lookup').mockResolvedValue([{ address: '127.0.0.1', family: 4 }]);
    const url = server.url.replace('127.0.0.1', 'shop.test');
    const failures = [];
    const { crawler, done } = prepare(
      {
        startUrls: [url],
        async parse() {
          const guarded = new Request(`${url}/secret`, { meta: { publicOnly: true } });
          await crawler.engine.download(guarded).catch((error) => failures.push(error.code));
        },
      },
      ONCE,
    );
    await done();
    expect([failures, server.paths()]).toEqual([['PRIVATE_ADDRESS'], ['/']]);
  });

  test('learns that a site is public, and then refuses its link to a private one', async () => {
    const inner = await secureSite({ '*': 'secret' });
    const outer = await site({ '/': redirectTo(inner.url) }, { tls: certificate(), host: '127.0.0.2' });
    const { responses } = await download(outer.url, { ...ONCE, PRIVATE_ADDRESS_RANGES: ['127.0.0.1/32'] });
    expect([outer.paths(), responses, inner.connections]).toEqual([['/'], [], 0]);
  });

  test('goes through HTTP, HTTPS and SOCKS proxies, and passes over a dead one of the pool', async () => {
    const server = await secureSite({ '*': 'page' });
    const plain = await httpProxy();
    const secure = await httpProxy({ tls: certificate() });
    const socks = await socksProxy('ann:pw');
    const PROXY_POOL = [
      `http://127.0.0.1:${await freePort()}`,
      `http://ann:pw@${plain.host}`,
      `https://${secure.host}`,
      `socks5h://ann:pw@${socks.host}`,
    ];
    const requests = range(20).map((index) => new Request(`${server.alias}/${index}`));
    const { responses } = await download(requests, { ...ONCE, PROXY_POOL });
    expect(responses).toHaveLength(20);
    expect([plain.seen[0].credentials, secure.seen.length > 0, socks.hosts[0]]).toEqual(['ann:pw', true, 'localhost']);
    expect(plain.seen.length + secure.seen.length + socks.hosts.length).toBe(server.connections);
    const refused = new Request(server.url, { meta: { proxy: `socks5://ann:wrong@${socks.host}` } });
    expect((await download([refused], ONCE)).failure.code).toBe('PROXY_AUTH');
  });

  test.each([
    [{}, '', 1],
    [{}, '127.0.0.1', 0],
    [{ HTTPPROXY_ENABLED: false }, '', 0],
  ])('with %j and no_proxy "%s", uses https_proxy %i times', async (settings, noProxy, times) => {
    const server = await secureSite({ '/': 'page' });
    const proxy = await httpProxy();
    vi.stubEnv('https_proxy', `http://${proxy.host}`);
    vi.stubEnv('no_proxy', noProxy);
    const { responses } = await download(server.url, { ...ONCE, ...settings });
    expect([responses.length, proxy.seen.length]).toEqual([1, times]);
  });

  test('shares no connection between sessions', async () => {
    const server = await secureSite({ '*': 'page' });
    const requests = range(6).map(
      (index) => new Request(`${server.url}/${index}`, { meta: { sessionUsed: `s${index}` } }),
    );
    await download(requests, { ...ONCE, CONCURRENT_REQUESTS: 1 });
    expect(server.connections).toBe(6);
  });

  test('rotates a blocked session, and gives the next one headers and a connection of its own', async () => {
    const server = await secureSite({ '/': inTurn(reply(403, '', { 'Set-Cookie': 'seen=1' }), 'page') });
    const { response } = await download(server.url, { ...ONCE, SESSION_POOL_SIZE: 2 });
    const [blocked, accepted] = server.requests.map(({ rawHeaders }) => rawHeaders);
    expect([response.text, server.connections, accepted]).toEqual(['page', 2, blocked]);
  });

  test('opens its relay only to its own secrets, and closes it with the crawl', async () => {
    const listening = vi.spyOn(net.Server.prototype, 'listen');
    let answer;
    let relay;
    const parse = async () => {
      relay = listening.mock.contexts[0];
      const { address, port } = relay.address();
      const socket = net.connect(port, address);
      socket.write(`CONNECT 127.0.0.1:${port} HTTP/1.1\r\nProxy-Authorization: Basic ${btoa('tscrapy:guess')}\r\n\r\n`);
      answer = `${address} ${(await socket.toArray()).join('')}`;
    };
    await run({ startUrls: ['data:,'], parse }, IMPIT);
    expect(answer).toMatch(/^127.0.0.1 HTTP\/1.1 407/);
    expect(relay.listening).toBe(false);
  });

  test('leaves to Node what it cannot send, and says so once', async () => {
    const server = await secureSite({ '*': 'page' });
    const requests = [
      ...range(2).map((index) => new Request(`${server.url}/${index}`, { method: 'PROPFIND' })),
      new Request(`${server.url}/body`, { body: 'query' }),
    ];
    const { responses, warnings, stats } = await download(requests, ONCE);
    const said = warnings.filter((warning) => warning.startsWith('impit cannot send'));
    expect([responses.length, said.length, stats['impit/fallback_count']]).toEqual([3, 2, 3]);
    expect(server.requests.find(({ path }) => path === '/body').body).toBe('query');
  });

  test('retries with Node a response that only Node can repair', async () => {
    const malformed = await rawSite('HTTP/1.1 200 OK\r\nBad name: x\r\nContent-Length: 4\r\n\r\ntext');
    const mislabelled = await secureSite({ '/': reply(200, 'text', { 'Content-Encoding': 'gzip' }) });
    const requests = [new Request(malformed), new Request(mislabelled.url)];
    const { responses, stats } = await download(requests, { ...ONCE, RETRY_TIMES: 1 });
    expect([responses.map(({ text }) => text), stats['impit/fallback_count']]).toEqual([['text', 'text'], 2]);
  });

  test.each([
    ['gzip', gzipSync(gzipSync('text'))],
    ['br', brotliCompressSync(gzipSync('text'))],
  ])('retries with Node a body whose second Content-Encoding line says %s', async (coding, body) => {
    const head = `${OK}Content-Encoding: gzip\r\nContent-Encoding: ${coding}\r\nContent-Length: ${body.length}\r\n\r\n`;
    const { response } = await download(await rawSite(head + body.toString('latin1')), { ...ONCE, RETRY_TIMES: 1 });
    expect(response?.text).toBe('text');
  });

  test('leaves to Node a site that is named by an IPv6 address', async () => {
    const server = await secureSite({ '/': 'page' });
    // This form of 127.0.0.1 needs no IPv6 address on the machine.
    const url = server.url.replace('127.0.0.1', '[::ffff:127.0.0.1]');
    const { response, stats } = await download(url, ONCE);
    expect([response?.text, stats['impit/fallback_count']]).toEqual(['page', 1]);
  });

  test('verifies certificates', async () => {
    const server = await secureSite({ '/': 'page' });
    const { failure } = await download(server.url, { ...ONCE, DOWNLOAD_VERIFY_CERTIFICATES: true });
    expect(failure.message).toMatch(/its certificate is not valid: .*SSL_CERT_FILE/);
    expect(failure.transient).toBe(false);
  });

  test.each([
    [{ DOWNLOAD_CA_FILE: 'ca.pem' }, /DOWNLOAD_CA_FILE.*SSL_CERT_FILE/],
    [{ DOWNLOAD_CLIENT_CERTIFICATES: { '*': { cert: 'me.pem' } } }, /DOWNLOAD_CLIENT_CERTIFICATES/],
    [{ DOWNLOAD_TLS_MIN_VERSION: 'TLSv1.0' }, /DOWNLOAD_TLS_MIN_VERSION/],
    [{ HTTP2_ENABLED: false }, /HTTP2_ENABLED/],
    [{ COMPRESSION_ENABLED: false }, /COMPRESSION_ENABLED/],
  ])('refuses to start with %j', async (settings, message) => {
    const started = async () => run({ startUrls: ['data:,'] }, { ...IMPIT, ...settings });
    await expect(started).rejects.toThrow(message);
    await expect(started).rejects.toThrow('set HTTP_CLIENT to "got"');
  });
});
