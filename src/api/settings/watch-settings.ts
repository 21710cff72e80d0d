import type { StandardSchemaV1 } from '@standard-schema/spec';
import { define } from './definition.js';
import {
  boolean,
  count,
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

/** What a run must show, or else it fails. */
export interface MonitorOptions {
  minItems?: number;
  /** Failed requests, and errors thrown by callbacks and pipelines. */
  maxErrors?: number;
  /** Statuses that no response may have, or the most responses by status. */
  unwantedStatuses?: readonly number[] | Readonly<Record<string, number>>;
  /** The reasons for which the crawl may close. */
  finishReasons?: readonly string[];
  /** By field, the least share of items that must have a value in it. A dot reaches into a nested object. */
  fieldCoverage?: Readonly<Record<string, number>>;
  /** The largest share by which the items may fall short of those of earlier runs. */
  maxItemDrop?: number;
}

/** Parts of the names of stats. */
export interface StatsFilter {
  include?: readonly string[];
  exclude?: readonly string[];
}

const share = numeric('a number from 0 to 1', (value) => value >= 0 && value <= 1);
const port = numeric('a port number', (value) => Number.isInteger(value) && value >= 0 && value < 65536);
const statuses: Kind<MonitorOptions['unwantedStatuses']> = (value, name) =>
  (Array.isArray(value) ? listOf(positive) : recordOf(count))(value, name);
const monitors = shape<MonitorOptions>({
  minItems: count,
  maxErrors: count,
  unwantedStatuses: statuses,
  finishReasons: listOf(text),
  fieldCoverage: recordOf(share),
  maxItemDrop: share,
});
const filter = shape<StatsFilter>({ include: listOf(text), exclude: listOf(text) });
const flagOrFilter: Kind<boolean | StatsFilter> = (value, name) =>
  (typeof value === 'object' || /^\s*\{/.test(value as string) ? filter : boolean)(value, name);
const webUrl: Kind<string> = (value, name) =>
  /^https?:\/\//i.test(text(value, name)) && URL.canParse(value as string)
    ? (value as string)
    : refuse(name, 'an http or https URL', '…');
const schema: Kind<StandardSchemaV1> = (value, name) =>
  '~standard' in Object(value)
    ? (value as StandardSchemaV1)
    : refuse(name, 'a Standard Schema, such as one of zod', value);

// prettier-ignore
export const limitSettings = {
  CLOSESPIDER_ITEMCOUNT: define(count, 0, 'Close after exactly this many items. 0 is no limit, here and below.'),
  CLOSESPIDER_PAGECOUNT: define(count, 0, 'Close after exactly this many responses.'),
  CLOSESPIDER_ERRORCOUNT: define(count, 0, 'Close after this many errors in callbacks and pipelines.'),
  CLOSESPIDER_TIMEOUT: define(seconds, 0, 'Close after this many seconds.'),
  CLOSESPIDER_TIMEOUT_NO_ITEM: define(seconds, 0, 'Close after this many seconds without an item.'),
  MEMUSAGE_ENABLED: define(boolean, true, "Watch the process's memory."),
  MEMUSAGE_WARNING_MB: define(count, 0, 'Warn once when it has more MiB than this.'),
  MEMUSAGE_LIMIT_MB: define(count, 0, 'Close when it has more MiB than this.'),
  MEMUSAGE_CHECK_INTERVAL_SECONDS: define(numeric('a number of seconds above 0', (value) => value > 0), 5, 'Seconds between two looks at it.'),
};

// prettier-ignore
export const reportSettings = {
  STATS_FILE: define(optional(text), null, 'Write the final stats to this file, as JSON.'),
  STATS_HISTORY: define(optional(text), null, 'A file that gets a record of each run, or `redis`. In a project, `tscrapy crawl` uses `.tscrapy/history.jsonl` by default.'),
  HOSTSTATS_ENABLED: define(boolean, false, 'Keep stats by host.'),
  HOSTSTATS_MAX_HOSTS: define(positive, 100, 'Hosts after this many are counted together.'),
  PERIODIC_LOG_STATS: define(flagOrFilter, false, 'Log the stats now and then: `true`, or `{ include, exclude }` with parts of their names.'),
  PERIODIC_LOG_DELTA: define(flagOrFilter, false, 'The same for their changes.'),
  PERIODIC_LOG_INTERVAL: define(seconds, 60, 'Seconds between those lines.'),
  METRICS_PORT: define(optional(port), null, 'Serve Prometheus metrics on this loopback port. 0 picks a free one.'),
  MONITORS: define(monitors, {}, 'What a run must show, or else it fails.'),
  MONITOR_WEBHOOK: define(optional(webUrl), null, "A URL to which the monitors' verdict is posted."),
  COLLECTION_URI: define(optional(text), null, 'A folder, or a URI of a feed storage, that gets the stats and posted data as records.'),
  COLLECTION_SCHEMAS: define(recordOf(recordOf(schema)), {}, 'The Standard Schema of each kind of record, by source and then data id.'),
  COLLECTION_INTERVAL: define(seconds, 0, 'Seconds between records of the stats. With 0 there is only the final one.'),
};
