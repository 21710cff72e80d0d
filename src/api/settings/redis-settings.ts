import type { Item } from '../../items/item.js';
import { define } from './definition.js';
import {
  anyValue,
  boolean,
  nonNegativeInteger,
  numberWhere,
  optional,
  positiveInteger,
  recordOf,
  throwInvalidValue,
  seconds,
  text,
  type ValueParser,
} from './parsers.js';

/** Converts a stored request's plain data to text or bytes, and back. `loads` receives what `dumps` has returned. */
export interface RedisRequestSerializer {
  dumps(data: object): string | Uint8Array;
  loads(stored: never): unknown;
}

/**
 * It is declared as a method, whose parameters TypeScript checks loosely, so that a function may take its own item
 * type.
 */
type ItemSerializer = { serialize(item: Item): string | Uint8Array }['serialize'];

const hasMethods = (value: unknown, ...methods: string[]): boolean =>
  methods.every((method) => typeof (value as Record<string, unknown> | null)?.[method] === 'function');

const redisClient: ValueParser<object> = (value, name) =>
  hasMethods(value, 'callBuffer', 'duplicate')
    ? (value as object)
    : throwInvalidValue(name, 'an ioredis client', value);
const serializer: ValueParser<RedisRequestSerializer | string> = (value, name) =>
  typeof value === 'string' || hasMethods(value, 'dumps', 'loads')
    ? (value as RedisRequestSerializer)
    : throwInvalidValue(name, '{ dumps, loads }', value);
const itemSerializer: ValueParser<ItemSerializer> = (value, name) =>
  typeof value === 'function' ? (value as ItemSerializer) : throwInvalidValue(name, 'a function', value);
const leaseTimeout = numberWhere('a number of seconds, 1 or more', (value) => value >= 1 && value <= 1e6);
const errorRate = numberWhere('a number between 0 and 1', (value) => value > 0 && value < 1);
/** The largest value that Redis can store under one key. */
const MAX_REDIS_STRING_BYTES = 512 * 1024 * 1024;
const blockSize = numberWhere(
  'a number of bytes up to 512 MiB',
  (value) => Number.isInteger(value) && value >= 1 && value <= MAX_REDIS_STRING_BYTES,
);

/** The settings of the components that use Redis. */
// prettier-ignore
export const redisSettings = {
  REDIS_URL: define(optional(text), null, 'The URL of the Redis server. It takes precedence over `REDIS_HOST`, `REDIS_PORT`, `REDIS_DB` and `REDIS_PARAMS`.'),
  REDIS_HOST: define(optional(text), null, 'The host of the Redis server. By default it is localhost.'),
  REDIS_PORT: define(optional(positiveInteger), null, 'The port of the Redis server. By default it is 6379.'),
  REDIS_DB: define(optional(nonNegativeInteger), null, 'The number of the Redis database. By default it is 0.'),
  REDIS_PARAMS: define(recordOf(anyValue), {}, 'Options for ioredis, such as `password`, `tls` or `sentinels`.'),
  REDIS_CLIENT: define(optional(redisClient), null, 'An ioredis client of your own, which is used in place of `REDIS_URL` and the other connection settings. tscrapy does not close it.'),
  SCHEDULER_LEASE_TIMEOUT: define(leaseTimeout, 30, 'A Redis worker that has been silent for this many seconds is considered dead.'),
  SCHEDULER_PERSIST: define(boolean, false, 'Keep the seen set and the cookies in Redis when the crawl is finished.'),
  SCHEDULER_FAILED_EXPIRES: define(nonNegativeInteger, 7, 'The number of days for which a finished Redis crawl keeps what `--retry-failed` needs. With 0 it keeps nothing.'),
  SCHEDULER_FLUSH_ON_START: define(boolean, false, 'Delete the crawl that is stored in Redis before starting. This is refused while other workers are running.'),
  SCHEDULER_IDLE_BEFORE_CLOSE: define(seconds, 0, 'How many seconds a Redis crawl must have no work left before a worker counts as idle and can close. With 0 it can close at once.'),
  SCHEDULER_QUEUE_KEY: define(text, '%(spider)s:requests', "The Redis key of the crawl. The names of the crawl's other keys start with it."),
  SCHEDULER_DUPEFILTER_KEY: define(text, '%(spider)s:dupefilter', 'The Redis key of the seen set, in which the duplicate filter records fingerprints.'),
  SCHEDULER_SERIALIZER: define(optional(serializer), null, 'An object `{ dumps, loads }` that serializes the requests in Redis. By default they are JSON.'),
  REDIS_START_URLS_ENABLED: define(boolean, true, 'Let a RedisSpider read start URLs from Redis. If this is off, the spider uses only its `startUrls`, as it does under `tscrapy check` and in tests.'),
  REDIS_START_URLS_KEY: define(text, '%(name)s:start_urls', 'The Redis key from which a RedisSpider reads its start URLs.'),
  REDIS_START_URLS_AS_SET: define(boolean, false, 'Read `REDIS_START_URLS_KEY` as a set instead of a list.'),
  REDIS_START_URLS_AS_ZSET: define(boolean, false, 'Read `REDIS_START_URLS_KEY` as a sorted set, highest score first, instead of a list.'),
  REDIS_START_URLS_BATCH_SIZE: define(optional(positiveInteger), null, 'How many start URLs a RedisSpider takes from Redis at a time. By default it is `CONCURRENT_REQUESTS`.'),
  REDIS_ENCODING: define(text, 'utf-8', 'The text encoding of the messages that a RedisSpider reads.'),
  MAX_IDLE_TIME_BEFORE_CLOSE: define(seconds, 0, 'How many seconds an idle RedisSpider waits for more start URLs before it closes. With 0 it waits forever.'),
  REDIS_ITEMS_KEY: define(text, '%(spider)s:items', 'The Redis list that RedisPipeline pushes items to.'),
  REDIS_ITEMS_SERIALIZER: define(optional(itemSerializer), null, 'A function that converts an item to text or bytes for RedisPipeline. By default items are JSON.'),
  REDIS_STATS_KEY: define(text, '%(spider)s:stats', 'The Redis hash in which RedisStatsCollector adds up the stats of all workers.'),
  BLOOMFILTER_CAPACITY: define(positiveInteger, 10_000_000, 'The number of requests that BloomDupeFilter is sized for.'),
  BLOOMFILTER_ERROR_RATE: define(errorRate, 0.000001, 'The share of new requests that BloomDupeFilter wrongly drops as duplicates, once it has seen `BLOOMFILTER_CAPACITY` requests.'),
  BLOOMFILTER_BLOCK_SIZE: define(blockSize, MAX_REDIS_STRING_BYTES, "The maximum number of bytes in each of BloomDupeFilter's Redis keys."),
};
