// Builds the target and the headers of a request as they go on the wire, for HTTP/1.1 and for HTTP/2.
import { headerBytes } from '../../http/encoding/percent.js';
import type { Request } from '../../http/request.js';
import type { Address } from '../../http/url/url.js';
import { arrangeAsBrowser, type HeaderField } from '../profiles/header-order.js';
import type { AppliedProfile } from '../profiles/meta.js';
import { PROFILES } from '../profiles/profiles.js';

/** Header fields in the order in which they are sent. A header that is sent several times has a list of values. */
export type WireHeaders = Record<string, string | string[]>;

const METHODS_WITH_BODY = new Set(['POST', 'PUT', 'PATCH']);
/** These headers are derived from the body or the proxy, so a request's own values are not sent as they are. */
const MANAGED_HEADER = /^(?:content-length|transfer-encoding|proxy-authorization)$/i;
/** HTTP/2 forbids the headers that manage an HTTP/1.1 connection, and has `:authority` in place of Host. */
const HTTP1_ONLY_HEADER = /^(?:host|connection|keep-alive|proxy-connection|upgrade|http2-settings)$/;

/** Returns the host and the port, as they stand after `scheme://`. */
export function authorityOf({ origin, scheme }: Address): string {
  return origin.slice(scheme.length + '://'.length);
}

/** Returns the path and the query. Chromium escapes `|` and `^` in a path, and some servers refuse them unescaped. */
export function requestTarget({ origin, pathname, bare }: Address): string {
  // `bare` is the URL without credentials and fragment, so what follows the path in it is the query.
  const query = bare.slice(origin.length + pathname.length);
  return pathname.replace(/[|^]/g, encodeURIComponent) + query;
}

/**
 * Returns the headers for HTTP/1.1: Host, the request's own headers in their case and order, and Content-Length. A
 * client profile imposes its browser's case and order.
 */
export function http1Headers(request: Request): WireHeaders {
  const { address, headers, body, method } = request;
  const fields: HeaderField[] = headers.has('Host') ? [] : [['Host', authorityOf(address)]];
  for (const [name, values] of headers) {
    if (values.length === 0 || MANAGED_HEADER.test(name)) continue;
    fields.push([name, values.length === 1 ? headerBytes(values[0]!) : values.map(headerBytes)]);
  }
  if (body || METHODS_WITH_BODY.has(method)) fields.push(['Content-Length', String(body?.length ?? 0)]);
  const profile = request.meta.appliedProfile;
  return Object.fromEntries(profile ? arrangeAsBrowser(fields, headerNamesOf(request), profile, false) : fields);
}

/**
 * Returns the headers for HTTP/2: the pseudo-headers, the request's own headers in lower case, and Content-Length. A
 * client profile imposes its browser's order.
 */
export function http2Headers(request: Request): WireHeaders {
  const { address, headers, body, method } = request;
  const fields: WireHeaders = {
    ':method': method,
    ':authority': headers.get('Host') ?? authorityOf(address),
    ':scheme': address.scheme,
    ':path': requestTarget(address),
  };
  for (const [name, values] of headers) {
    const lowerName = name.toLowerCase();
    if (values.length === 0 || MANAGED_HEADER.test(lowerName) || HTTP1_ONLY_HEADER.test(lowerName)) continue;
    // Node refuses a list for many headers, so the values are joined as HTTP allows.
    const value = values.join(lowerName === 'cookie' ? '; ' : ', ');
    if (lowerName === 'te' && value !== 'trailers') continue;
    fields[lowerName] = headerBytes(value);
  }
  if (body || METHODS_WITH_BODY.has(method)) fields['content-length'] = String(body?.length ?? 0);
  const profile = request.meta.appliedProfile;
  return profile ? arrangeForHttp2(fields, request, profile) : fields;
}

function arrangeForHttp2(fields: WireHeaders, request: Request, profile: AppliedProfile): WireHeaders {
  const arranged: WireHeaders = {};
  for (const name of PROFILES[profile.name].pseudoHeaderOrder) arranged[name] = fields[name]!;
  const regularFields = Object.entries(fields).filter(([name]) => !name.startsWith(':'));
  for (const [name, value] of arrangeAsBrowser(regularFields, headerNamesOf(request), profile, true)) {
    // Browsers send each cookie as a field of its own.
    arranged[name.toLowerCase()] = name === 'Cookie' ? String(value).split('; ') : value;
  }
  return arranged;
}

function headerNamesOf({ headers }: Request): Set<string> {
  return new Set([...headers].map(([name]) => name.toLowerCase()));
}
