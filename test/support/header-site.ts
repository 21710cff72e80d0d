import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { onTestFinished } from 'vitest';
import { certificate } from './certificate.js';

/**
 * Serves `pages` over `http`, `https` (HTTP/1.1) or `h2`, and records each request's header fields in the order and
 * case in which they arrived. A page is HTML or a handler, and any other path gets a short text.
 */
export async function headerSite(protocol, pages = {}) {
  const hits = [];
  const sockets = new Set();
  const answer = (request, response) => {
    const { rawHeaders, url: path } = request;
    const fields = rawHeaders.flatMap((name, index) => (index % 2 === 0 ? [[name, rawHeaders[index + 1]]] : []));
    const hit = { path, fields, names: fields.map(([name]) => name), headers: request.headers };
    hits.push(hit);
    request.resume();
    const page = pages[path] ?? 'text';
    response.setHeader('Content-Type', 'text/html');
    if (typeof page === 'function') page(hit, response);
    else response.end(page);
  };
  const createServer = {
    http: () => http.createServer(answer),
    https: () => https.createServer(certificate(), answer),
    h2: () => http2.createSecureServer(certificate(), answer),
  };
  const server = createServer[protocol]().listen(0, '127.0.0.1');
  server.on('connection', (socket) => sockets.add(socket));
  await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const { port } = server.address();
  const scheme = protocol === 'http' ? 'http' : 'https';
  return {
    pages,
    hits,
    port,
    url: `${scheme}://127.0.0.1:${port}`,
    alias: `${scheme}://localhost:${port}`,
    /** Returns the latest request for a path. */
    hit: (path) => hits.findLast((hit) => hit.path === path),
  };
}
