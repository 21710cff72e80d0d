import { availableParallelism } from 'node:os';
import { InvalidArgumentError, type Command } from 'commander';
import type { Pair } from '../../crawler/project/flag-settings.js';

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
