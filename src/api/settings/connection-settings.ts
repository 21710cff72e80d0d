import { define } from './definition.js';
import { boolean, optional, positiveInteger, seconds, throwInvalidValue, type ValueParser } from './parsers.js';

/** A version of TLS, as `DOWNLOAD_TLS_MIN_VERSION` names it. */
export type TlsVersion = 'TLSv1.0' | 'TLSv1.1' | 'TLSv1.2' | 'TLSv1.3';

/** Captures the minor version in `TLSv1.1`, `TLS 1.1` and `1.1`. Node calls version 1.0 `TLSv1`. */
const TLS_VERSION = /^(?:tls ?v?)?1(?:\.([0-3]))?$/i;

const tlsVersion: ValueParser<TlsVersion> = (value, name) => {
  const isText = typeof value === 'string' || typeof value === 'number';
  const match = isText ? TLS_VERSION.exec(String(value).trim()) : null;
  if (!match) return throwInvalidValue(name, 'one of TLSv1.0, TLSv1.1, TLSv1.2, TLSv1.3', value);
  return `TLSv1.${match[1] ?? 0}` as TlsVersion;
};

/** The settings of connections: HTTP/2, TLS and DNS. */
// prettier-ignore
export const connectionSettings = {
  HTTP2_ENABLED: define(optional(boolean), null, 'Offer HTTP/2 to HTTPS sites. A site that does not take the offer is read over HTTP/1.1. By default it is offered only with a `CLIENT_PROFILE`.'),
  DOWNLOAD_TLS_MIN_VERSION: define(optional(tlsVersion), null, "The oldest version of TLS to allow, from `TLSv1.0` to `TLSv1.3`. By default it is Node's, 1.2. A version below 1.2 also allows weak keys and signatures."),
  DOWNLOAD_VERIFY_CERTIFICATES: define(boolean, true, 'Refuse HTTPS sites whose certificate is not valid.'),
  DNSCACHE_ENABLED: define(boolean, true, 'Cache the results of DNS lookups. A failure is cached for 10 seconds at most.'),
  DNSCACHE_SIZE: define(positiveInteger, 10_000, 'How many host names the DNS cache keeps.'),
  DNSCACHE_TTL: define(seconds, 300, 'The number of seconds for which the DNS cache keeps a result.'),
};
