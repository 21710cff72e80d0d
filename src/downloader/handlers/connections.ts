import http, { type ClientRequest, type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import type { ConnectionOptions } from 'node:tls';
import { utf8Bytes } from '../../http/percent.js';
import type { Request } from '../../http/request.js';
import type { Settings } from '../../settings/settings.js';
import { ProxyAgents, type ProxiedOptions } from '../proxies/proxy-agents.js';
import type { Route } from '../proxies/route.js';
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

/** A crawl's pool of HTTP connections. */
export class Connections {
  private readonly plain: http.Agent;
  private readonly secure: https.Agent;
  private readonly proxied: ProxyAgents;
  private readonly contexts: TlsContexts;

  constructor(private readonly settings: Settings) {
    const cached = settings.get('DNSCACHE_ENABLED');
    const lookup = cached ? cachedLookup(settings.get('DNSCACHE_SIZE'), settings.get('DNSCACHE_TTL')) : undefined;
    const rejectUnauthorized = settings.get('DOWNLOAD_VERIFY_CERTIFICATES');
    const options = { keepAlive: true, timeout: IDLE_MS, lookup, rejectUnauthorized };
    this.contexts = new TlsContexts(settings);
    this.plain = new http.Agent(options);
    this.secure = new https.Agent(options);
    this.proxied = new ProxyAgents(options, { lookup, rejectUnauthorized, secureContext: this.contexts.anonymous });
  }

  /** Starts a request with its headers as they were written. The caller sends the body. */
  open(request: Request, url: URL, detour?: Detour): ClientRequest {
    const secure = request.address.scheme === 'https';
    const headers = wireHeaders(request, url);
    const options: ProxiedOptions & Pick<ConnectionOptions, 'secureContext'> = {
      agent: detour ? this.proxied.agentFor(detour.route, secure) : secure ? this.secure : this.plain,
      method: request.method,
      headers,
      maxHeaderSize: this.settings.get('DOWNLOAD_MAX_HEADER_SIZE'),
      // Browsers accept control bytes, folded lines and bare line feeds in a response's head.
      insecureHTTPParser: true,
      secureContext: secure ? this.contexts.forHost(url.hostname) : undefined,
      abandoned: detour?.abandoned,
    };
    if (detour?.route.forwards) {
      const { host, port, authorization } = detour.route;
      if (authorization) headers['Proxy-Authorization'] = authorization;
      return keptOnlyIfPromised(http.request({ ...options, host, port, path: url.origin + url.pathname + url.search }));
    }
    return (secure ? https : http).request(url, options);
  }

  close(): void {
    this.plain.destroy();
    this.secure.destroy();
    this.proxied.close();
  }
}

/** Some proxies, tinyproxy among them, close after each response without saying so, which would fail the next request. */
function keptOnlyIfPromised(outgoing: ClientRequest): ClientRequest {
  return outgoing.once('response', ({ headers }) => {
    outgoing.shouldKeepAlive &&= /keep-alive/i.test([headers.connection, headers['proxy-connection']].join());
  });
}

function wireHeaders({ headers, body, method }: Request, url: URL): OutgoingHttpHeaders {
  const wire: [string, string | string[]][] = headers.has('Host') ? [] : [['Host', url.host]];
  for (const [name, values] of headers) {
    if (values.length === 0 || /^(?:content-length|transfer-encoding|proxy-authorization)$/i.test(name)) continue;
    // A cookie goes back in the very bytes that it came in, which Node gave as Latin-1.
    const bytes = values.map((value) => (/[\u0100-\uffff]/.test(value) ? utf8Bytes(value) : value));
    wire.push([name, bytes.length === 1 ? bytes[0]! : bytes]);
  }
  if (body || EXPECTS_BODY.has(method)) wire.push(['Content-Length', String(body?.length ?? 0)]);
  return Object.fromEntries(wire);
}
