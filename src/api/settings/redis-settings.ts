import type { Item } from '../../items/item.js';
import { define } from './definition.js';
import {
  anything,
  boolean,
  count,
  numeric,
  optional,
  positive,
  recordOf,
  refuse,
  seconds,
  text,
  type Kind,
} from './kinds.js';

/** Turns the plain data of a stored request into text or bytes, and back. `loads` gets what `dumps` gave. */
export interface Serializer {
  dumps(data: object): string | Uint8Array;
  loads(stored: never): unknown;
}

/** A method's type, so that a function may name its own type of item. */
type ItemSerializer = { serialize(item: Item): string | Uint8Array }['serialize'];

const has = (value: unknown, ...methods: string[]): boolean =>
  methods.every((method) => typeof (value as Record<string, unknown> | null)?.[method] === 'function');

const client: Kind<object> = (value, name) =>
  has(value, 'callBuffer', 'duplicate') ? (value as object) : refuse(name, 'an ioredis client', value);
const serializer: Kind<Serializer | string> = (value, name) =>
  typeof value === 'string' || has(value, 'dumps', 'loads')
    ? (value as Serializer)
    : refuse(name, '{ dumps, loads }', value);
const itemSerializer: Kind<ItemSerializer> = (value, name) =>
  typeof value === 'function' ? (value as ItemSerializer) : refuse(name, 'a function', value);
const leaseTimeout = numeric('a number of seconds, 1 or more', (value) => value >= 1 && value <= 1e6);
const rate = numeric('a number between 0 and 1', (value) => value > 0 && value < 1);
const LARGEST_STRING = 512 * 1024 * 1024;
const blockSize = numeric(
  'a number of bytes up to 512 MiB',
  (value) => Number.isInteger(value) && value >= 1 && value <= LARGEST_STRING,
);

// prettier-ignore
export const redisSettings = {
  REDIS_URL: define(optional(text), null, 'Where Redis is. It wins over the next four.'),
  REDIS_HOST: define(optional(text), null, 'The host, by default localhost.'),
  REDIS_PORT: define(optional(positive), null, 'The port, by default 6379.'),
  REDIS_DB: define(optional(count), null, 'The database, by default 0.'),
  REDIS_PARAMS: define(recordOf(anything), {}, 'Options for ioredis, such as `password`, `tls` or `sentinels`.'),
  REDIS_CLIENT: define(optional(client), null, 'An ioredis client of your own, in place of all the above. It is left open.'),
  SCHEDULER_LEASE_TIMEOUT: define(leaseTimeout, 30, 'Seconds of silence after which a worker is taken for dead.'),
  SCHEDULER_PERSIST: define(boolean, false, 'Keep the seen set and the cookies when the crawl is finished.'),
  SCHEDULER_FAILED_EXPIRES: define(count, 7, 'Days for which a finished crawl keeps what `--retry-failed` needs. 0 keeps nothing.'),
  SCHEDULER_FLUSH_ON_START: define(boolean, false, 'Clear the stored crawl first. It is refused while other workers run.'),
  SCHEDULER_IDLE_BEFORE_CLOSE: define(seconds, 0, 'Seconds for which the crawl must stay finished before a worker is idle.'),
  SCHEDULER_QUEUE_KEY: define(text, '%(spider)s:requests', "The crawl's key, which starts the names of its others."),
  SCHEDULER_DUPEFILTER_KEY: define(text, '%(spider)s:dupefilter', 'The seen set.'),
  SCHEDULER_SERIALIZER: define(optional(serializer), null, '`{ dumps, loads }` for stored requests, in place of JSON.'),
  REDIS_START_URLS_ENABLED: define(boolean, true, 'Off, a RedisSpider runs on its `startUrls` alone, as it does under `check` and in tests.'),
  REDIS_START_URLS_KEY: define(text, '%(name)s:start_urls', 'The key that a RedisSpider reads.'),
  REDIS_START_URLS_AS_SET: define(boolean, false, 'That key is a set.'),
  REDIS_START_URLS_AS_ZSET: define(boolean, false, 'That key is a sorted set, read from the highest score.'),
  REDIS_START_URLS_BATCH_SIZE: define(optional(positive), null, 'How many messages are taken at a time. By default `CONCURRENT_REQUESTS`.'),
  REDIS_ENCODING: define(text, 'utf-8', 'The encoding of those messages.'),
  MAX_IDLE_TIME_BEFORE_CLOSE: define(seconds, 0, 'Seconds for which an idle RedisSpider waits for more. 0 is for ever.'),
  REDIS_ITEMS_KEY: define(text, '%(spider)s:items', 'The list that RedisPipeline pushes to.'),
  REDIS_ITEMS_SERIALIZER: define(optional(itemSerializer), null, 'A function from an item to text or bytes, in place of JSON.'),
  REDIS_STATS_KEY: define(text, '%(spider)s:stats', 'The hash in which RedisStatsCollector sums all workers.'),
  BLOOMFILTER_CAPACITY: define(positive, 10_000_000, 'How many requests BloomDupeFilter is sized for.'),
  BLOOMFILTER_ERROR_RATE: define(rate, 0.000001, 'The share of new requests that it drops when it holds that many.'),
  BLOOMFILTER_BLOCK_SIZE: define(blockSize, LARGEST_STRING, 'The most bytes in one of its keys.'),
};
