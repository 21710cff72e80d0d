import { once } from 'node:events';
import net from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

/** Text as raw bytes: '\xE9' is the one byte E9. */
export const bytes = (...parts) =>
  Buffer.concat(parts.map((part) => (Buffer.isBuffer(part) ? part : Buffer.from(part, 'latin1'))));
export const utf8 = (text) => Buffer.from(text).toString('latin1');

/** A well-framed response with these header lines. */
export function framed(body, ...headers) {
  const type = headers.some((line) => /^content-type/i.test(line)) ? [] : ['Content-Type: text/html'];
  const status = headers[0]?.startsWith('HTTP/') ? headers.shift() : 'HTTP/1.1 200 OK';
  const lines = [status, ...type, ...headers, `Content-Length: ${bytes(body).length}`, 'Connection: close'];
  return bytes(`${lines.join('\r\n')}\r\n\r\n`, body);
}

/**
 * Serves bytes as they are, with no HTTP library in the way, and then closes. A route is the bytes, or a function of
 * the request that gives them. A list of pieces is sent piece by piece. With `keepAlive` it never closes.
 */
export async function rawSite(routes, { keepAlive = false } = {}) {
  const requests = [];
  const sockets = [];
  const server = net.createServer({ noDelay: true }, (socket) => {
    sockets.push(socket.on('error', () => socket.destroy()));
    let text = '';
    socket.on('data', async (chunk) => {
      const [head, ...rest] = (text += chunk.toString('latin1')).split('\r\n\r\n');
      const header = (name) => new RegExp(`^${name}: (.*)`, 'im').exec(head)?.[1];
      const body = rest.join('\r\n\r\n');
      if (rest.length === 0 || body.length < Number(header('content-length') ?? 0)) return;
      text = '';
      const [method, target] = head.split(' ');
      const request = { method, target, header, body, connection: sockets.indexOf(socket), port: socket.localPort };
      const isAside = /^\/(?:robots\.txt|favicon\.ico)$/.test(target);
      const route = routes[target] ?? (isAside ? undefined : routes['*']) ?? framed('', 'HTTP/1.1 404 Not Found');
      if (!isAside) requests.push(request);
      for (const piece of [typeof route === 'function' ? route(request) : route].flat()) {
        socket.write(bytes(piece));
        await setImmediate();
      }
      if (!keepAlive) socket.end();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { url: `http://127.0.0.1:${server.address().port}`, requests, sockets };
}
