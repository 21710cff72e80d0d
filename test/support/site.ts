import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/**
 * Serves `pages` on loopback until the test ends. A page is HTML or a handler, and `*` stands for every other path.
 * `requests` holds what came, without robots.txt, which is in `robots`.
 */
export async function site(pages = {}, { tls = undefined, host = '127.0.0.1', port: wanted = 0 } = {}) {
  const seen = { requests: [], robots: [], connections: 0, active: 0, mostActive: 0 };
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
  const server = (tls ? https.createServer(tls, answer) : http.createServer(answer)).listen(wanted, host);
  server.on('connection', () => (seen.connections += 1));
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const { port } = server.address();
  const url = `${tls ? 'https' : 'http'}://${host}:${port}`;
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
