import { version } from '../../base/version.js';
import { parseRange, PRIVATE_RANGES } from '../../http/url/address-ranges.js';
import { referrerPolicies } from '../../http/url/referrer-policy.js';
import type { DownloaderMiddleware, ItemPipeline, SpiderMiddleware } from '../components.js';
import type { DupeFilter, RequestFingerprinter } from '../scheduler/dupe-filter.js';
import type { Scheduler } from '../scheduler/scheduler.js';
import type { StatsCollector } from '../stats.js';
import { browserSettings } from './browser-settings.js';
import { component, componentList } from './component-kinds.js';
import { define, type Definition } from './definition.js';
import { cacheSettings, networkSettings, throttleSettings } from './download-settings.js';
import { feedSettings, mediaSettings } from './feed-settings.js';
import {
  boolean,
  count,
  integer,
  listOf,
  numeric,
  oneOf,
  optional,
  positive,
  recordOf,
  refuse,
  seconds,
  shape,
  text,
  type Kind,
} from './kinds.js';
import { redisSettings } from './redis-settings.js';
import { serverSettings } from './server-settings.js';
import { siteSettings } from './site-settings.js';
import { limitSettings, reportSettings } from './watch-settings.js';

/** The limits of one host in `DOWNLOAD_SLOTS`. */
export interface SlotOptions {
  concurrency?: number;
  delay?: number;
  randomizeDelay?: boolean;
}

const slot = shape<SlotOptions>({ concurrency: positive, delay: seconds, randomizeDelay: boolean });
const logLevel = oneOf('TRACE', 'DEBUG', 'INFO', 'WARNING', 'WARN', 'ERROR', 'CRITICAL', 'FATAL', 'SILENT');
const order = oneOf('priority', 'fifo', 'lifo');
const SCRAPY_REDIS_ORDERS = {
  priority: /PriorityQueue$/,
  fifo: /(?:Fifo|Spider)Queue$/,
  lifo: /(?:LifoQueue|SpiderStack)$/,
};
const queueOrder: Kind<ReturnType<typeof order>> = (value, name) =>
  order(Object.entries(SCRAPY_REDIS_ORDERS).find(([, pattern]) => pattern.test(String(value)))?.[0] ?? value, name);
const contract = component() as Kind<string | (new (argument: string) => object)>;
const addressRange: Kind<string> = (value, name) =>
  parseRange(text(value, name)) ? (value as string) : refuse(name, 'an address or a range such as 10.0.0.0/8', value);
// cheerio walks a tree by recursion, and overflows the stack near 3,000 levels.
const nestingDepth = numeric(
  'a whole number from 8 to 2000',
  (value) => Number.isInteger(value) && value >= 8 && value <= 2000,
);
const MIB = 1024 * 1024;

/** Every setting, under the heading that it has in the reference. */
// prettier-ignore
export const sections = {
  Project: {
    BOT_NAME: define(text, 'tscrapy', "The project's name."),
    SPIDER_MODULES: define(listOf(text), ['spiders'], 'Folders and files that hold spiders, relative to the config file.'),
    SPIDER_CONTRACTS: define(listOf(contract), [], 'Classes that give contracts tags of your own.'),
    FIXTURES_DIR: define(text, 'fixtures', 'Where `tscrapy check --record` saves responses, relative to the config file.'),
    SHELL_HISTORY_FILE: define(optional(text), null, "The shell's history. By default it is `.tscrapy_history` in the home folder."),
  },
  Components: {
    DOWNLOADER_MIDDLEWARES: define(componentList<DownloaderMiddleware>(), [], 'Downloader middlewares to add, place or remove.'),
    SPIDER_MIDDLEWARES: define(componentList<SpiderMiddleware>(), [], 'Spider middlewares to add, place or remove.'),
    ITEM_PIPELINES: define(componentList<ItemPipeline>(), [], 'Item pipelines to add, place or remove.'),
    EXTENSIONS: define(componentList<object>(), [], 'Extensions to add, place or remove.'),
    SCHEDULER: define(optional(component<Scheduler>()), null, "The crawl's store. By default it is in memory."),
    DUPEFILTER_CLASS: define(optional(component<DupeFilter>()), null, "A duplicate filter in place of the store's own."),
    SCHEDULER_DUPEFILTER_CLASS: define(optional(component<DupeFilter>()), null, 'Another name for `DUPEFILTER_CLASS`.'),
    REQUEST_FINGERPRINTER_CLASS: define(optional(component<RequestFingerprinter>()), null, 'Decides which requests are duplicates. By default: those of equal method, canonical URL and body.'),
    STATS_CLASS: define(optional(component<StatsCollector>()), null, 'The stats collector. By default it is in memory.'),
  },
  Scheduling: {
    CONCURRENT_REQUESTS: define(positive, 16, 'The most downloads at once.'),
    CONCURRENT_REQUESTS_PER_DOMAIN: define(positive, 8, 'The most downloads at once from one host.'),
    CONCURRENT_ITEMS: define(positive, 100, 'The most items of one response in the pipelines at once.'),
    DOWNLOAD_DELAY: define(seconds, 0, 'Seconds between two sends to one host.'),
    RANDOMIZE_DOWNLOAD_DELAY: define(boolean, true, 'Vary each delay between 0.5 and 1.5 times its value.'),
    DOWNLOAD_SLOTS: define(recordOf(slot), {}, 'Limits by host name: `{ concurrency, delay, randomizeDelay }`.'),
    SCHEDULER_QUEUE_CLASS: define(queueOrder, 'priority', "The order of a host's requests: `priority` (highest, then oldest), `fifo` or `lifo`."),
    START_REQUESTS_AHEAD: define(positive, 128, 'A generator of start requests is pulled only while fewer than this many of them are queued.'),
    SCRAPER_SLOT_MAX_ACTIVE_SIZE: define(positive, 5_000_000, 'No request starts while responses of this many bytes are being scraped.'),
    SCRAPER_SLOT_MAX_ACTIVE_COUNT: define(positive, 100, 'No request starts while this many responses are being scraped.'),
    DUPEFILTER_DEBUG: define(boolean, false, 'Log every duplicate request, not only the first.'),
  },
  Jobs: {
    JOBDIR: define(optional(text), null, 'A folder that stores the crawl, so that it can be stopped or killed and then resumed.'),
    JOBDIR_REQUEUE: define(boolean, false, 'Queue the dead letters of the job again, as `RETRY_FAILED` does. It also starts a job that does not exist yet.'),
  },
  Failures: {
    HOST_OUTAGE_THRESHOLD: define(positive, 8, 'Failures in a row after which a host that has worked is paused and probed.'),
    HOST_OUTAGE_TIMEOUT: define(seconds, 300, 'Seconds after which the crawl gives up on a host that is down. 0 turns outage handling off.'),
    RETRY_FAILED: define(boolean, false, 'Queue the dead letters of a stored crawl again (`--retry-failed`). It never begins a new crawl.'),
    FAILED_FILE: define(optional(text), null, 'Write each failure to this file, as a JSON line (`--failed`).'),
    STALL_WARNING_SECONDS: define(seconds, 30, 'Warn of a request that has been in one stage for this long. 0 turns the warning off.'),
  },
  Redis: redisSettings,
  Downloads: {
    HTTP_CLIENT: define(oneOf('got', 'node'), 'got', '`got`, or `node` for the faster client straight on `node:http`. They behave alike.'),
    USER_AGENT: define(optional(text), `tscrapy/${version}`, 'The User-Agent header.'),
    DEFAULT_REQUEST_HEADERS: define(recordOf(optional(text)), { Accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8', 'Accept-Language': 'en' }, 'Headers for requests that do not set them.'),
    DOWNLOAD_TIMEOUT: define(seconds, 180, 'Seconds for one whole exchange, from the DNS lookup to the last byte. 0 is no limit.'),
    DOWNLOAD_MAXSIZE: define(count, 256 * MIB, 'The largest body in bytes, before and after decompression. 0 is no limit.'),
    DOWNLOAD_WARNSIZE: define(count, 32 * MIB, 'A larger body is logged. 0 turns the warning off.'),
    DOWNLOAD_MAX_HEADER_SIZE: define(positive, 256 * 1024, 'The largest response head in bytes.'),
    DOWNLOAD_FAIL_ON_DATALOSS: define(optional(boolean), null, 'For a body that is shorter than the site said: `true` fails, and `false` takes it at once. By default it is retried, and an HTML page is taken if every try lacks the same.'),
    PRIVATE_ADDRESS_GUARD: define(boolean, true, 'Keep pages from public addresses from leading the crawl to private ones.'),
    PRIVATE_ADDRESS_RANGES: define(listOf(addressRange), PRIVATE_RANGES, 'The addresses that count as private.'),
    DOWNLOAD_VERIFY_CERTIFICATES: define(boolean, true, 'Refuse HTTPS sites whose certificate is not valid.'),
    DNSCACHE_ENABLED: define(boolean, true, 'Remember DNS answers.'),
    DNSCACHE_SIZE: define(positive, 10_000, 'How many host names the DNS cache keeps.'),
    DNSCACHE_TTL: define(seconds, 300, 'Seconds for which a DNS answer is kept.'),
    COMPRESSION_ENABLED: define(boolean, true, 'Ask for and decode gzip, deflate and brotli.'),
    COOKIES_ENABLED: define(boolean, true, 'Keep and send cookies.'),
    COOKIES_MAX_PER_SITE: define(positive, 180, 'The most cookies that a jar keeps for one site with its subdomains. The oldest make way.'),
    COOKIES_DEBUG: define(boolean, false, 'Log the cookies sent and received.'),
    HTTPAUTH_USER: define(optional(text), null, "The user for HTTP Basic auth, unless the spider's `httpUser` gives one."),
    HTTPAUTH_PASS: define(optional(text), null, "The password, unless the spider's `httpPass` gives one."),
    HTTPAUTH_DOMAIN: define(optional(text), null, "The domain that gets the credentials, with its subdomains. By default only the origin of the first start URL does."),
  },
  'Proxies and certificates': networkSettings,
  'HTTP cache': cacheSettings,
  AutoThrottle: throttleSettings,
  'Redirects and retries': {
    REDIRECT_ENABLED: define(boolean, true, 'Follow 301, 302, 303, 307 and 308.'),
    REDIRECT_MAX_TIMES: define(count, 20, 'The most redirects in one chain.'),
    REDIRECT_PRIORITY_ADJUST: define(integer, 2, "Added to a redirect's priority."),
    METAREFRESH_ENABLED: define(boolean, true, 'Follow `<meta http-equiv="refresh">` and the Refresh header.'),
    METAREFRESH_MAXDELAY: define(seconds, 100, 'A refresh after this many seconds or more is not followed.'),
    METAREFRESH_IGNORE_TAGS: define(listOf(text), ['noscript'], 'A refresh inside these elements is not followed.'),
    RETRY_ENABLED: define(boolean, true, 'Retry transient failures.'),
    RETRY_TIMES: define(count, 2, 'Retries after the first try.'),
    RETRY_HTTP_CODES: define(listOf(positive), [500, 502, 503, 504, 522, 524, 408, 429], 'Statuses that are retried.'),
    RETRY_PRIORITY_ADJUST: define(integer, -1, "Added to a retry's priority."),
    RETRY_BACKOFF_BASE: define(seconds, 0.5, 'Seconds before the first retry. Each later one doubles it, and jitter varies it by half.'),
    RETRY_BACKOFF_MAX: define(seconds, 60, 'The longest wait before a retry.'),
    RETRY_AFTER_MAX_DELAY: define(seconds, 600, 'The longest pause that a Retry-After header can put on a host.'),
    RETRY_AFTER_MAX_TIMES: define(count, 10, 'How often one request may wait out a Retry-After without using up a retry.'),
  },
  'robots.txt': {
    ROBOTSTXT_OBEY: define(boolean, true, 'Obey robots.txt and its Crawl-delay.'),
    ROBOTSTXT_USER_AGENT: define(optional(text), null, 'The name to look up in robots.txt. By default it comes from the User-Agent.'),
    ROBOTSTXT_MAXSIZE: define(positive, MIB, 'How many bytes of a robots.txt are read.'),
    ROBOTSTXT_MAX_CRAWL_DELAY: define(seconds, 60, 'A longer Crawl-delay is cut to this. 0 ignores Crawl-delay.'),
  },
  Spiders: {
    HTML_PARSER: define(oneOf('scrapy', 'browser'), 'scrapy', "The shape of the tree: `scrapy`, or `browser` for HTML5's."),
    MAX_NESTING_DEPTH: define(nestingDepth, 512, 'Elements that lie deeper in an HTML page become siblings, as in Chromium. Deeper XML is refused.'),
    MAX_TREE_NODES: define(positive, 2_000_000, 'A query on a page with more nodes than this throws.'),
    SITEMAP_MAXSIZE: define(count, 64 * MIB, 'The largest sitemap in bytes, before and after decompression. 0 leaves it to `DOWNLOAD_MAXSIZE`.'),
    HTTPERROR_ALLOWED_CODES: define(listOf(positive), [], 'Statuses outside 2xx that go to the callback.'),
    HTTPERROR_ALLOW_ALL: define(boolean, false, 'Send every status to the callback.'),
    REFERER_ENABLED: define(boolean, true, 'Send the Referer header.'),
    REFERRER_POLICY: define(oneOf(...referrerPolicies), 'scrapy-default', 'The W3C referrer policy for pages that state none.'),
    URLLENGTH_LIMIT: define(count, 2083, 'Requests with a longer URL are dropped. 0 is no limit.'),
    DEPTH_LIMIT: define(count, 0, 'The most links between a start page and a request. 0 is no limit.'),
    DEPTH_PRIORITY: define(integer, 0, "A request's priority falls by this times its depth."),
    DEPTH_STATS_VERBOSE: define(boolean, false, 'Count the requests at each depth.'),
  },
  Feeds: feedSettings,
  'Files and images': mediaSettings,
  'Stats and logs': {
    STATS_ENABLED: define(boolean, true, 'Collect stats.'),
    STATS_DUMP: define(boolean, true, 'Put the final stats in the log: at INFO in JSON lines, at DEBUG in readable text.'),
    LOG_ENABLED: define(boolean, true, 'Write a log.'),
    LOG_LEVEL: define(logLevel, 'INFO', 'The least level to log: TRACE, DEBUG, INFO, WARNING, ERROR, CRITICAL or SILENT.'),
    LOG_FILE: define(optional(text), null, 'Add the log to this file instead of stderr.'),
    LOG_FORMAT: define(oneOf('auto', 'json', 'text'), 'auto', '`json` lines, readable `text`, or `auto`: text on a terminal only.'),
    LOGSTATS_INTERVAL: define(seconds, 60, 'Seconds between progress lines in the log. 0 turns them off.'),
  },
  Limits: limitSettings,
  Reports: reportSettings,
  'JavaScript pages': browserSettings,
  'Recrawls and search': siteSettings,
  'The service': serverSettings,
};

type Intersection<U> = (U extends unknown ? (part: U) => void : never) extends (all: infer I) => void ? I : never;
type Definitions = Intersection<(typeof sections)[keyof typeof sections]>;

/** The type of each built-in setting. */
export type SettingValues = { [Name in keyof Definitions]: Definitions[Name] extends Definition<infer T> ? T : never };

export const registry: ReadonlyMap<string, Definition<unknown>> = new Map(
  Object.values(sections).flatMap((section): [string, Definition<unknown>][] => Object.entries(section)),
);
