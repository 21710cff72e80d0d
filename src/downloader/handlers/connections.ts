import http, { type ClientRequest, type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import type { ConnectionOptions } from 'node:tls';
import type { CrawlerContext } from '../../api/context.js';
import { headerBytes } from '../../http/encoding/percent.js';
import { withoutBrackets } from '../../http/proxy.js';
import type { Request } from '../../http/request.js';
import { ProxyAgents, type ProxiedOptions } from '../proxies/proxy-agents.js';
import type { Route } from '../proxies/route.js';
import { AddressGuard } from './address-guard.js';
import { cachedLookup } from './dns-cache.js';
import { TlsContexts } from './tls-contexts.js';

/** An idle connection is closed after this long, so that a crawl of many hosts does not run out of sockets. */
const IDLE_MS = 5000;
const EXPECTS_BODY = new Set(['POST', 'PUT', 'PATCH']);

/** A proxy to go through, and the signal that gives up a connection to it that is not ready yet. */
export interface Detour {
  readonly route: Route;
  readonly abandoned: AbortSignal;
}

interface Pool {
  readonly http: http.Agent;
  readonly https: https.Agent;
  readonly proxied: ProxyAgents;
}

/** A crawl's pool of HTTP connections. */
export class Connections {
  readonly guard: AddressGuard | undefined;
  private readonly anywhere: Pool;
  /** A request that the guard holds must not get a connection that another has opened to a private address. */
  private readonly publicOnly: Pool;
  private readonly contexts: TlsContexts;

  constructor(crawler: CrawlerContext) {
    const { settings } = crawler;
    const cached = settings.get('DNSCACHE_ENABLED');
    const lookup = cached ? cachedLookup(settings.get('DNSCACHE_SIZE'), settings.get('DNSCACHE_TTL')) : undefined;
    const rejectUnauthorized = settings.get('DOWNLOAD_VERIFY_CERTIFICATES');
    this.contexts = new TlsContexts(settings);
    const dialling = { lookup, rejectUnauthorized, secureContext: this.contexts.anonymous };
    const pool = (siteLookup: typeof lookup): Pool => {
      const options = { keepAlive: true, timeout: IDLE_MS, lookup: siteLookup, rejectUnauthorized };
      const proxied = new ProxyAgents(options, { ...dialling, siteLookup });
      return { http: new http.Agent(options), https: new https.Agent(options), proxied };
    };
    this.guard = settings.get('PRIVATE_ADDRESS_GUARD') ? new AddressGuard(crawler) : undefined;
    this.anywhere = pool(lookup);
    this.publicOnly = this.guard ? pool(this.guard.publicLookup(lookup)) : this.anywhere;
  }

  /** Starts a request with its headers as they were written. The caller sends the body. */
  open(request: Request, detour?: Detour): ClientRequest {
    const { scheme, origin, hostname, pathname, bare } = request.address;
    const { publicOnly } = request.meta;
    if (publicOnly) this.guard?.check(hostname);
    const secure = scheme === 'https';
    const pool = publicOnly ? this.publicOnly : this.anywhere;
    const authority = origin.slice(scheme.length + 3);
    // Chromium escapes these two in a path, and some servers refuse them plain.
    const path = pathname.replace(/[|^]/g, encodeURIComponent) + bare.slice(origin.length + pathname.length);
    const headers = wireHeaders(request, authority);
    const options: ProxiedOptions & Pick<ConnectionOptions, 'secureContext'> = {
      agent: detour ? pool.proxied.agentFor(detour.route, secure) : secure ? pool.https : pool.http,
      host: hostname.startsWith('[') ? withoutBrackets(hostname) : hostname,
      port: authority.slice(hostname.length + 1) || undefined,
      path,
      method: request.method,
      headers,
      secureContext: secure ? this.contexts.forHost(hostname) : undefined,
      abandoned: detour?.abandoned,
    };
    if (!detour?.route.forwards) return (secure ? https : http).request(options);
    const { host, port, authorization } = detour.route;
    if (authorization) headers['Proxy-Authorization'] = authorization;
    return http.request({ ...options, host, port, path: origin + path });
  }

  /** When one kept connection to a host has died, the others may have too. Closing them gives a resend a new one. */
  closeIdleSiblings(failed: ClientRequest): void {
    const { agent } = failed as ClientRequest & { agent?: http.Agent };
    for (const [name, sockets = []] of Object.entries(agent?.freeSockets ?? {})) {
      if (!name.startsWith(`${failed.host}:`)) continue;
      for (const socket of [...sockets]) socket.destroy();
    }
  }

  close(): void {
    for (const pool of new Set([this.anywhere, this.publicOnly])) {
      pool.http.destroy();
      pool.https.destroy();
      pool.proxied.close();
    }
  }
}

function wireHeaders({ headers, body, method }: Request, authority: string): OutgoingHttpHeaders {
  const wire: [string, string | string[]][] = headers.has('Host') ? [] : [['Host', authority]];
  for (const [name, values] of headers) {
    if (values.length === 0 || /^(?:content-length|transfer-encoding|proxy-authorization)$/i.test(name)) continue;
    wire.push([name, values.length === 1 ? headerBytes(values[0]!) : values.map(headerBytes)]);
  }
  if (body || EXPECTS_BODY.has(method)) wire.push(['Content-Length', String(body?.length ?? 0)]);
  return Object.fromEntries(wire);
}
