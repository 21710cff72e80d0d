// Opens the sockets of proxied requests, for the `Dialer`. A route is a proxy together with the way in which a request
// uses it. A "forwarding" proxy receives a plain HTTP request itself. In every other case the proxy opens a tunnel to
// the site, over which the caller speaks HTTP or TLS.
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import net, { type Socket } from 'node:net';
import { errorCode, toError } from '../../base/errors/errors.js';
import { proxyAuthFailure, ProxyFailure, type ProxyRoute } from './route.js';

/** The site that a tunnel leads to. */
export interface TunnelTarget {
  readonly host: string;
  readonly port: number;
}

/**
 * Connects to the proxy with `connectToProxy`, and opens a tunnel to `target` with CONNECT or SOCKS. A forwarding proxy
 * needs no tunnel, so the socket then leads to the proxy itself. `signal` aborts a connection that is not ready yet.
 */
export async function connectThrough(
  route: ProxyRoute,
  target: TunnelTarget,
  connectToProxy: () => Promise<Socket>,
  signal: AbortSignal,
): Promise<Socket> {
  let socket: Socket | undefined;
  const abort = (): void => {
    socket?.destroy(signal.reason as Error);
  };
  signal.addEventListener('abort', abort);
  try {
    socket = await connectToProxy();
    signal.throwIfAborted();
    if (route.scheme.startsWith('socks')) await openSocksTunnel(socket, route, target);
    else if (!route.forwardsRequests) await openHttpTunnel(socket, route, target);
    return socket;
  } catch (cause) {
    socket?.destroy();
    if (cause instanceof ProxyFailure) throw cause;
    const problem = `cannot be reached (${toError(cause).message.trim() || errorCode(cause)})`;
    throw new ProxyFailure('PROXY_UNREACHABLE', route, problem, { cause });
  } finally {
    signal.removeEventListener('abort', abort);
  }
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
