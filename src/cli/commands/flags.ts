// The flags that several commands share. Each `add…` function adds a group of flags to a command, and returns the
// command.
import { availableParallelism } from 'node:os';
import { InvalidArgumentError, type Command } from 'commander';
import type { Pair } from '../../crawler/project/flag-settings.js';

/** Collects the values of a flag that can be repeated. */
const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

/** Collects the values of a repeatable flag of the form NAME=VALUE. */
function collectPair(text: string, earlier: Pair[] = []): Pair[] {
  const equals = text.indexOf('=');
  if (equals < 1) throw new InvalidArgumentError('It must be NAME=VALUE.');
  return [...earlier, [text.slice(0, equals), text.slice(equals + 1)]];
}

/** Parses a flag's value as a positive integer of up to nine digits. */
export function parseCount(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number of 1 or more.');
}

function parseWorkerCount(text: string): number {
  if (text === 'auto') return availableParallelism();
  if (/^[1-9]\d{0,2}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a number from 1 to 999, or "auto" for one on each core.');
}

/** Adds `-s`. */
export function addSettingFlags(command: Command): Command {
  return command.option(
    '-s, --set <NAME=VALUE>',
    'set a setting, with JSON for lists and objects (repeatable)',
    collectPair,
  );
}

/** Adds `-s` and `-a`. */
export function addArgumentFlags(command: Command): Command {
  return addSettingFlags(command).option(
    '-a, --arg <name=value>',
    'set a field of the spider (repeatable)',
    collectPair,
  );
}

/** Adds `-s`, `-a` and `--redis`, which together identify a spider's crawl in a job directory or Redis. */
export function addSpiderFlags(command: Command): Command {
  return addArgumentFlags(command).option('--redis <url>', 'the Redis through which workers share the crawl');
}

/** Adds `-o` and `-O`. */
export function addFeedFlags(command: Command): Command {
  return command
    .option(
      '-o, --output <file[:format]>',
      'add the items to a json, jsonl, csv, xml, sqlite or parquet file, or - for stdout (repeatable)',
      collect,
    )
    .option('-O, --overwrite-output <file[:format]>', 'the same, but replace the file', collect);
}

/** Adds `-L`, `--logfile` and `--nolog`. */
export function addLogFlags(command: Command): Command {
  return command
    .option('-L, --loglevel <level>', 'DEBUG, INFO, WARNING, ERROR or CRITICAL')
    .option('--logfile <file>', 'add the log to a file instead of stderr')
    .option('--nolog', 'write no log');
}

/** Adds `--workers`. */
export function addWorkersFlag(command: Command): Command {
  return command.option(
    '--workers <n>',
    'run the spider in this many processes, or "auto" for one on each core',
    parseWorkerCount,
  );
}

/** Adds all the flags of `crawl` and `runspider`. */
export function addCrawlFlags(command: Command): Command {
  return addWorkersFlag(addLogFlags(addFeedFlags(addSpiderFlags(command))))
    .option('--stats <file>', 'write the final stats to a file, as JSON')
    .option('--failed <file>', 'write each failed request and item to a file, as a JSON line')
    .option('--retry-failed', 'do again what has failed in the crawl that JOBDIR or Redis has stored')
    .option('--spider <name>', 'the spider to use for a URL, or among those of a file')
    .option('--index <store>', 'keep a ledger and a search index in a SQLite file or at a postgres:// URL')
    .option('--due <url or site>', "make a page, or all of a domain's, due now in the ledger (repeatable)", collect);
}
