import { availableParallelism } from 'node:os';
import { InvalidArgumentError, type Command } from 'commander';
import { UsageError } from '../core/errors.js';
import { anything, recordOf } from '../settings/kinds.js';
import type { FeedOptions } from '../settings/feed-settings.js';
import type { SettingsLevel } from '../settings/settings.js';

type Pair = readonly [name: string, value: string];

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

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

function collectPair(text: string, earlier: Pair[] = []): Pair[] {
  const equals = text.indexOf('=');
  if (equals < 1) throw new InvalidArgumentError('It must be NAME=VALUE.');
  return [...earlier, [text.slice(0, equals), text.slice(equals + 1)]];
}

export function toCount(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number of 1 or more.');
}

function toWorkerCount(text: string): number {
  if (text === 'auto') return availableParallelism();
  if (/^[1-9]\d{0,2}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a number from 1 to 999, or "auto" for one on each core.');
}

export function addSettingFlags(command: Command): Command {
  return command.option(
    '-s, --set <NAME=VALUE>',
    'set a setting, with JSON for lists and objects (repeatable)',
    collectPair,
  );
}

export function addArgumentFlags(command: Command): Command {
  return addSettingFlags(command).option(
    '-a, --arg <name=value>',
    'set a field of the spider (repeatable)',
    collectPair,
  );
}

export function addSpiderFlags(command: Command): Command {
  return addArgumentFlags(command).option('--redis <url>', 'the Redis through which workers share the crawl');
}

export function addFeedFlags(command: Command): Command {
  return command
    .option(
      '-o, --output <file[:format]>',
      'add the items to a json, jsonl, csv, xml, sqlite or parquet file, or - for stdout (repeatable)',
      collect,
    )
    .option('-O, --overwrite-output <file[:format]>', 'the same, but replace the file', collect);
}

export function addLogFlags(command: Command): Command {
  return command
    .option('-L, --loglevel <level>', 'DEBUG, INFO, WARNING, ERROR or CRITICAL')
    .option('--logfile <file>', 'add the log to a file instead of stderr')
    .option('--nolog', 'write no log');
}

export function addWorkersFlag(command: Command): Command {
  return command.option(
    '--workers <n>',
    'run the spider in this many processes, or "auto" for one on each core',
    toWorkerCount,
  );
}

export function addCrawlFlags(command: Command): Command {
  return addWorkersFlag(addLogFlags(addFeedFlags(addSpiderFlags(command))))
    .option('--stats <file>', 'write the final stats to a file, as JSON')
    .option('--failed <file>', 'write each failed request and item to a file, as a JSON line')
    .option('--retry-failed', 'do again what has failed in the crawl that JOBDIR or Redis has stored')
    .option('--spider <name>', 'the spider to use for a URL, or among those of a file')
    .option('--index <store>', 'keep a ledger and a search index in a SQLite file or at a postgres:// URL')
    .option('--due <url or site>', "make a page, or all of a domain's, due now in the ledger (repeatable)", collect);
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
