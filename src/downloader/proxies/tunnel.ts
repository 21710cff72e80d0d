import dns, { type LookupAddress } from 'node:dns';
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import net, { type LookupFunction, type Socket } from 'node:net';
import tls, { type SecureContext } from 'node:tls';
import { errorCode, toError } from '../../base/errors/errors.js';
import { authFailure, ProxyFailure, type Route } from './route.js';

/** How the proxy itself is reached. */
export interface Dialling {
  readonly lookup: LookupFunction | undefined;
  /** For a site's name, where the proxy is given an address. */
  readonly siteLookup: LookupFunction | undefined;
  readonly rejectUnauthorized: boolean;
  readonly secureContext: SecureContext | undefined;
}

export interface Target {
  readonly host: string;
  readonly port: number;
}

/** A connection that leads to the target, or to the proxy if that forwards. `signal` ends one that is not ready yet. */
export async function connectThrough(
  route: Route,
  target: Target,
  dialling: Dialling,
  signal: AbortSignal,
): Promise<Socket> {
  const host = await hostToAskFor(route, target.host, dialling.siteLookup);
  signal.throwIfAborted();
  const socket = dial(route, dialling);
  const abort = (): void => void socket.destroy(signal.reason as Error);
  signal.addEventListener('abort', abort);
  try {
    await once(socket, route.scheme === 'https' ? 'secureConnect' : 'connect');
    if (route.scheme.startsWith('socks')) await askSocks(socket, route, { host, port: target.port });
    else if (!route.forwards) await askConnect(socket, route, target);
    return socket;
  } catch (cause) {
    socket.destroy();
    if (cause instanceof ProxyFailure) throw cause;
    const problem = `cannot be reached (${toError(cause).message.trim() || errorCode(cause)})`;
    throw new ProxyFailure('PROXY_UNREACHABLE', route, problem, { cause });
  } finally {
    signal.removeEventListener('abort', abort);
  }
}

/** As in curl, `socks4` and `socks5` look the name up here, and the other schemes leave that to the proxy. */
async function hostToAskFor({ scheme }: Route, host: string, lookup: LookupFunction = dns.lookup): Promise<string> {
  if (scheme !== 'socks4' && scheme !== 'socks5') return host;
  const addresses = await new Promise<LookupAddress[]>((resolve, reject) =>
    lookup(host, { all: true, family: scheme === 'socks4' ? 4 : 0 }, (error, found) =>
      error ? reject(error) : resolve(found as LookupAddress[]),
    ),
  );
  return (addresses.find(({ family }) => family === 4) ?? addresses[0]!).address;
}

function dial({ scheme, host, port }: Route, dialling: Dialling): Socket {
  const socket =
    scheme === 'https'
      ? tls.connect({ ...dialling, host, port, servername: net.isIP(host) ? undefined : host })
      : net.connect({ host, port, lookup: dialling.lookup });
  // Each step hears the errors of its own time. Between two steps, an error would end the process.
  return socket.setNoDelay().on('error', () => socket.destroy());
}

async function askConnect(socket: Socket, route: Route, { host, port }: Target): Promise<void> {
  const path = `${net.isIPv6(host) ? `[${host}]` : host}:${port}`;
  const { authorization } = route;
  const headers = {
    Host: path,
    Connection: 'keep-alive',
    ...(authorization && { 'Proxy-Authorization': authorization }),
  };
  const asking = http.request({ method: 'CONNECT', path, headers, createConnection: () => socket }).end();
  const [{ statusCode = 0 }] = (await once(asking, 'connect')) as [IncomingMessage];
  // tinyproxy answers a wrong password with 401.
  if (statusCode === 407 || statusCode === 401) throw authFailure(route, `status ${statusCode}`);
  if (statusCode < 200 || statusCode >= 300) {
    throw new ProxyFailure('PROXY_REFUSED', route, `opened no tunnel to ${path} (status ${statusCode})`);
  }
}

async function askSocks(socket: Socket, route: Route, destination: Target): Promise<void> {
  const { SocksClient } = await import('socks');
  if (socket.destroyed) throw socket.errored ?? new Error('it closed the connection');
  const { host, port, scheme, user, password } = route;
  const type = scheme.startsWith('socks4') ? 4 : 5;
  try {
    await SocksClient.createConnection({
      command: 'connect',
      destination,
      existing_socket: socket,
      proxy: { host, port, type, userId: user.toString(), password: password.toString() },
    });
  } catch (error) {
    // It is not kept as the cause, since it carries the password.
    const { message } = toError(error);
    if (/authentication/i.test(message)) throw authFailure(route, message);
    throw new ProxyFailure('PROXY_REFUSED', route, `opened no tunnel to ${destination.host} (${message})`);
  }
}
