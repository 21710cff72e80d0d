import type { FeedOptions } from '../../api/settings/feed-settings.js';
import { anything, recordOf } from '../../api/settings/kinds.js';
import type { SettingsLevel } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';

export type Pair = readonly [name: string, value: string];

export interface SettingFlags {
  set?: Pair[];
}

export interface CrawlFlags extends SettingFlags {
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

/** The settings that the flags give. Each `-s` is a level of its own, so that lists of components add up. */
export function flagLevels(flags: CrawlFlags): SettingsLevel[] {
  const { set = [], loglevel, logfile, nolog, redis, stats, index, due, retryFailed, failed } = flags;
  if (redis === '') throw new UsageError('--redis needs a URL, such as redis://localhost:6379.');
  if (index === '') throw new UsageError('--index needs a file, such as site.db, or a postgres:// URL.');
  if (failed === '') throw new UsageError('--failed needs a file, such as failed.jsonl.');
  const feeds = feedsOf(flags);
  const listed = recordOf(anything)(set.findLast(([name]) => name === 'FEEDS')?.[1] ?? {}, 'FEEDS (from -s)');
  return [
    { source: '--redis', values: redis === undefined ? {} : { SCHEDULER: 'RedisScheduler', REDIS_URL: redis } },
    ...set.map(([name, value]) => ({ source: '-s', values: { [name]: value } })),
    { source: '-o or -O', values: Object.keys(feeds).length > 0 ? { FEEDS: { ...listed, ...feeds } } : {} },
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

/** The feeds of `-o` and `-O`. */
export function feedsOf({ output = [], overwriteOutput = [] }: CrawlFlags): Record<string, FeedOptions> {
  const feeds = [
    ...output.map((target) => toFeed(target, false)),
    ...overwriteOutput.map((target) => toFeed(target, true)),
  ];
  const twice = feeds.find(([uri], index) => feeds.findIndex(([other]) => other === uri) < index);
  if (twice) throw new UsageError(`Two feeds write to ${twice[0]}.`);
  return Object.fromEntries(feeds);
}

function toFeed(target: string, overwrite: boolean): [string, FeedOptions] {
  const [, uri = target, format] = /^(.+):([a-z]+)$/i.exec(target) ?? [];
  return [uri === 'stdout' ? '-' : uri, { format, overwrite }];
}
