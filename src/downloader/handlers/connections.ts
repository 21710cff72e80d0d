import http, { type ClientRequest, type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import type { ConnectionOptions } from 'node:tls';
import type { CrawlerContext } from '../../api/context.js';
import { headerBytes } from '../../http/encoding/percent.js';
import { withoutBrackets } from '../../http/proxy.js';
import type { Request } from '../../http/request.js';
import { ProxyAgents, type ProxiedOptions } from '../proxies/proxy-agents.js';
import type { ProxyRoute } from '../proxies/route.js';
import { AddressGuard } from '../network/address-guard.js';
import { cachedLookup } from '../network/dns-cache.js';
import { TlsContexts } from '../network/tls-contexts.js';

/** An idle connection is closed after this long, so that a crawl of many hosts does not run out of sockets. */
const IDLE_TIMEOUT_MS = 5000;
const METHODS_WITH_BODY = new Set(['POST', 'PUT', 'PATCH']);
/** These headers are derived from the body or the proxy, so a request's own values are not sent as they are. */
const MANAGED_HEADER = /^(?:content-length|transfer-encoding|proxy-authorization)$/i;

/** The proxy that a request goes through, and a signal that aborts the connection while it is being set up. */
export interface ProxyConnection {
  readonly route: ProxyRoute;
  readonly abortSignal: AbortSignal;
}

/** The keep-alive agents for direct and proxied connections. */
interface AgentPool {
  readonly http: http.Agent;
  readonly https: https.Agent;
  readonly proxied: ProxyAgents;
}

/**
 * Opens a crawl's HTTP requests on kept-alive connections, directly or through proxies. Both HTTP clients (got and
 * `node:http`) get their request objects here.
 *
 * A request has `meta.publicOnly` if it follows from a page on a public address. Such a request must not reach a
 * private address, which `guard` enforces.
 */
export class Connections {
  /** Refuses private addresses. It is `undefined` if `PRIVATE_ADDRESS_GUARD` is off. */
  readonly guard: AddressGuard | undefined;
  private readonly unrestrictedPool: AgentPool;
  /**
   * Requests with `meta.publicOnly` must not reuse a connection that an unrestricted request has opened to a private
   * address.
   */
  private readonly publicOnlyPool: AgentPool;
  private readonly tlsContexts: TlsContexts;

  constructor(crawler: CrawlerContext) {
    const { settings } = crawler;
    const cachesDns = settings.get('DNSCACHE_ENABLED');
    const lookup = cachesDns ? cachedLookup(settings.get('DNSCACHE_SIZE'), settings.get('DNSCACHE_TTL')) : undefined;
    const rejectUnauthorized = settings.get('DOWNLOAD_VERIFY_CERTIFICATES');
    this.tlsContexts = new TlsContexts(settings);
    const proxyOptions = { lookup, rejectUnauthorized, secureContext: this.tlsContexts.withoutClientCertificate };
    // `siteLookup` resolves the names of sites. The name of a proxy is always resolved without the guard.
    const createPool = (siteLookup: typeof lookup): AgentPool => {
      const options = { keepAlive: true, timeout: IDLE_TIMEOUT_MS, lookup: siteLookup, rejectUnauthorized };
      const proxied = new ProxyAgents(options, { ...proxyOptions, siteLookup });
      return { http: new http.Agent(options), https: new https.Agent(options), proxied };
    };
    this.guard = settings.get('PRIVATE_ADDRESS_GUARD') ? new AddressGuard(crawler) : undefined;
    this.unrestrictedPool = createPool(lookup);
    this.publicOnlyPool = this.guard ? createPool(this.guard.publicLookup(lookup)) : this.unrestrictedPool;
  }

  /** Starts a request, with its headers in their own case and order. The caller sends the body. */
  open(request: Request, proxy?: ProxyConnection): ClientRequest {
    const { scheme, origin, hostname, pathname, bare } = request.address;
    const { publicOnly } = request.meta;
    if (publicOnly) this.guard?.checkHost(hostname);
    const isHttps = scheme === 'https';
    const pool = publicOnly ? this.publicOnlyPool : this.unrestrictedPool;
    // The host and the port, after `scheme://`.
    const authority = origin.slice(scheme.length + 3);
    // Chromium escapes `|` and `^` in a path, and some servers refuse them unescaped. `bare` is the URL without
    // credentials and fragment, so what follows the path in it is the query.
    const path = pathname.replace(/[|^]/g, encodeURIComponent) + bare.slice(origin.length + pathname.length);
    const headers = wireHeaders(request, authority);
    const directAgent = isHttps ? pool.https : pool.http;
    const options: ProxiedOptions & Pick<ConnectionOptions, 'secureContext'> = {
      agent: proxy ? pool.proxied.agentFor(proxy.route, isHttps) : directAgent,
      host: hostname.startsWith('[') ? withoutBrackets(hostname) : hostname,
      port: authority.slice(hostname.length + 1) || undefined,
      path,
      method: request.method,
      headers,
      secureContext: isHttps ? this.tlsContexts.forHost(hostname) : undefined,
      abortSignal: proxy?.abortSignal,
    };
    if (!proxy?.route.forwardsRequests) return (isHttps ? https : http).request(options);
    // A forwarding proxy receives the request itself, with the absolute URL as its target.
    const { host, port, authorization } = proxy.route;
    if (authorization) headers['Proxy-Authorization'] = authorization;
    return http.request({ ...options, host, port, path: origin + path });
  }

  /**
   * Call this when a request has failed because the connection that it reused was dead. It closes the other idle
   * connections to the same host. They may be dead too, and closing them makes sure that the request is resent on a new
   * connection.
   */
  closeIdleSiblings(failed: ClientRequest): void {
    const { agent } = failed as ClientRequest & { agent?: http.Agent };
    for (const [name, sockets = []] of Object.entries(agent?.freeSockets ?? {})) {
      if (!name.startsWith(`${failed.host}:`)) continue;
      for (const socket of [...sockets]) socket.destroy();
    }
  }

  close(): void {
    for (const pool of new Set([this.unrestrictedPool, this.publicOnlyPool])) {
      pool.http.destroy();
      pool.https.destroy();
      pool.proxied.close();
    }
  }
}

/** Returns the headers to send: Host, the request's own headers, and Content-Length. */
function wireHeaders({ headers, body, method }: Request, authority: string): OutgoingHttpHeaders {
  const fields: [string, string | string[]][] = headers.has('Host') ? [] : [['Host', authority]];
  for (const [name, values] of headers) {
    if (values.length === 0 || MANAGED_HEADER.test(name)) continue;
    fields.push([name, values.length === 1 ? headerBytes(values[0]!) : values.map(headerBytes)]);
  }
  if (body || METHODS_WITH_BODY.has(method)) fields.push(['Content-Length', String(body?.length ?? 0)]);
  return Object.fromEntries(fields);
}
