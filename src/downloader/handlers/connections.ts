import http, { type ClientRequest, type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import { utf8Bytes } from '../../http/percent.js';
import type { Request } from '../../http/request.js';
import type { Settings } from '../../settings/settings.js';
import { cachedLookup } from './dns-cache.js';

/** An idle connection is closed after this long, so that a crawl of many hosts does not run out of sockets. */
const IDLE_MS = 5000;
const EXPECTS_BODY = new Set(['POST', 'PUT', 'PATCH']);

/** A crawl's pool of HTTP connections. */
export class Connections {
  private readonly plain: http.Agent;
  private readonly secure: https.Agent;

  constructor(private readonly settings: Settings) {
    const cached = settings.get('DNSCACHE_ENABLED');
    const lookup = cached ? cachedLookup(settings.get('DNSCACHE_SIZE'), settings.get('DNSCACHE_TTL')) : undefined;
    const options = { keepAlive: true, timeout: IDLE_MS, lookup };
    this.plain = new http.Agent(options);
    this.secure = new https.Agent({ ...options, rejectUnauthorized: settings.get('DOWNLOAD_VERIFY_CERTIFICATES') });
  }

  /** Starts a request with its headers as they were written. The caller sends the body. */
  open(request: Request, url: URL): ClientRequest {
    const [transport, agent] = request.address.scheme === 'https' ? [https, this.secure] : [http, this.plain];
    return transport.request(url, {
      agent,
      method: request.method,
      headers: wireHeaders(request, url),
      maxHeaderSize: this.settings.get('DOWNLOAD_MAX_HEADER_SIZE'),
      // Browsers accept control bytes, folded lines and bare line feeds in a response's head.
      insecureHTTPParser: true,
    });
  }

  close(): void {
    this.plain.destroy();
    this.secure.destroy();
  }
}

function wireHeaders({ headers, body, method }: Request, url: URL): OutgoingHttpHeaders {
  const wire: [string, string | string[]][] = headers.has('Host') ? [] : [['Host', url.host]];
  for (const [name, values] of headers) {
    if (values.length === 0 || /^(?:content-length|transfer-encoding)$/i.test(name)) continue;
    // A cookie goes back in the very bytes that it came in, which Node gave as Latin-1.
    const bytes = values.map((value) => (/[\u0100-\uffff]/.test(value) ? utf8Bytes(value) : value));
    wire.push([name, bytes.length === 1 ? bytes[0]! : bytes]);
  }
  if (body || EXPECTS_BODY.has(method)) wire.push(['Content-Length', String(body?.length ?? 0)]);
  return Object.fromEntries(wire);
}
