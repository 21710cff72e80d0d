import { define } from './definition.js';
import { boolean, positiveInteger, seconds } from './parsers.js';

/** The settings of connections: HTTP/2, TLS and DNS. */
// prettier-ignore
export const connectionSettings = {
  HTTP2_ENABLED: define(boolean, false, 'Offer HTTP/2 to HTTPS sites. A site that does not take the offer is read over HTTP/1.1.'),
  DOWNLOAD_VERIFY_CERTIFICATES: define(boolean, true, 'Refuse HTTPS sites whose certificate is not valid.'),
  DNSCACHE_ENABLED: define(boolean, true, 'Cache the results of DNS lookups.'),
  DNSCACHE_SIZE: define(positiveInteger, 10_000, 'How many host names the DNS cache keeps.'),
  DNSCACHE_TTL: define(seconds, 300, 'The number of seconds for which the DNS cache keeps a result.'),
};
