// Limits on the settings and spider arguments that a caller of the API may give. A caller may start crawls, but must
// not be able to run code on the service's machine or to read its files. The service applies these checks before it
// queues a caller's crawl (a "job"). `SiteSpider` is the built-in spider that crawls whole sites.
import { settingsRegistry } from '../../api/settings/registry.js';
import type { Settings } from '../../api/settings/settings.js';
import { describeValue } from '../../base/errors/errors.js';
import { isProxyFile } from '../../http/proxy-list.js';
import { SiteSpider } from '../../plugins/site-spider/site-spider.js';
import type { Spider } from '../../spiders/spider.js';
import type { Job } from '../store/job.js';
import { ApiError } from './api-error.js';

/**
 * The built-in settings that a caller may give. None of them names code or a program. Only `FEEDS` names a path, and
 * `feed-rules.ts` checks that. The list is explicit, so that a new setting is forbidden until it is added here.
 */
export const CALLER_SETTINGS: ReadonlySet<string> = new Set(
  `CONCURRENT_REQUESTS CONCURRENT_REQUESTS_PER_DOMAIN CONCURRENT_ITEMS DOWNLOAD_DELAY RANDOMIZE_DOWNLOAD_DELAY
  DOWNLOAD_SLOTS DOWNLOAD_TIMEOUT DOWNLOAD_WARNSIZE SCHEDULER_QUEUE_CLASS DUPEFILTER_DEBUG USER_AGENT
  DEFAULT_REQUEST_HEADERS COMPRESSION_ENABLED COOKIES_ENABLED AUTOTHROTTLE_ENABLED AUTOTHROTTLE_START_DELAY
  AUTOTHROTTLE_MAX_DELAY AUTOTHROTTLE_TARGET_CONCURRENCY AUTOTHROTTLE_DEBUG REDIRECT_ENABLED REDIRECT_MAX_TIMES
  METAREFRESH_ENABLED RETRY_ENABLED RETRY_TIMES RETRY_HTTP_CODES RETRY_BACKOFF_BASE RETRY_BACKOFF_MAX ROBOTSTXT_OBEY
  ROBOTSTXT_USER_AGENT HTML_PARSER HTTPERROR_ALLOWED_CODES HTTPERROR_ALLOW_ALL REFERER_ENABLED REFERRER_POLICY
  URLLENGTH_LIMIT DEPTH_LIMIT DEPTH_PRIORITY DEPTH_STATS_VERBOSE HTTPCACHE_ENABLED HTTPCACHE_EXPIRATION_SECS FEEDS
  FEED_EXPORT_FIELDS FEED_EXPORT_BATCH_ITEM_COUNT STATS_DUMP LOG_LEVEL LOG_FORMAT LOGSTATS_INTERVAL HOSTSTATS_ENABLED
  CLOSESPIDER_ITEMCOUNT CLOSESPIDER_PAGECOUNT CLOSESPIDER_ERRORCOUNT CLOSESPIDER_TIMEOUT CLOSESPIDER_TIMEOUT_NO_ITEM
  MONITORS RECRAWL_AFTER RECRAWL_AFTER_BY_SITE RECRAWL_NOW RECRAWL_FORCE SERVER_JOB_ITEMS
  HOST_PAGE_LIMIT CLIENT_PROFILE FEED_EXPORT_ENCODING SESSION_POOL_SIZE SESSION_MAX_ROTATIONS HTTP2_ENABLED`.split(
    /\s+/,
  ),
);

/** Fields of a spider through which an argument would load code, set any setting or redirect its credentials. */
const FORBIDDEN_ARGUMENTS = new Set(['customSettings', 'middlewares', 'rules', 'name', 'httpAuthDomain']);

/** Fields of `SiteSpider` and its subclasses in which the value `@FILE` reads a file. */
const URL_LIST_FIELDS = new Set(['urls', 'startUrls', 'sitemaps']);

/** Match `file:` and `@` at the start of a text, of an element of a comma-separated list, or of a JSON string. */
const FILE_URL = /(?:^|[,"])file:/i;
const FILE_REFERENCE = /(?:^|[,"])@/;

/**
 * Throws if the job names a setting or an argument that a caller may not give. Settings that the project has defined
 * are allowed.
 */
export function checkAllowedNames(job: Job, serviceSettings: Settings): void {
  for (const name of Object.keys(job.settings)) {
    if (!/^[a-z]\w*$/i.test(name)) throw new ApiError(400, `${describeValue(name)} is not the name of a setting.`);
    const isBuiltIn = settingsRegistry.has(name);
    const isAllowed = CALLER_SETTINGS.has(name) || serviceSettings.get('SERVER_ALLOWED_SETTINGS').includes(name);
    if (isBuiltIn && !isAllowed) {
      throw new ApiError(
        400,
        `A caller cannot set ${name}. Set it in the project, or add it to the service's SERVER_ALLOWED_SETTINGS.`,
      );
    }
  }
  const forbidden = Object.keys(job.args).find((name) => FORBIDDEN_ARGUMENTS.has(name));
  if (forbidden) throw new ApiError(400, `A caller cannot give the argument ${forbidden}. Set it in the spider.`);
}

/** Throws if an argument or a setting of the job would read a local file. `spider` has both in their final form. */
export function checkNoLocalFiles({ args, settings }: Job, spider: Spider): void {
  // SERVER_ALLOWED_SETTINGS can allow callers to set PROXY_POOL, but never to a file.
  if (Object.hasOwn(settings, 'PROXY_POOL') && spider.settings.get('PROXY_POOL').some(isProxyFile)) {
    throw new ApiError(400, 'PROXY_POOL names a local file, which a caller cannot have read. Give the proxies.');
  }
  for (const name of Object.keys(args)) {
    // The URL parser ignores tabs and line breaks anywhere, and spaces and control characters at the start.
    const texts = collectStrings(Reflect.get(spider, name)).map((text) => text.replace(/[\s\p{Cc}]/gu, ''));
    const isUrlList = spider instanceof SiteSpider && URL_LIST_FIELDS.has(name);
    const namesFile = texts.some((text) => FILE_URL.test(text) || (isUrlList && FILE_REFERENCE.test(text)));
    if (namesFile) {
      throw new ApiError(400, `The argument ${name} names a local file, which a caller cannot have read. Give URLs.`);
    }
  }
}

/** Returns all the strings in a value, at any depth. */
function collectStrings(value: unknown): string[] {
  if (typeof value === 'object' && value !== null) return Object.values(value).flatMap(collectStrings);
  if (typeof value !== 'string') return [];
  // A spider may parse the text as JSON, whose escapes could hide `file:`. So `\uXXXX` is decoded, and the escapes of
  // control characters are removed.
  const unescaped = value.replace(/\\u([\da-f]{4})|\\[tnrbf]/gi, (_, code?: string) =>
    code ? String.fromCharCode(parseInt(code, 16)) : '',
  );
  return [unescaped];
}
