import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import { onTestFinished, vi } from 'vitest';
import { certificate } from './certificate.js';

/** Whether this is the run of the client tests in which every site speaks HTTP/2. */
export const overHttp2 = Boolean(process.env.TEST_HTTP2);
let http2Certificate;

/** Returns a certificate for all sites of the current test, and has its crawls trust it. */
function trustedCertificate() {
  if (http2Certificate) return http2Certificate;
  http2Certificate = certificate('IP:127.0.0.1,IP:127.0.0.2,DNS:localhost,DNS:*.site.test');
  vi.stubEnv('TSCRAPY_DOWNLOAD_CA_FILE', http2Certificate.certFile);
  onTestFinished(() => {
    http2Certificate = undefined;
  });
  return http2Certificate;
}

function createServer(tls, answer) {
  if (overHttp2) return http2.createSecureServer(tls ?? trustedCertificate(), answer);
  return tls ? https.createServer(tls, answer) : http.createServer(answer);
}

/**
 * Serves `pages` on loopback until the test ends. A page is HTML or a handler, and `*` stands for every other path.
 * `requests` holds what came, without robots.txt, which is in `robots`. `sockets` holds the open connections.
 */
export async function site(pages = {}, { tls = undefined, host = '127.0.0.1', port: wanted = 0 } = {}) {
  const seen = { requests: [], robots: [], connections: 0, sockets: new Set(), active: 0, mostActive: 0 };
  const answer = async (request, response) => {
    const { url: path, method, headers, rawHeaders } = request;
    const hit = { path, method, headers, rawHeaders, at: performance.now(), body: '', closed: false };
    (path === '/robots.txt' ? seen.robots : seen.requests).push(hit);
    seen.mostActive = Math.max(seen.mostActive, ++seen.active);
    response.on('close', () => {
      seen.active -= 1;
      return (hit.closed = true);
    });
    hit.body = String(await buffer(request).catch(() => ''));
    const page = pages[path] ?? pages[path.split('?')[0]] ?? (path === '/robots.txt' ? undefined : pages['*']);
    const result = typeof page === 'function' ? await page(hit, response) : (page ?? reply(404)(hit, response));
    if (typeof result === 'string') reply(200, result)(hit, response);
  };
  const server = createServer(tls, answer).listen(wanted, host);
  server.on('connection', (socket) => {
    seen.connections += 1;
    seen.sockets.add(socket.once('close', () => seen.sockets.delete(socket)));
  });
  await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of seen.sockets) socket.destroy();
  });
  const { port } = server.address();
  const url = `${tls || overHttp2 ? 'https' : 'http'}://${host}:${port}`;
  return Object.assign(seen, {
    pages,
    url,
    /** The same server under another host name. */
    alias: url.replace('127.0.0.1', 'localhost'),
    paths: () => seen.requests.map(({ path }) => path),
    /** The milliseconds between one request and the next. */
    gaps: () => seen.requests.slice(1).map(({ at }, index) => at - seen.requests[index].at),
  });
}

export const reply =
  (status, body = '', headers = {}) =>
  (_, response) =>
    void response.writeHead(status, { 'Content-Type': 'text/html', ...headers }).end(body);

/** A page after which the server takes no more requests on that connection. */
export const lastOnConnection = (body) => (hit, response) => {
  response.stream?.session.close();
  reply(200, body, response.stream ? {} : { Connection: 'close' })(hit, response);
};

export const redirectTo = (location, status = 302, headers = {}) =>
  reply(status, '', { Location: location, ...headers });

export const links = (...urls) => urls.map((url) => `<a href="${url}">link</a>`).join('');

/** Answers with each of `pages` in turn, and then with the last. */
export function inTurn(...pages) {
  return (hit, response) => {
    const page = pages.length > 1 ? pages.shift() : pages[0];
    return typeof page === 'function' ? page(hit, response) : page;
  };
}

/** A page that never answers. */
export const hang = () => undefined;

/** A loopback port that nothing listens on. */
export async function freePort() {
  const server = http.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
