// Turns a request into the arguments of impit's `fetch`.
import { isUtf8 } from 'node:buffer';
import { validateHeaderName, validateHeaderValue } from 'node:http';
import type { Browser, HttpMethod, RequestInit } from 'impit';
import type { Request } from '../../../http/request.js';
import type { ProfileName } from '../../profiles/meta.js';
import { PROFILES } from '../../profiles/profiles.js';
import { http2Headers } from '../request-head.js';

/** The versions of each browser whose handshake impit has, oldest first. */
const HANDSHAKES = {
  chrome: [100, 101, 104, 107, 110, 116, 124, 125, 131, 136, 142, 151],
  firefox: [128, 133, 135, 144],
};
const METHODS = new Set(['GET', 'POST', 'PUT', 'DELETE', 'PATCH', 'HEAD', 'OPTIONS', 'TRACE']);
/** The headers that impit adds by itself, unless it is given an empty value for them. */
const BUILT_IN_HEADERS = `accept accept-encoding accept-language priority sec-ch-ua sec-ch-ua-mobile sec-ch-ua-platform
  sec-fetch-dest sec-fetch-mode sec-fetch-site sec-fetch-user te upgrade-insecure-requests user-agent`.split(/\s+/);
const GZIP_FILE_NAME = /\.t?gz$/i;

/** Returns the handshake that goes with the request's User-Agent, or else with its profile. */
export function handshakeFor({ headers }: Request, profile: ProfileName): Browser {
  const [, product, claimed] = /\b(Chrome|Firefox)\/(\d+)/.exec(headers.get('User-Agent') ?? '') ?? [];
  const name = (product?.toLowerCase() as ProfileName | undefined) ?? profile;
  const wanted = Number(claimed ?? PROFILES[name].version);
  const version = HANDSHAKES[name].findLast((known) => known <= wanted) ?? HANDSHAKES[name][0]!;
  return `${name}${version}` as Browser;
}

/** Returns the header fields for impit, as byte strings. impit sends the same fields over HTTP/2 and HTTP/1.1. */
export function fieldsOf(request: Request): [string, string][] {
  return Object.entries(http2Headers(request))
    .filter(([name]) => !name.startsWith(':'))
    .map(([name, value]) => [name, typeof value === 'string' ? value : value.join('; ')]);
}

/** Returns why impit is not to carry the request, if there is a reason. The reason completes "impit cannot". */
export function obstacleOf(request: Request, fields: [string, string][]): string | undefined {
  const { address, body, headers, meta, method } = request;
  if (meta.unreadableByImpit === request.url) return 'read every response that a server sends';
  if (!METHODS.has(method)) return `send the method ${method}`;
  if (method === 'GET' && body?.length) return 'send a GET with a body';
  if (address.hostname.startsWith('[')) return 'make a handshake with an IPv6 address';
  if (headers.has('Host')) return 'send a Host header of your own';
  if (fields.some(([, value]) => !isUtf8(Buffer.from(value, 'latin1')))) return 'send a header that is not UTF-8';
  // Servers often label a .gz file with `Content-Encoding: gzip`, and it is wanted as it is.
  const isGzipFile = meta.downloadFile !== undefined && GZIP_FILE_NAME.test(address.pathname);
  return isGzipFile ? 'fetch a .gz file without unpacking it' : undefined;
}

/** Returns the options of `fetch`. It throws for an invalid header, as Node's own client does. */
export function fetchOptionsOf({ body, method }: Request, fields: [string, string][]): RequestInit {
  const headers = fields.map(([name, value]): [string, string] => {
    validateHeaderName(name);
    validateHeaderValue(name, value);
    // impit encodes each value as UTF-8, which restores these bytes.
    return [name, Buffer.from(value, 'latin1').toString()];
  });
  const names = new Set(fields.map(([name]) => name));
  for (const name of BUILT_IN_HEADERS) if (!names.has(name)) headers.push([name, '']);
  return { method: method as HttpMethod, headers, body: body ?? undefined };
}
