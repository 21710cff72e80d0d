import { isProxyFile, parseProxyEntries } from '../../http/proxy-list.js';
import { parseProxy, withScheme } from '../../http/proxy.js';
import type { ComponentClass, DownloadHandler } from '../components.js';
import type { CachePolicy, CacheStorage } from '../http-cache.js';
import { component } from './component-parsers.js';
import { define } from './definition.js';
import {
  boolean,
  listOf,
  numberWhere,
  optional,
  positiveInteger,
  recordOf,
  throwInvalidValue,
  seconds,
  objectWith,
  text,
  type ValueParser,
} from './parsers.js';

/** The paths of one client certificate's files: either `cert` and `key` in PEM format, or a PKCS #12 file as `pfx`. */
export interface ClientCertificate {
  cert?: string;
  /** It can be left out if the file `cert` contains the key too. */
  key?: string;
  pfx?: string;
  passphrase?: string;
}

type ClassOrInstance<T> = ComponentClass<T> | T;

const certificate = objectWith<ClientCertificate>({ cert: text, key: text, pfx: text, passphrase: text });
/**
 * Parses a proxy's URL, or `@FILE` for a file of proxies, which is read only when a crawl starts. A URL without a
 * scheme gets one, because `tscrapy settings` needs the scheme to find and hide the password.
 */
const proxy: ValueParser<string> = (value, name) => {
  if (isProxyFile(value)) return (value as string).trim();
  parseProxy(value, name);
  return withScheme(value as string);
};
const proxyPool: ValueParser<readonly string[]> = (value, name) =>
  listOf(proxy)(typeof value === 'string' ? parseProxyEntries(value, name) : value, name);
const aboveZero = numberWhere('a number above 0', (value) => Number.isFinite(value) && value > 0);

/** Returns a parser for a class or an instance that has `method`. */
function componentWithMethod<T>(method: keyof T & string, expected: string): ValueParser<ClassOrInstance<T>> {
  return (value, name) => {
    const holder: unknown = typeof value === 'function' ? value.prototype : value;
    if (method in Object(holder)) return value as ClassOrInstance<T>;
    return throwInvalidValue(name, `${expected} with the method ${method}`, value);
  };
}

/** Captures a built-in policy's name, also in the name of Scrapy's class, such as `scrapy.….RFC2616Policy`. */
const POLICY_NAME = /(?:^|\.)(dummy|rfc9111|rfc2616)(?:policy)?$/i;

const cachePolicy: ValueParser<'dummy' | 'rfc9111' | ClassOrInstance<CachePolicy>> = (value, name) => {
  const policyName = typeof value === 'string' ? POLICY_NAME.exec(value)?.[1] : undefined;
  if (policyName) return policyName.toLowerCase() === 'dummy' ? 'dummy' : 'rfc9111';
  return componentWithMethod<CachePolicy>('isFresh', 'dummy, rfc9111, or a class or an instance')(value, name);
};

/** The settings for download handlers, certificates and proxies. */
// prettier-ignore
export const networkSettings = {
  DOWNLOAD_HANDLERS: define(recordOf(optional(component<DownloadHandler>())), {}, 'Components that download the URLs of a scheme, by scheme, such as `{ ftp: FtpHandler }`. `null` turns a scheme off.'),
  DOWNLOAD_CA_FILE: define(optional(text), null, 'A PEM file of certificate authorities to trust in addition to the usual ones.'),
  DOWNLOAD_CLIENT_CERTIFICATES: define(recordOf(certificate), {}, 'Client certificates by domain, or under `*` for any domain. Each names its files as `{ cert, key }` or `{ pfx }`, and may have a `passphrase`.'),
  HTTPPROXY_ENABLED: define(boolean, true, 'Use the proxies in the environment variables `http_proxy`, `https_proxy` and `all_proxy`, except for the hosts in `no_proxy`.'),
  PROXY_POOL: define(proxyPool, [], 'The URLs of proxies that requests use in rotation. An entry `@FILE` stands for the proxies that the file lists.'),
  PROXY_POOL_REST: define(seconds, 30, 'How many seconds a proxy of the pool goes unused after it has failed. The time doubles with each consecutive failure.'),
  PROXY_POOL_MAX_REST: define(seconds, 600, 'The longest time for which a failing proxy of the pool goes unused, in seconds.'),
  PROXY_POOL_HTTP_CODES: define(listOf(positiveInteger), [502, 504], "The HTTP statuses that count as a failure of the pool's proxy."),
};

/** The settings of the HTTP cache. */
// prettier-ignore
export const cacheSettings = {
  HTTPCACHE_ENABLED: define(boolean, false, 'Store responses in the HTTP cache, and answer requests from it.'),
  HTTPCACHE_DIR: define(text, '.tscrapy/httpcache', 'The folder of the HTTP cache. Each spider has a subfolder in it.'),
  HTTPCACHE_POLICY: define(cachePolicy, 'dummy', 'Decides when a cached response is used: `dummy` always uses it, and `rfc9111` obeys Cache-Control. It can also be a policy of your own.'),
  HTTPCACHE_STORAGE: define(optional(componentWithMethod<CacheStorage>('retrieve', 'a class or an instance')), null, 'A storage of your own for the HTTP cache. By default the cache is kept in files.'),
  HTTPCACHE_EXPIRATION_SECS: define(seconds, 0, 'A cached response that is older than this many seconds counts as missing. 0 is no limit.'),
  HTTPCACHE_IGNORE_MISSING: define(boolean, false, 'Drop the requests that are not in the HTTP cache, instead of downloading them.'),
  HTTPCACHE_IGNORE_HTTP_CODES: define(listOf(positiveInteger), [], 'Responses with these HTTP statuses are not cached.'),
  HTTPCACHE_IGNORE_SCHEMES: define(listOf(text), ['file', 'data'], 'Requests with these URL schemes bypass the HTTP cache.'),
  HTTPCACHE_GZIP: define(boolean, false, "Compress the response bodies in the HTTP cache's files."),
  HTTPCACHE_ALWAYS_STORE: define(boolean, false, 'With the policy `rfc9111`, cache a response even if its headers forbid that.'),
  HTTPCACHE_IGNORE_RESPONSE_CACHE_CONTROLS: define(listOf(text), [], "With the policy `rfc9111`, the directives to ignore in a response's Cache-Control header."),
};

/** The settings of AutoThrottle, which adapts each host's delay to its latency. */
// prettier-ignore
export const throttleSettings = {
  AUTOTHROTTLE_ENABLED: define(boolean, false, "Adapt each host's download delay to the time that the host takes to answer."),
  AUTOTHROTTLE_START_DELAY: define(seconds, 5, "AutoThrottle's delay for a host that has not answered yet, in seconds."),
  AUTOTHROTTLE_MAX_DELAY: define(seconds, 60, 'The longest delay that AutoThrottle sets, in seconds.'),
  AUTOTHROTTLE_TARGET_CONCURRENCY: define(aboveZero, 1, 'The average number of requests that AutoThrottle tries to have in flight to each host.'),
  AUTOTHROTTLE_DEBUG: define(boolean, false, "Log the latency and AutoThrottle's delay for each response."),
};
