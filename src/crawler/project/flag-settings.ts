// The flags of the commands that run a spider, and the settings that they stand for.
//
// A layer is one source of settings, and a later layer overrides an earlier one. A value of `undefined` sets nothing,
// so a flag that was not given leaves its setting as it is.
import type { FeedOptions } from '../../api/settings/feed-settings.js';
import { anyValue, recordOf } from '../../api/settings/parsers.js';
import type { SettingsLayer } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';

/** The two halves of an argument of the form `NAME=VALUE`. */
export type Pair = readonly [name: string, value: string];

/** The flag that every command with settings has. */
export interface SettingFlags {
  /** Each `-s NAME=VALUE`. */
  set?: Pair[];
}

/** The parsed flags of `tscrapy crawl`, by their long names. Other commands have a subset of them. */
export interface CrawlFlags extends SettingFlags {
  /** Each `-a name=value`, which sets a field of the spider. */
  arg?: Pair[];
  output?: string[];
  overwriteOutput?: string[];
  loglevel?: string;
  logfile?: string;
  nolog?: boolean;
  redis?: string;
  spider?: string;
  stats?: string;
  index?: string;
  due?: string[];
  workers?: number;
  retryFailed?: boolean;
  failed?: string;
}

/**
 * Returns the settings that the flags stand for, as layers in rising precedence. Each `-s` is a layer of its own, so
 * that several lists of components add up instead of replacing each other. `source` names a layer in error messages.
 */
export function layersOfFlags(flags: CrawlFlags): SettingsLayer[] {
  const { set = [], loglevel, logfile, nolog, redis, stats, index, due, retryFailed, failed } = flags;
  if (redis === '') throw new UsageError('--redis needs a URL, such as redis://localhost:6379.');
  if (index === '') throw new UsageError('--index needs a file, such as site.db, or a postgres:// URL.');
  if (failed === '') throw new UsageError('--failed needs a file, such as failed.jsonl.');
  const feeds = feedsOf(flags);
  // `-o` and `-O` add to the feeds of `-s FEEDS=…`, and replace those of the project and the spider.
  const [, feedsSetting] = set.findLast(([name]) => name === 'FEEDS') ?? [];
  // This parses the setting's JSON text into an object. The second argument names it in error messages.
  const listedFeeds = recordOf(anyValue)(feedsSetting ?? {}, 'FEEDS (from -s)');
  return [
    { source: '--redis', values: redis === undefined ? {} : { SCHEDULER: 'RedisScheduler', REDIS_URL: redis } },
    ...set.map(([name, value]) => ({ source: '-s', values: { [name]: value } })),
    { source: '-o or -O', values: Object.keys(feeds).length > 0 ? { FEEDS: { ...listedFeeds, ...feeds } } : {} },
    { source: '--index', values: { SEARCH_INDEX: index } },
    { source: '--due', values: { RECRAWL_NOW: due } },
    { source: '--retry-failed', values: { RETRY_FAILED: retryFailed } },
    { source: '--failed', values: { FAILED_FILE: failed } },
    { source: '-L', values: { LOG_LEVEL: loglevel } },
    {
      source: 'the command line',
      values: { LOG_FILE: logfile, LOG_ENABLED: nolog ? false : undefined, STATS_FILE: stats },
    },
  ];
}

/** Returns the feeds of `-o` and `-O`, by their URIs. */
export function feedsOf({ output = [], overwriteOutput = [] }: CrawlFlags): Record<string, FeedOptions> {
  const feeds = [
    ...output.map((target) => toFeed(target, { overwrite: false })),
    ...overwriteOutput.map((target) => toFeed(target, { overwrite: true })),
  ];
  const duplicate = feeds.find(([uri], index) => feeds.findIndex(([other]) => other === uri) < index);
  if (duplicate) throw new UsageError(`Two feeds write to ${duplicate[0]}.`);
  return Object.fromEntries(feeds);
}

/** Parses `FILE` or `FILE:FORMAT`. */
function toFeed(target: string, { overwrite }: { overwrite: boolean }): [string, FeedOptions] {
  const [, uri = target, format] = /^(.+):([a-z]+)$/i.exec(target) ?? [];
  return [uri === 'stdout' ? '-' : uri, { format, overwrite }];
}
