import type { LookupAddress } from 'node:dns';
import { isIP, type Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import type { CrawlerContext } from '../../api/context.js';
import { errorCode } from '../../base/errors/errors.js';
import { AddressGuard } from '../network/address-guard.js';
import { connectToAny } from '../network/happy-eyeballs.js';
import { IdleConnections } from '../network/idle-connections.js';
import { Resolver } from '../network/resolver.js';
import { TlsConnector } from '../network/tls-connector.js';
import type { ProxyRoute } from '../proxies/route.js';
import { connectThrough } from '../proxies/tunnel.js';
import type { Endpoint } from './endpoint.js';

const OUT_OF_FILES_CODES = new Set(['EMFILE', 'ENFILE']);

/**
 * Opens a crawl's connections, for every HTTP client and protocol. It resolves names, applies the address guard, goes
 * through proxies and makes TLS handshakes. It keeps no connection: the callers' pools do that, and report the idle
 * ones to `idle`.
 */
export class Dialer {
  /** Refuses private addresses. It is `undefined` if `PRIVATE_ADDRESS_GUARD` is off. */
  readonly guard: AddressGuard | undefined;
  readonly idle: IdleConnections;
  private readonly resolver: Resolver;
  private readonly tls: TlsConnector;

  constructor(crawler: CrawlerContext) {
    const { settings } = crawler;
    this.guard = settings.get('PRIVATE_ADDRESS_GUARD') ? new AddressGuard(crawler) : undefined;
    this.idle = new IdleConnections(settings.get('CONCURRENT_REQUESTS'));
    this.resolver = new Resolver(crawler);
    this.tls = new TlsConnector(settings);
  }

  /**
   * Returns a socket that is ready for HTTP: after the TLS handshake, if the endpoint uses TLS. `protocols` are offered
   * in that handshake. `signal` aborts a connection that is not ready yet.
   */
  connect(endpoint: Endpoint, signal: AbortSignal, protocols?: readonly string[]): Promise<Socket> {
    const openSocket = (): Promise<Socket> => this.connectWithoutTls(endpoint, signal);
    if (!endpoint.usesTls) return openSocket();
    const { host, serverName, key } = endpoint;
    return this.tls.connect({ host, serverName, key, protocols, isProxy: false }, openSocket, signal);
  }

  /**
   * Returns a socket that leads to the site, directly or through a proxy's tunnel. If the endpoint's proxy forwards
   * requests, the socket leads to that proxy.
   */
  async connectWithoutTls(endpoint: Endpoint, signal: AbortSignal): Promise<Socket> {
    const { route, port } = endpoint;
    if (!route) return this.connectTcp(await this.resolveSite(endpoint), port, signal);
    const host = await this.hostForProxy(endpoint, route);
    return connectThrough(route, { host, port }, () => this.connectToProxy(route, signal), signal);
  }

  /**
   * The socket connects to the very addresses that the guard has checked here, so a DNS server cannot get past the
   * guard by changing its answer.
   */
  private async resolveSite({ host, publicOnly }: Endpoint): Promise<LookupAddress[]> {
    const addresses = await this.resolve(host);
    return publicOnly && this.guard ? this.guard.publicAddressesOf(addresses) : addresses;
  }

  private async resolve(host: string): Promise<LookupAddress[]> {
    const family = isIP(host);
    return family === 0 ? this.resolver.resolve(host) : [{ address: host, family }];
  }

  /** As in curl, `socks4` and `socks5` resolve the site's name locally. The other schemes leave that to the proxy. */
  private async hostForProxy(endpoint: Endpoint, { scheme }: ProxyRoute): Promise<string> {
    if (scheme !== 'socks4' && scheme !== 'socks5') return endpoint.host;
    const addresses = await this.resolveSite(endpoint);
    return (addresses.find(({ family }) => family === 4) ?? addresses[0]!).address;
  }

  /** A proxy is the user's own choice, so the guard does not apply to its address. */
  private connectToProxy({ scheme, host, port, label }: ProxyRoute, signal: AbortSignal): Promise<Socket> {
    const openSocket = async (): Promise<Socket> => this.connectTcp(await this.resolve(host), port, signal);
    if (scheme !== 'https') return openSocket();
    return this.tls.connect({ host, serverName: host, key: `proxy ${label}`, isProxy: true }, openSocket, signal);
  }

  /** If the process has run out of file descriptors, the idle connections give theirs up for a second attempt. */
  private async connectTcp(addresses: LookupAddress[], port: number, signal: AbortSignal): Promise<Socket> {
    try {
      return await connectToAny(addresses, port, signal);
    } catch (error) {
      if (!OUT_OF_FILES_CODES.has(errorCode(error) ?? '')) throw error;
      this.idle.closeAll();
      await setImmediate();
      return connectToAny(addresses, port, signal);
    }
  }
}
