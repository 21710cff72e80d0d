// What is particular to HTTP/2. The tests that all clients share also run over it: see vitest.config.js.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import tls from 'node:tls';
import { Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { certificate } from '../support/certificate.js';
import { download, folder, range, run, until } from '../support/crawling.js';
import { listen } from '../support/proxies.js';
import { site } from '../support/site.js';

const { NGHTTP2_CANCEL, NGHTTP2_HTTP_1_1_REQUIRED, NGHTTP2_PROTOCOL_ERROR, NGHTTP2_REFUSED_STREAM } = http2.constants;

/** Serves HTTP/2 with `answer(stream, headers, socket)`. Over HTTP/1.1, every page says "HTTP/1.1". */
async function http2Site(answer, { protocols = ['h2', 'http/1.1'], ...options } = {}) {
  const identity = certificate();
  const sockets = new Map();
  const paths = [];
  const http2Server = http2.createServer(options).on('session', (session) => {
    const socket = sockets.get(session.socket.remotePort);
    session.on('stream', (stream, headers) => {
      stream.on('error', () => undefined);
      paths.push(headers[':path']);
      answer(stream, headers, socket);
    });
  });
  const http1Server = http.createServer((_, response) => response.end('HTTP/1.1'));
  const server = tls.createServer({ ...identity, ALPNProtocols: protocols }, (socket) => {
    (socket.alpnProtocol === 'h2' ? http2Server : http1Server).emit('connection', socket);
  });
  server.on('connection', (socket) => sockets.set(socket.remotePort, socket));
  const url = `https://${await listen(server)}`;
  const settings = { HTTP2_ENABLED: true, DOWNLOAD_CA_FILE: identity.certFile, ROBOTSTXT_OBEY: false, RETRY_TIMES: 0 };
  return { url, settings, sockets, paths };
}

function send(stream, body, headers = {}) {
  if (stream.destroyed || stream.closed) return;
  stream.respond({ 'content-type': 'text/html', ...headers });
  stream.end(body);
}

const pages = (url, count, options = {}) => range(count).map((n) => new Request(`${url}/${n}`, options));

test('concurrent requests share one connection', async () => {
  const waiting = [];
  const { url, settings, sockets, paths } = await http2Site((stream) => {
    waiting.push(stream);
    // A host gets one request until it has answered, and then eight at once.
    if (paths.length % 8 === 1) for (const one of waiting.splice(0)) send(one, 'page');
  });
  const { responses } = await download(pages(url, 25), settings);
  expect([responses.map(({ protocol }) => protocol), sockets.size]).toEqual([Array(25).fill('h2'), 1]);
});

test('it is not offered by default', async () => {
  const { url, settings } = await http2Site((stream) => send(stream, 'h2'));
  const { response } = await download(url, { ...settings, HTTP2_ENABLED: undefined });
  expect([response.text, response.protocol]).toEqual(['HTTP/1.1', 'HTTP/1.1']);
});

test.each(['http', 'https'])('an %s site without it is read over HTTP/1.1, on no extra connection', async (scheme) => {
  const identity = certificate();
  const server = await site({ '*': '' }, { tls: scheme === 'https' ? identity : undefined });
  const settings = { HTTP2_ENABLED: true, DOWNLOAD_CA_FILE: identity.certFile, CONCURRENT_REQUESTS: 1 };
  const { responses } = await download(pages(server.url, 3), settings);
  expect([responses.map(({ protocol }) => protocol), server.connections]).toEqual([Array(3).fill('HTTP/1.1'), 1]);
});

test('a server that allows few streams gets more connections, and no request fails', async () => {
  const answer = (stream) => setTimeout(send, 5, stream, 'page');
  const { url, settings, sockets } = await http2Site(answer, { settings: { maxConcurrentStreams: 2 } });
  const { responses } = await download(pages(url, 60, { method: 'POST', body: 'a' }), settings);
  expect([responses.length, sockets.size > 1]).toEqual([60, true]);
});

test.each([1, 7])('GOAWAY after %i requests costs no retry, and repeats no POST', async (requestsPerConnection) => {
  const handled = [];
  const lastStreamId = 2 * requestsPerConnection - 1;
  const { url, settings } = await http2Site((stream, headers) => {
    if (stream.id === lastStreamId) stream.session.goaway(0, lastStreamId);
    if (stream.id > lastStreamId) return;
    handled.push(headers[':path']);
    send(stream, 'page');
  });
  const { responses } = await download(pages(url, 40, { method: 'POST' }), settings);
  expect([responses.length, handled.length, new Set(handled).size]).toEqual([40, 40, 40]);
});

test('a server that refuses every stream is not asked for ever', async () => {
  const { url, settings, paths } = await http2Site((stream) => stream.close(NGHTTP2_REFUSED_STREAM));
  const { failure } = await download(url, settings);
  expect([failure.message, paths.length]).toEqual([expect.stringContaining('keeps refusing'), 6]);
});

describe('a cut stream', () => {
  const cuts = {
    'a closed connection': (_, socket) => socket.destroy(),
    'a reset connection': (_, socket) => socket.resetAndDestroy(),
    'a reset with an error': (stream) => stream.destroy(new Error('cut')),
    'a reset without an error': (stream) => stream.destroy(),
    'a cancellation': (stream) => stream.destroy(AbortSignal.abort().reason),
    'GOAWAY with an error': (stream) => stream.session.destroy(new Error('cut')),
  };

  test.each(Object.keys(cuts))('by %s is never a page, whatever is allowed for HTTP/1.1', async (name) => {
    const open = [];
    const { url, settings, paths } = await http2Site((stream, _, socket) => {
      stream.respond({ 'content-type': 'text/html' });
      stream.write('<p>The first half');
      open.push([stream, socket]);
    });
    // The stream is cut when the first half has arrived.
    const cutter = class {
      constructor({ signals }) {
        signals.connect('bytesReceived', () => void cuts[name](...open.pop()));
      }
    };
    const lenient = { ...settings, RETRY_TIMES: 1, DOWNLOAD_FAIL_ON_DATALOSS: false, EXTENSIONS: [cutter] };
    const { responses, failure } = await download(url, lenient);
    expect([responses, paths.length]).toEqual([[], 2]);
    expect(failure.message).toContain('before the response was complete');
  });

  test('that ends properly, but short of its Content-Length, is no page', async () => {
    const { url, settings } = await http2Site((stream) => send(stream, 'half', { 'content-length': 8 }));
    const { responses, failure } = await download(url, settings);
    expect([responses, failure.transient]).toEqual([[], true]);
  });

  test('does not harm the other streams of its connection', async () => {
    const { url, settings, sockets } = await http2Site((stream, { ':path': path }) => {
      if (path === '/1') stream.close(NGHTTP2_CANCEL);
      else if (path === '/2') send(stream, 'x'.repeat(500_000));
      else send(stream, 'page');
    });
    const { responses, failures } = await download(pages(url, 30), { ...settings, DOWNLOAD_MAXSIZE: 1000 });
    expect(failures.map(({ code }) => code).sort()).toEqual(['HTTP2_ERROR', 'TOO_LARGE']);
    expect([responses.length, sockets.size]).toEqual([28, 1]);
  });
});

test.each([
  ['asks for HTTP/1.1', NGHTTP2_HTTP_1_1_REQUIRED, 'POST'],
  ['reports a protocol error', NGHTTP2_PROTOCOL_ERROR, 'GET'],
])('a server that %s is read over HTTP/1.1, without a retry', async (_, code, method) => {
  const { url, settings, paths } = await http2Site((stream) => stream.close(code));
  const { responses } = await download(pages(url, 3, { method }), { ...settings, CONCURRENT_REQUESTS: 1 });
  expect([responses.map(({ text }) => text), paths]).toEqual([Array(3).fill('HTTP/1.1'), ['/0']]);
});

test('a protocol error on one page does not cost a server without HTTP/1.1 its other pages', async () => {
  const answer = (stream, { ':path': path }) =>
    path === '/1' ? stream.close(NGHTTP2_PROTOCOL_ERROR) : send(stream, 'page');
  const { url, settings } = await http2Site(answer, { protocols: ['h2'] });
  const { responses, failures } = await download(pages(url, 20), settings);
  expect([responses.length, failures]).toMatchObject([19, [{ code: 'HTTP2_ERROR', transient: true }]]);
});

test('a page that takes the server a long time is waited for', async () => {
  const { url, settings, paths } = await http2Site((stream) => {
    // The client sends a PING to a server that has been silent for some seconds.
    stream.session.once('ping', () => send(stream, 'slow'));
  });
  expect([(await download(url, settings)).response.text, paths]).toEqual(['slow', ['/']]);
});

test('a server that chooses HTTP/2 and then speaks HTTP/1.1 is read over that', async () => {
  const identity = certificate();
  const server = tls.createServer({ ...identity, ALPNProtocols: ['h2', 'http/1.1'] }, (socket) => {
    socket.on('error', () => socket.destroy());
    socket.once('data', () => socket.end('HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nconfused'));
  });
  const settings = { HTTP2_ENABLED: true, DOWNLOAD_CA_FILE: identity.certFile, ROBOTSTXT_OBEY: false, RETRY_TIMES: 0 };
  expect((await download(`https://${await listen(server)}/`, settings)).response.text).toBe('confused');
});

test('repeated and non-ASCII headers, early hints and trailers are read as over HTTP/1.1', async () => {
  const { url, settings } = await http2Site((stream, headers) => {
    stream.additionalHeaders({ ':status': 103, link: '</style.css>' });
    const fields = { 'x-many': range(300).map(String), 'x-echo': headers['x-name'] };
    stream.respond(fields, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'x-sum': '1' }));
    stream.end('page');
  });
  const headers = { 'X-Name': 'é', Connection: 'close', TE: 'gzip', Upgrade: 'x' };
  const { response } = await download([new Request(url, { headers })], settings);
  expect([response.status, response.text, response.headers.getAll('X-Many').length]).toEqual([200, 'page', 300]);
  expect(response.headers.get('X-Echo')).toBe('é');
});

test.each([1, 2])(
  'a head over DOWNLOAD_MAX_HEADER_SIZE is refused by name, in request %i of a connection',
  async (turn) => {
    const { url, settings, paths } = await http2Site((stream) => {
      send(stream, 'page', paths.length === turn ? { 'x-large': 'x'.repeat(3000) } : {});
    });
    const { failures } = await download(pages(url, 2), {
      ...settings,
      DOWNLOAD_MAX_HEADER_SIZE: 1000,
      CONCURRENT_REQUESTS: 1,
    });
    expect(failures.map(({ message }) => message)).toEqual([expect.stringContaining('DOWNLOAD_MAX_HEADER_SIZE')]);
  },
);

test('a large body is sent whole, and an early answer to one is read', async () => {
  const { url, settings } = await http2Site(async (stream, { ':path': path }) => {
    if (path === '/0') send(stream, String((await buffer(stream)).length));
    else send(stream, 'enough');
  });
  const { responses } = await download(pages(url, 2, { method: 'POST', body: Buffer.alloc(12_000_000) }), settings);
  expect(responses.map(({ text }) => text).sort()).toEqual(['12000000', 'enough']);
});

test('a large file is complete even if the connection closes right after it', async () => {
  const content = randomBytes(20_000_000);
  const { url, settings } = await http2Site((stream) => {
    stream.session.close();
    send(stream, content);
  });
  const downloadFile = join(folder(), 'file');
  const { errors } = await run(
    {
      startUrls: ['data:,'],
      async parse() {
        await this.crawler.engine.download(new Request(url, { meta: { downloadFile } }));
      },
    },
    settings,
  );
  expect([errors, readFileSync(downloadFile).equals(content)]).toEqual([[], true]);
});

test('a request that times out in the handshake does not fail those that wait for it', async () => {
  const identity = certificate();
  const inner = http2.createSecureServer(identity, (_, response) => response.end('page'));
  const sockets = [];
  // The first connection never gets an answer.
  const front = net.createServer({ pauseOnConnect: true }, (socket) => {
    sockets.push(socket);
    if (sockets.length > 1) inner.emit('connection', socket);
    else socket.resume();
  });
  const requests = pages(`https://${await listen(front)}`, 4);
  // With a slot each, the requests do not wait for the host's first answer.
  for (const [n, { meta }] of requests.entries()) meta.downloadSlot = `slot${n}`;
  requests[0] = requests[0].replace({ priority: 1, meta: { downloadTimeout: 0.3 } });
  const settings = { HTTP2_ENABLED: true, DOWNLOAD_CA_FILE: identity.certFile, ROBOTSTXT_OBEY: false, RETRY_TIMES: 0 };
  const { responses, failures } = await download(requests, settings);
  expect([responses.length, failures.map(({ code }) => code)]).toEqual([3, ['TIMEOUT']]);
  await until(() => sockets[0].closed);
});
