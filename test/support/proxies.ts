import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { onTestFinished } from 'vitest';
import { folder, until } from './crawling.js';
import { freePort } from './site.js';

export const hasTinyproxy = Boolean(process.env.REQUIRE_ALL) || spawnSync('tinyproxy', ['-v']).status === 0;

/** Runs tinyproxy until the test ends. `lines()` gives the request lines that it has seen. */
export async function tinyproxy(...config) {
  const port = await freePort();
  const cwd = folder({ conf: [`Port ${port}`, 'Listen 127.0.0.1', 'LogLevel Info', ...config, ''].join('\n') });
  const child = spawn('tinyproxy', ['-d', '-c', 'conf'], { cwd, stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  let log = '';
  child.stdout.on('data', (chunk) => (log += chunk));
  await until(() => log.includes('Accepting connections'));
  const lines = () => [...log.matchAll(/Request \(file descriptor \d+\): (\S+ \S+)/g)].map(([, line]) => line);
  return { host: `127.0.0.1:${port}`, lines };
}

/** Listens on loopback until the test ends, and gives the host and port. */
export async function listen(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => socket.destroy())));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    return sockets.forEach((socket) => socket.destroy());
  });
  return `127.0.0.1:${server.address().port}`;
}

function join(near, port, greeting) {
  const far = net.connect(port, '127.0.0.1', () => {
    near.write(greeting);
    return near.pipe(far).pipe(near);
  });
  far.on('error', () => near.destroy());
  near.on('error', () => far.destroy()).on('close', () => far.destroy());
}

/** An HTTP proxy that notes each request's target and credentials. It reaches loopback only. */
export async function httpProxy({ tls = undefined } = {}) {
  const proxy = { seen: [], connections: 0 };
  const note = ({ url, headers: { 'proxy-authorization': credentials } }) =>
    proxy.seen.push({ url, credentials: credentials && atob(credentials.slice('Basic '.length)) });
  const server = tls ? https.createServer(tls) : http.createServer();
  server.on('connection', () => (proxy.connections += 1));
  server.on('request', (request, response) => {
    note(request);
    const { port, pathname, search } = new URL(request.url);
    const options = { host: '127.0.0.1', port, path: pathname + search, method: request.method };
    const onward = http.request(options, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    request.pipe(onward.on('error', () => response.writeHead(502).end()));
  });
  server.on('connect', (request, socket) => {
    note(request);
    join(socket, Number(request.url.split(':').at(-1)), 'HTTP/1.1 200 OK\r\n\r\n');
  });
  return Object.assign(proxy, { host: await listen(server) });
}

/** A SOCKS5 proxy that wants `user:password`, and notes the hosts that it is asked for. It reaches loopback only. */
export async function socksProxy(credentials) {
  const hosts = [];
  const server = net.createServer((socket) => {
    const step = (answer) => socket.once('data', answer);
    const connect = (asked) => {
      hosts.push(asked[3] === 3 ? String(asked.subarray(5, -2)) : asked.subarray(4, -2).join('.'));
      join(socket, asked.readUInt16BE(asked.length - 2), Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
    };
    const logIn = (login) => {
      const given = `${login.subarray(2, 2 + login[1])}:${login.subarray(3 + login[1])}`;
      step(connect).write(Buffer.from([1, given === credentials ? 0 : 1]));
    };
    step(() => step(logIn).write(Buffer.from([5, 2])));
  });
  return { hosts, host: await listen(server) };
}
