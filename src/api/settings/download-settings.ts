import { isProxyFile, proxyEntries } from '../../http/proxy-list.js';
import { parseProxy, withScheme } from '../../http/proxy.js';
import type { ComponentClass, DownloadHandler } from '../components.js';
import type { CachePolicy, CacheStorage } from '../http-cache.js';
import { component } from './component-kinds.js';
import { define } from './definition.js';
import {
  boolean,
  listOf,
  numeric,
  optional,
  positive,
  recordOf,
  refuse,
  seconds,
  shape,
  text,
  type Kind,
} from './kinds.js';

/** The files of one client certificate: `cert` and `key` in PEM, or `pfx`. */
export interface ClientCertificate {
  cert?: string;
  /** Not needed where the file `cert` holds the key too. */
  key?: string;
  pfx?: string;
  passphrase?: string;
}

type Own<T> = ComponentClass<T> | T;

const certificate = shape<ClientCertificate>({ cert: text, key: text, pfx: text, passphrase: text });
/** A file is read only when a crawl starts. A proxy gets its scheme, by which `tscrapy settings` hides its password. */
const proxy: Kind<string> = (value, name) => {
  if (isProxyFile(value)) return (value as string).trim();
  parseProxy(value, name);
  return withScheme(value as string);
};
const proxyPool: Kind<readonly string[]> = (value, name) =>
  listOf(proxy)(typeof value === 'string' ? proxyEntries(value, name) : value, name);
const aboveZero = numeric('a number above 0', (value) => Number.isFinite(value) && value > 0);

function own<T>(method: keyof T & string, expected: string): Kind<Own<T>> {
  return (value, name) =>
    method in Object(typeof value === 'function' ? value.prototype : value)
      ? (value as Own<T>)
      : refuse(name, `${expected} with the method ${method}`, value);
}

/** The names of Scrapy's two classes work too. */
const policy: Kind<'dummy' | 'rfc9111' | Own<CachePolicy>> = (value, name) => {
  const [, word] = (typeof value === 'string' && /(?:^|\.)(dummy|rfc9111|rfc2616)(?:policy)?$/i.exec(value)) || [];
  if (word) return word.toLowerCase() === 'dummy' ? 'dummy' : 'rfc9111';
  return own<CachePolicy>('isFresh', 'dummy, rfc9111, or a class or an instance')(value, name);
};

// prettier-ignore
export const networkSettings = {
  DOWNLOAD_HANDLERS: define(recordOf(optional(component<DownloadHandler>())), {}, 'Handlers by URL scheme. `null` turns a scheme off.'),
  DOWNLOAD_CA_FILE: define(optional(text), null, 'A PEM file of issuers to trust beside the usual ones.'),
  DOWNLOAD_CLIENT_CERTIFICATES: define(recordOf(certificate), {}, 'Files `{ cert, key }` or `{ pfx }`, with any `passphrase`, by domain or for `*`.'),
  HTTPPROXY_ENABLED: define(boolean, true, 'Use the proxies of `http_proxy`, `https_proxy` and `all_proxy`, but for the hosts in `no_proxy`.'),
  PROXY_POOL: define(proxyPool, [], 'URLs of proxies that take turns. `@FILE` stands for those in that file.'),
  PROXY_POOL_REST: define(seconds, 30, 'Seconds for which a failing proxy rests. It doubles with each failure in a row.'),
  PROXY_POOL_MAX_REST: define(seconds, 600, 'The longest such rest.'),
  PROXY_POOL_HTTP_CODES: define(listOf(positive), [502, 504], 'Statuses that count as a failure of the proxy.'),
};

// prettier-ignore
export const cacheSettings = {
  HTTPCACHE_ENABLED: define(boolean, false, 'Keep responses, and answer requests from them.'),
  HTTPCACHE_DIR: define(text, '.tscrapy/httpcache', 'Where they are kept, in a folder for each spider.'),
  HTTPCACHE_POLICY: define(policy, 'dummy', '`dummy` always replays, and `rfc9111` obeys Cache-Control. Or a policy of your own.'),
  HTTPCACHE_STORAGE: define(optional(own<CacheStorage>('retrieve', 'a class or an instance')), null, 'A storage of your own, in place of files.'),
  HTTPCACHE_EXPIRATION_SECS: define(seconds, 0, 'Older responses count as missing. 0 is no limit.'),
  HTTPCACHE_IGNORE_MISSING: define(boolean, false, 'Drop the requests that are not in the cache.'),
  HTTPCACHE_IGNORE_HTTP_CODES: define(listOf(positive), [], 'Statuses that are not kept.'),
  HTTPCACHE_IGNORE_SCHEMES: define(listOf(text), ['file', 'data'], 'URL schemes that pass the cache by.'),
  HTTPCACHE_GZIP: define(boolean, false, 'Compress the bodies in the files.'),
  HTTPCACHE_ALWAYS_STORE: define(boolean, false, '`rfc9111` only: keep even what the response says not to.'),
  HTTPCACHE_IGNORE_RESPONSE_CACHE_CONTROLS: define(listOf(text), [], "`rfc9111` only: directives of a response's Cache-Control to disregard."),
};

// prettier-ignore
export const throttleSettings = {
  AUTOTHROTTLE_ENABLED: define(boolean, false, "Fit each host's delay to the time that it takes to answer."),
  AUTOTHROTTLE_START_DELAY: define(seconds, 5, 'The delay until a host has answered.'),
  AUTOTHROTTLE_MAX_DELAY: define(seconds, 60, 'The longest delay that it sets.'),
  AUTOTHROTTLE_TARGET_CONCURRENCY: define(aboveZero, 1, 'How many requests a host should be working on, on average.'),
  AUTOTHROTTLE_DEBUG: define(boolean, false, 'Log the latency and the delay at each response.'),
};
