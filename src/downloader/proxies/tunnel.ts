import dns, { type LookupAddress } from 'node:dns';
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import net, { type LookupFunction, type Socket } from 'node:net';
import tls, { type SecureContext } from 'node:tls';
import { errorCode, toError } from '../../base/errors/errors.js';
import { proxyAuthFailure, ProxyFailure, type ProxyRoute } from './route.js';

// Opens the sockets of proxied requests, for `ProxyAgents`. A route is a proxy together with the way in which a request
// uses it. A "forwarding" proxy receives a plain HTTP request itself. In every other case the proxy opens a tunnel to
// the site, over which the caller speaks HTTP or TLS.

/** The DNS and TLS options for connecting to a proxy. */
export interface ProxyConnectOptions {
  /** Resolves the name of the proxy. */
  readonly lookup: LookupFunction | undefined;
  /** Resolves the name of the site, for the SOCKS schemes that send the proxy an IP address. */
  readonly siteLookup: LookupFunction | undefined;
  readonly rejectUnauthorized: boolean;
  readonly secureContext: SecureContext | undefined;
}

/** The site that a tunnel leads to. */
export interface TunnelTarget {
  readonly host: string;
  readonly port: number;
}

/**
 * Connects to the proxy and opens a tunnel to `target` with CONNECT or SOCKS. A forwarding proxy needs no tunnel, so
 * the socket then leads to the proxy itself. `signal` aborts a connection that is not ready yet.
 */
export async function connectThrough(
  route: ProxyRoute,
  target: TunnelTarget,
  options: ProxyConnectOptions,
  signal: AbortSignal,
): Promise<Socket> {
  const host = await resolveTargetHost(route, target.host, options.siteLookup);
  signal.throwIfAborted();
  const socket = connectToProxy(route, options);
  const abort = (): void => {
    socket.destroy(signal.reason as Error);
  };
  signal.addEventListener('abort', abort);
  try {
    await once(socket, route.scheme === 'https' ? 'secureConnect' : 'connect');
    if (route.scheme.startsWith('socks')) await openSocksTunnel(socket, route, { host, port: target.port });
    else if (!route.forwardsRequests) await openHttpTunnel(socket, route, target);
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

/** As in curl, `socks4` and `socks5` resolve the site's name locally. The other schemes leave that to the proxy. */
async function resolveTargetHost(
  { scheme }: ProxyRoute,
  host: string,
  lookup: LookupFunction = dns.lookup,
): Promise<string> {
  if (scheme !== 'socks4' && scheme !== 'socks5') return host;
  const addresses = await new Promise<LookupAddress[]>((resolve, reject) => {
    lookup(host, { all: true, family: scheme === 'socks4' ? 4 : 0 }, (error, found) => {
      if (error) reject(error);
      else resolve(found as LookupAddress[]);
    });
  });
  return (addresses.find(({ family }) => family === 4) ?? addresses[0]!).address;
}

function connectToProxy({ scheme, host, port }: ProxyRoute, options: ProxyConnectOptions): Socket {
  const socket =
    scheme === 'https'
      ? tls.connect({ ...options, host, port, servername: net.isIP(host) ? undefined : host })
      : net.connect({ host, port, lookup: options.lookup });
  // Each step of the handshake listens for errors only while it runs. Without this listener, an error between two steps
  // would be unhandled and end the process.
  return socket.setNoDelay().on('error', () => socket.destroy());
}

async function openHttpTunnel(socket: Socket, route: ProxyRoute, { host, port }: TunnelTarget): Promise<void> {
  const path = `${net.isIPv6(host) ? `[${host}]` : host}:${port}`;
  const { authorization } = route;
  const headers = {
    Host: path,
    Connection: 'keep-alive',
    ...(authorization && { 'Proxy-Authorization': authorization }),
  };
  const connectRequest = http.request({ method: 'CONNECT', path, headers, createConnection: () => socket }).end();
  const [{ statusCode = 0 }] = (await once(connectRequest, 'connect')) as [IncomingMessage];
  // tinyproxy answers a wrong password with 401.
  if (statusCode === 407 || statusCode === 401) throw proxyAuthFailure(route, `status ${statusCode}`);
  if (statusCode < 200 || statusCode >= 300) {
    throw new ProxyFailure('PROXY_REFUSED', route, `opened no tunnel to ${path} (status ${statusCode})`);
  }
}

async function openSocksTunnel(socket: Socket, route: ProxyRoute, destination: TunnelTarget): Promise<void> {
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
    // The library's error is not kept as the cause, because it contains the password.
    const { message } = toError(error);
    if (/authentication/i.test(message)) throw proxyAuthFailure(route, message);
    throw new ProxyFailure('PROXY_REFUSED', route, `opened no tunnel to ${destination.host} (${message})`);
  }
}
