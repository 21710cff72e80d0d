import type { StandardSchemaV1 } from '@standard-schema/spec';
import { define } from './definition.js';
import {
  boolean,
  nonNegativeInteger,
  listOf,
  numberWhere,
  optional,
  port,
  positiveInteger,
  recordOf,
  throwInvalidValue,
  seconds,
  objectWith,
  text,
  webUrl,
  type ValueParser,
} from './parsers.js';

/** The conditions that a run must meet. A run that misses one of them fails. */
export interface MonitorOptions {
  /** The minimum number of scraped items. */
  minItems?: number;
  /** The maximum number of failed requests plus errors thrown by callbacks and pipelines. */
  maxErrors?: number;
  /** A list of HTTP statuses that no response may have, or the maximum number of responses for each status. */
  unwantedStatuses?: readonly number[] | Readonly<Record<string, number>>;
  /** The reasons for which the crawl may close. */
  finishReasons?: readonly string[];
  /**
   * For each field, the minimum share of items that have a value in it. A name such as `a.b` reaches into an object.
   */
  fieldCoverage?: Readonly<Record<string, number>>;
  /** The largest share by which the number of items may fall, compared with earlier runs. */
  maxItemDrop?: number;
}

/** Selects stats by parts of their names. */
export interface StatsFilter {
  include?: readonly string[];
  exclude?: readonly string[];
}

const share = numberWhere('a number from 0 to 1', (value) => value >= 0 && value <= 1);

const statusLimits: ValueParser<MonitorOptions['unwantedStatuses']> = (value, name) =>
  Array.isArray(value) ? listOf(positiveInteger)(value, name) : recordOf(nonNegativeInteger)(value, name);
const monitors = objectWith<MonitorOptions>({
  minItems: nonNegativeInteger,
  maxErrors: nonNegativeInteger,
  unwantedStatuses: statusLimits,
  finishReasons: listOf(text),
  fieldCoverage: recordOf(share),
  maxItemDrop: share,
});
const statsFilter = objectWith<StatsFilter>({ include: listOf(text), exclude: listOf(text) });
const booleanOrStatsFilter: ValueParser<boolean | StatsFilter> = (value, name) => {
  const isObjectOrJson = typeof value === 'object' || /^\s*\{/.test(value as string);
  return isObjectOrJson ? statsFilter(value, name) : boolean(value, name);
};

const standardSchema: ValueParser<StandardSchemaV1> = (value, name) =>
  '~standard' in Object(value)
    ? (value as StandardSchemaV1)
    : throwInvalidValue(name, 'a Standard Schema, such as one of zod', value);

/** The limits at which a crawl closes early. */
// prettier-ignore
export const limitSettings = {
  CLOSESPIDER_ITEMCOUNT: define(nonNegativeInteger, 0, 'Close the crawl after exactly this many items. 0 is no limit.'),
  CLOSESPIDER_PAGECOUNT: define(nonNegativeInteger, 0, 'Close the crawl after exactly this many responses. 0 is no limit.'),
  CLOSESPIDER_ERRORCOUNT: define(nonNegativeInteger, 0, 'Close the crawl after this many errors in callbacks and pipelines. 0 is no limit.'),
  CLOSESPIDER_TIMEOUT: define(seconds, 0, 'Close the crawl after this many seconds. 0 is no limit.'),
  CLOSESPIDER_TIMEOUT_NO_ITEM: define(seconds, 0, 'Close the crawl after this many seconds without an item. 0 is no limit.'),
  MEMUSAGE_ENABLED: define(boolean, true, 'Monitor the memory that the process uses.'),
  MEMUSAGE_WARNING_MB: define(nonNegativeInteger, 0, 'Log one warning when the process uses more than this many MiB of memory. 0 turns the warning off.'),
  MEMUSAGE_LIMIT_MB: define(nonNegativeInteger, 0, 'Close the crawl when the process uses more than this many MiB of memory. 0 is no limit.'),
  MEMUSAGE_CHECK_INTERVAL_SECONDS: define(numberWhere('a number of seconds above 0', (value) => value > 0), 5, 'The number of seconds between two checks of the memory in use.'),
};

/** The settings for reporting on a crawl: files of stats, metrics, monitors and collection. */
// prettier-ignore
export const reportSettings = {
  STATS_FILE: define(optional(text), null, 'Write the final stats to this file, as JSON.'),
  STATS_HISTORY: define(optional(text), null, 'A file to which a record of each run is added, or `redis` to keep the records there. In a project, `tscrapy crawl` uses `.tscrapy/history.jsonl` by default.'),
  HOSTSTATS_ENABLED: define(boolean, false, 'Keep stats for each host.'),
  HOSTSTATS_MAX_HOSTS: define(positiveInteger, 100, 'How many hosts get stats of their own. All later hosts are counted together.'),
  PERIODIC_LOG_STATS: define(booleanOrStatsFilter, false, 'Log the stats at regular intervals. It is `true` for all stats, or `{ include, exclude }` with lists of text that the names of the stats must, or must not, contain.'),
  PERIODIC_LOG_DELTA: define(booleanOrStatsFilter, false, 'Log the changes in the stats at regular intervals. It is `true` for all stats, or `{ include, exclude }` with lists of text that the names of the stats must, or must not, contain.'),
  PERIODIC_LOG_INTERVAL: define(seconds, 60, 'The number of seconds between the log lines of `PERIODIC_LOG_STATS` and `PERIODIC_LOG_DELTA`.'),
  METRICS_PORT: define(optional(port), null, 'Serve Prometheus metrics on this loopback port. 0 picks a free one.'),
  MONITORS: define(monitors, {}, 'The conditions that a run must meet, such as `{ minItems: 1000 }`. A run that misses one of them fails.'),
  MONITOR_WEBHOOK: define(optional(webUrl), null, 'A URL to which the result of `MONITORS` is posted.'),
  COLLECTION_URI: define(optional(text), null, 'A folder, or a URI of a feed storage, to which the stats, and the data that your code passes to `Collection.post`, are written as JSON records.'),
  COLLECTION_SCHEMAS: define(recordOf(recordOf(standardSchema)), {}, 'The schemas that validate the data of `Collection.post(source, dataId, data)`, as `{ [source]: { [dataId]: schema } }`. Each is a Standard Schema, such as one from Zod.'),
  COLLECTION_INTERVAL: define(seconds, 0, 'The number of seconds between two records of the stats in `COLLECTION_URI`. With 0, only the final stats are written.'),
};
