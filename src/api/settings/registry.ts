/*
 * The registry of all built-in settings. Each has a parser, a default value and a description. The type `SettingValues`
 * and the page docs/settings.md are both derived from it. The larger groups of settings have files of their own.
 */
import { version } from '../../base/version.js';
import { parseRange, PRIVATE_RANGES } from '../../http/url/address-ranges.js';
import { referrerPolicies } from '../../http/url/referrer-policy.js';
import type { DownloaderMiddleware, ItemPipeline, SpiderMiddleware } from '../components.js';
import type { DupeFilter, RequestFingerprinter } from '../scheduler/dupe-filter.js';
import type { Scheduler } from '../scheduler/scheduler.js';
import type { StatsCollector } from '../stats.js';
import { browserSettings } from './browser-settings.js';
import { clientSettings } from './client-settings.js';
import { component, componentList } from './component-parsers.js';
import { connectionSettings } from './connection-settings.js';
import { define, type SettingDefinition } from './definition.js';
import { cacheSettings, networkSettings, throttleSettings } from './download-settings.js';
import { feedSettings, mediaSettings } from './feed-settings.js';
import { limitSettings, reportSettings } from './monitoring-settings.js';
import {
  boolean,
  nonNegativeInteger,
  integer,
  listOf,
  numberWhere,
  oneOf,
  optional,
  positiveInteger,
  recordOf,
  throwInvalidValue,
  seconds,
  objectWith,
  text,
  type ValueParser,
} from './parsers.js';
import { redisSettings } from './redis-settings.js';
import { serverSettings } from './server-settings.js';
import { sessionSettings } from './session-settings.js';
import { siteSettings } from './site-settings.js';

/** The limits of one host in `DOWNLOAD_SLOTS`. */
export interface SlotOptions {
  concurrency?: number;
  delay?: number;
  randomizeDelay?: boolean;
  /** The most pages from this host, instead of `HOST_PAGE_LIMIT`. 0 means no limit. */
  pageLimit?: number;
}

const slotOptions = objectWith<SlotOptions>({
  concurrency: positiveInteger,
  delay: seconds,
  randomizeDelay: boolean,
  pageLimit: nonNegativeInteger,
});
const logLevel = oneOf('TRACE', 'DEBUG', 'INFO', 'WARNING', 'WARN', 'ERROR', 'CRITICAL', 'FATAL', 'SILENT');
const orderName = oneOf('priority', 'fifo', 'lifo');
/** The names of scrapy-redis's queue classes, which are accepted for the order that each implements. */
const SCRAPY_REDIS_ORDERS = {
  priority: /PriorityQueue$/,
  fifo: /(?:Fifo|Spider)Queue$/,
  lifo: /(?:LifoQueue|SpiderStack)$/,
};
const queueOrder: ValueParser<ReturnType<typeof orderName>> = (value, name) => {
  const alias = Object.entries(SCRAPY_REDIS_ORDERS).find(([, pattern]) => pattern.test(String(value)));
  return orderName(alias ? alias[0] : value, name);
};
const contractClass = component() as ValueParser<string | (new (argument: string) => object)>;
const addressRange: ValueParser<string> = (value, name) =>
  parseRange(text(value, name))
    ? (value as string)
    : throwInvalidValue(name, 'an address or a range such as 10.0.0.0/8', value);
// cheerio walks a tree by recursion, and overflows the stack near 3,000 levels.
const nestingDepth = numberWhere(
  'a whole number from 8 to 2000',
  (value) => Number.isInteger(value) && value >= 8 && value <= 2000,
);
const MIB = 1024 * 1024;

/** Every built-in setting, under the heading that it has in docs/settings.md. */
// prettier-ignore
export const sections = {
  Project: {
    BOT_NAME: define(text, 'tscrapy', "The project's name."),
    SPIDER_MODULES: define(listOf(text), ['spiders'], 'The folders and files that contain spiders, relative to the config file.'),
    SPIDER_CONTRACTS: define(listOf(contractClass), [], 'Classes that add tags of your own to contracts, the tests that `tscrapy check` reads from doc comments.'),
    FIXTURES_DIR: define(text, 'fixtures', 'The folder in which `tscrapy check --record` saves responses, relative to the config file.'),
    SHELL_HISTORY_FILE: define(optional(text), null, 'The file for the history of `tscrapy shell`. By default it is `.tscrapy_history` in the home folder.'),
  },
  Components: {
    DOWNLOADER_MIDDLEWARES: define(componentList<DownloaderMiddleware>(), [], 'Downloader middlewares to add, reorder or remove.'),
    SPIDER_MIDDLEWARES: define(componentList<SpiderMiddleware>(), [], 'Spider middlewares to add, reorder or remove.'),
    ITEM_PIPELINES: define(componentList<ItemPipeline>(), [], 'Item pipelines to add, reorder or remove.'),
    EXTENSIONS: define(componentList<object>(), [], 'Extensions to add, reorder or remove.'),
    SCHEDULER: define(optional(component<Scheduler>()), null, "The scheduler, which stores the crawl's requests and state. By default they are kept in memory."),
    DUPEFILTER_CLASS: define(optional(component<DupeFilter>()), null, "A duplicate filter to use in place of the scheduler's own."),
    SCHEDULER_DUPEFILTER_CLASS: define(optional(component<DupeFilter>()), null, 'Another name for `DUPEFILTER_CLASS`.'),
    REQUEST_FINGERPRINTER_CLASS: define(optional(component<RequestFingerprinter>()), null, 'The component that decides which requests are duplicates. By default, requests are duplicates if their method, canonical URL and body are equal.'),
    STATS_CLASS: define(optional(component<StatsCollector>()), null, 'The stats collector. By default the stats are kept in memory.'),
  },
  Scheduling: {
    CONCURRENT_REQUESTS: define(positiveInteger, 16, 'The maximum number of downloads at once.'),
    CONCURRENT_REQUESTS_PER_DOMAIN: define(positiveInteger, 8, 'The maximum number of downloads at once from one host.'),
    CONCURRENT_ITEMS: define(positiveInteger, 100, "The maximum number of one response's items that are in the pipelines at once."),
    DOWNLOAD_DELAY: define(seconds, 0, 'The number of seconds between two requests to the same host.'),
    RANDOMIZE_DOWNLOAD_DELAY: define(boolean, true, 'Vary each download delay at random between 0.5 and 1.5 times its value.'),
    HOST_PAGE_LIMIT: define(nonNegativeInteger, 0, 'The most pages that the crawl takes from one host, over all its workers and runs. 0 means no limit.'),
    DOWNLOAD_SLOTS: define(recordOf(slotOptions), {}, 'Limits for single hosts. Each key is a host name, and its value is `{ concurrency, delay, randomizeDelay, pageLimit }`.'),
    SCHEDULER_QUEUE_CLASS: define(queueOrder, 'priority', "The order in which a host's requests are sent: `priority` (highest priority first, then oldest first), `fifo` or `lifo`."),
    START_REQUESTS_AHEAD: define(positiveInteger, 128, 'More start requests are read from a generator only while fewer than this many of them are queued.'),
    SCRAPER_SLOT_MAX_ACTIVE_SIZE: define(positiveInteger, 5_000_000, 'No new request starts while the responses that are being scraped add up to this many bytes.'),
    SCRAPER_SLOT_MAX_ACTIVE_COUNT: define(positiveInteger, 100, 'No new request starts while this many responses are being scraped.'),
    DUPEFILTER_DEBUG: define(boolean, false, 'Log every request that is dropped as a duplicate, and not only the first.'),
  },
'The job directory': {
    JOBDIR: define(optional(text), null, 'The job directory: a folder that stores the crawl, so that the crawl can be stopped or killed and then resumed.'),
    JOBDIR_REQUEUE: define(boolean, false, 'Retry the dead letters in the job directory, as `RETRY_FAILED` does. Unlike `RETRY_FAILED`, it starts a new crawl if the directory has none yet.'),
  },
  Failures: {
    HOST_OUTAGE_THRESHOLD: define(positiveInteger, 8, 'After this many consecutive failures, a host that has worked before is paused and probed to see whether it is down.'),
    HOST_OUTAGE_TIMEOUT: define(seconds, 300, 'The number of seconds after which the crawl gives up on a host that is down. 0 turns outage handling off.'),
    RETRY_FAILED: define(boolean, false, "Retry the failed requests and items that a stored crawl has kept (`--retry-failed`). It never starts a new crawl."),
    FAILED_FILE: define(optional(text), null, 'Write each failure to this file, as a JSON line (`--failed`).'),
    STALL_WARNING_SECONDS: define(seconds, 30, 'Log a warning when a request has been in one stage of processing for this many seconds. 0 turns the warning off.'),
  },
  Redis: redisSettings,
  Downloads: {
    ...clientSettings,
    USER_AGENT: define(optional(text), `tscrapy/${version}`, 'The User-Agent header.'),
    DEFAULT_REQUEST_HEADERS: define(recordOf(optional(text)), { Accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8', 'Accept-Language': 'en' }, 'Headers that are added to each request that does not set them itself.'),
    DOWNLOAD_TIMEOUT: define(seconds, 180, 'The time limit for one download in seconds, from the DNS lookup to the last byte. 0 is no limit.'),
    DOWNLOAD_MAXSIZE: define(nonNegativeInteger, 256 * MIB, "The maximum size of a response's body in bytes, both before and after decompression. 0 is no limit."),
    DOWNLOAD_WARNSIZE: define(nonNegativeInteger, 32 * MIB, 'Log a warning for a response whose body has more than this many bytes. 0 turns the warning off.'),
    DOWNLOAD_MAX_HEADER_SIZE: define(positiveInteger, 256 * 1024, "The maximum size of a response's headers, in bytes."),
    DOWNLOAD_FAIL_ON_DATALOSS: define(optional(boolean), null, 'What happens to a body that is shorter than the site announced. With `true` the request is retried and then fails, and with `false` the partial body is accepted at once. The default is like `true`, but accepts an HTML page that is short by the same number of bytes on every attempt, since its Content-Length is then simply wrong.'),
    PRIVATE_ADDRESS_GUARD: define(boolean, true, 'Prevent pages at public addresses from leading the crawl to private addresses.'),
    PRIVATE_ADDRESS_RANGES: define(listOf(addressRange), PRIVATE_RANGES, 'The addresses and ranges that `PRIVATE_ADDRESS_GUARD` treats as private.'),
    ...connectionSettings,
    COMPRESSION_ENABLED: define(boolean, true, 'Ask for compressed responses, and decompress gzip, deflate, brotli and zstd.'),
    COOKIES_ENABLED: define(boolean, true, 'Keep and send cookies.'),
    COOKIES_MAX_PER_SITE: define(positiveInteger, 180, 'The maximum number of cookies that a jar keeps for one site, including its subdomains. The oldest are removed first.'),
    COOKIES_DEBUG: define(boolean, false, 'Log the cookies sent and received.'),
    HTTPAUTH_USER: define(optional(text), null, "The user name for HTTP Basic and Digest auth. A spider's `httpUser` overrides it."),
    HTTPAUTH_PASS: define(optional(text), null, "The password for HTTP Basic and Digest auth. A spider's `httpPass` overrides it."),
    HTTPAUTH_DOMAIN: define(optional(text), null, 'The domain, including its subdomains, to which the credentials for HTTP Basic and Digest auth are sent. By default they are sent only to the origin of the first start URL.'),
    HTTPAUTH_DIGEST_ONLY: define(boolean, false, 'Never send credentials as Basic auth, which reveals the password. They are then sent only in answer to a Digest challenge.'),
  },
  'Proxies and certificates': networkSettings,
  Sessions: sessionSettings,
  'HTTP cache': cacheSettings,
  AutoThrottle: throttleSettings,
  'Redirects and retries': {
    REDIRECT_ENABLED: define(boolean, true, 'Follow redirects with the statuses 301, 302, 303, 307 and 308.'),
    REDIRECT_MAX_TIMES: define(nonNegativeInteger, 20, 'The maximum number of redirects that one request follows.'),
    REDIRECT_PRIORITY_ADJUST: define(integer, 2, "The number that is added to a request's priority when it is redirected."),
    METAREFRESH_ENABLED: define(boolean, true, 'Follow `<meta http-equiv="refresh">` and the Refresh header.'),
    METAREFRESH_MAXDELAY: define(seconds, 100, 'A meta refresh is not followed if its delay is this many seconds or more.'),
    METAREFRESH_IGNORE_TAGS: define(listOf(text), ['noscript'], 'A meta refresh inside one of these elements is not followed.'),
    RETRY_ENABLED: define(boolean, true, 'Retry requests whose failure may be temporary.'),
    RETRY_TIMES: define(nonNegativeInteger, 2, 'How many times a request is retried after its first attempt.'),
    RETRY_HTTP_CODES: define(listOf(positiveInteger), [500, 502, 503, 504, 522, 524, 408, 429], 'The HTTP statuses for which a request is retried.'),
    RETRY_PRIORITY_ADJUST: define(integer, -1, "The number that is added to a request's priority when it is retried."),
    RETRY_BACKOFF_BASE: define(seconds, 0.5, 'The wait before the first retry, in seconds. It doubles with each later retry, and each wait varies at random between 0.5 and 1.5 times its value.'),
    RETRY_BACKOFF_MAX: define(seconds, 60, 'The longest wait before a retry, in seconds.'),
    RETRY_AFTER_MAX_DELAY: define(seconds, 600, 'The longest time for which a Retry-After header can pause a host, in seconds. A longer wait is reduced to this.'),
    RETRY_AFTER_MAX_TIMES: define(nonNegativeInteger, 10, 'How many times one request is retried after waiting for a Retry-After header. These retries do not count against `RETRY_TIMES`.'),
  },
  'robots.txt': {
    ROBOTSTXT_OBEY: define(boolean, true, 'Obey robots.txt and its Crawl-delay.'),
    ROBOTSTXT_USER_AGENT: define(optional(text), null, 'The user agent whose rules in robots.txt apply. By default it is taken from the User-Agent header.'),
    ROBOTSTXT_MAXSIZE: define(positiveInteger, MIB, 'How many bytes of a robots.txt are read.'),
    ROBOTSTXT_MAX_CRAWL_DELAY: define(seconds, 60, 'The longest Crawl-delay that is obeyed, in seconds. A longer one is reduced to this. 0 ignores Crawl-delay.'),
  },
  Spiders: {
    HTML_PARSER: define(oneOf('scrapy', 'browser'), 'scrapy', 'How HTML is parsed into a tree: `scrapy` keeps close to the markup, as Scrapy does, and so adds no `tbody` to tables. `browser` builds the same tree as a browser, and is slower.'),
    MAX_NESTING_DEPTH: define(nestingDepth, 512, 'The maximum depth of nested elements. In HTML, deeper elements become siblings, as in Chromium. Deeper XML is refused.'),
    MAX_TREE_NODES: define(positiveInteger, 2_000_000, 'A query throws an error if its page has more than this many nodes.'),
    SITEMAP_MAXSIZE: define(nonNegativeInteger, 64 * MIB, 'The maximum size of a sitemap in bytes, both before and after decompression. With 0, `DOWNLOAD_MAXSIZE` applies.'),
    HTTPERROR_ALLOWED_CODES: define(listOf(positiveInteger), [], 'The HTTP statuses outside 2xx whose responses are passed to the callback.'),
    HTTPERROR_ALLOW_ALL: define(boolean, false, 'Pass every response to the callback, whatever its HTTP status.'),
    REFERER_ENABLED: define(boolean, true, 'Send the Referer header.'),
    REFERRER_POLICY: define(oneOf(...referrerPolicies), 'scrapy-default', 'The referrer policy for pages that state none. It is the name of a W3C policy, or `scrapy-default`, which sends the full URL except from HTTPS to HTTP.'),
    URLLENGTH_LIMIT: define(nonNegativeInteger, 2083, 'A request is dropped if its URL has more than this many characters. 0 is no limit.'),
    DEPTH_LIMIT: define(nonNegativeInteger, 0, 'The maximum depth of a request, which is the number of links that lead to it from a start page. 0 is no limit.'),
    DEPTH_PRIORITY: define(integer, 0, "A request's priority is lowered by this number times the request's depth."),
    DEPTH_STATS_VERBOSE: define(boolean, false, 'Count the requests at each depth in the stats.'),
  },
  Feeds: feedSettings,
  'Files and images': mediaSettings,
  'Stats and logs': {
    STATS_ENABLED: define(boolean, true, 'Collect stats.'),
    STATS_DUMP: define(boolean, true, 'Log the final stats. Their level is INFO if the log is JSON lines, and DEBUG if it is readable text.'),
    LOG_ENABLED: define(boolean, true, 'Write a log.'),
    LOG_LEVEL: define(logLevel, 'INFO', 'The lowest level that is logged: TRACE, DEBUG, INFO, WARNING, ERROR, CRITICAL or SILENT.'),
    LOG_FILE: define(optional(text), null, 'Append the log to this file, instead of writing it to stderr.'),
    LOG_FORMAT: define(oneOf('auto', 'json', 'text'), 'auto', 'The format of the log: `json` for JSON lines, `text` for readable text, or `auto` for text on a terminal and JSON elsewhere.'),
    LOGSTATS_INTERVAL: define(seconds, 60, 'The number of seconds between two progress lines in the log. 0 turns them off.'),
  },
  Limits: limitSettings,
  Reports: reportSettings,
  'JavaScript pages': browserSettings,
  'Recrawls and search': siteSettings,
  'The service': serverSettings,
};

/** Turns the union `A | B` into the intersection `A & B`. */
type Intersection<U> = (U extends unknown ? (part: U) => void : never) extends (all: infer I) => void ? I : never;

/** The definitions of all sections as one object type. */
type Definitions = Intersection<(typeof sections)[keyof typeof sections]>;

/** The type of each built-in setting. */
export type SettingValues = {
  [Name in keyof Definitions]: Definitions[Name] extends SettingDefinition<infer T> ? T : never;
};

/** The definition of each built-in setting, by its name. */
export const settingsRegistry: ReadonlyMap<string, SettingDefinition<unknown>> = new Map(
  Object.values(sections).flatMap((section): [string, SettingDefinition<unknown>][] => Object.entries(section)),
);
