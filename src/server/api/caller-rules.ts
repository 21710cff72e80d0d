import { registry } from '../../api/settings/registry.js';
import type { Settings } from '../../api/settings/settings.js';
import { describeValue } from '../../base/errors/errors.js';
import { isProxyFile } from '../../http/proxy-list.js';
import { SiteSpider } from '../../plugins/site-spider/site-spider.js';
import type { Spider } from '../../spiders/spider.js';
import type { Job } from '../store/job.js';
import { ApiError } from './api-error.js';

/**
 * The built-in settings that a caller may give. None names code or a program, and only `FEEDS`, which has rules of its
 * own, names a place. They are listed one by one, so that a new setting is closed to callers until it is added here.
 */
export const OPEN_SETTINGS: ReadonlySet<string> = new Set(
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
  FEED_EXPORT_ENCODING`.split(/\s+/),
);

/** Fields of a spider through which an argument would load code, set any setting or redirect its credentials. */
const CLOSED_FIELDS = new Set(['customSettings', 'middlewares', 'rules', 'name', 'httpAuthDomain']);

/** Fields of the site spider, and of those that extend it, in which `@FILE` reads a file. */
const URL_LISTS = new Set(['urls', 'startUrls', 'sitemaps']);

/** Refuses the settings and the arguments that a caller may not give. Settings of the project's own are open. */
export function checkNames({ settings: given, args }: Job, settings: Settings): void {
  for (const name of Object.keys(given)) {
    if (!/^[a-z]\w*$/i.test(name)) throw new ApiError(400, `${describeValue(name)} is not the name of a setting.`);
    if (!registry.has(name) || OPEN_SETTINGS.has(name) || settings.get('SERVER_ALLOWED_SETTINGS').includes(name)) {
      continue;
    }
    throw new ApiError(
      400,
      `A caller cannot set ${name}. Set it in the project, or add it to the service's SERVER_ALLOWED_SETTINGS.`,
    );
  }
  const closed = Object.keys(args).find((name) => CLOSED_FIELDS.has(name));
  if (closed) throw new ApiError(400, `A caller cannot give the argument ${closed}. Set it in the spider.`);
}

/** Refuses arguments and settings that would read the service's files. `spider` has them in their final form. */
export function checkArguments({ args, settings }: Job, spider: Spider): void {
  // SERVER_ALLOWED_SETTINGS may open PROXY_POOL to callers, but never the service's files.
  if (Object.hasOwn(settings, 'PROXY_POOL') && spider.settings.get('PROXY_POOL').some(isProxyFile)) {
    throw new ApiError(400, 'PROXY_POOL names a local file, which a caller cannot have read. Give the proxies.');
  }
  for (const name of Object.keys(args)) {
    // A URL may have tabs and line breaks anywhere, and spaces and control characters before it.
    const texts = textsIn(Reflect.get(spider, name)).map((text) => text.replace(/[\s\p{Cc}]/gu, ''));
    const readsList = spider instanceof SiteSpider && URL_LISTS.has(name);
    if (texts.some((text) => /(?:^|[,"])file:/i.test(text) || (readsList && /(?:^|[,"])@/.test(text)))) {
      throw new ApiError(400, `The argument ${name} names a local file, which a caller cannot have read. Give URLs.`);
    }
  }
}

function textsIn(value: unknown): string[] {
  if (typeof value !== 'string') return typeof value === 'object' && value ? Object.values(value).flatMap(textsIn) : [];
  // A spider may parse the text itself, and JSON has escapes.
  const unescaped = value.replace(/\\u([\da-f]{4})|\\[tnrbf]/gi, (_, code?: string) =>
    code ? String.fromCharCode(parseInt(code, 16)) : '',
  );
  return [unescaped];
}
