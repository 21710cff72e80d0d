import { appendFile, mkdir, readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { CrawlerContext } from '../../api/context.js';
import type { StatsValues } from '../../api/stats.js';
import { errorCode, toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { asClause } from '../../base/text/wording.js';

/** The version of a record's layout, which each line has as its field `format`. */
const FORMAT_VERSION = 1;

/**
 * The record of one run of a spider. It is stored as a line of JSON, so its field names are part of the stored format.
 */
export interface RunRecord {
  readonly spider: string;
  /** When the run started, in ISO 8601. */
  readonly timestamp: string;
  /** Why the crawl closed. */
  readonly reason: string;
  readonly stats: StatsValues;
}

/** Keeps the records of runs as lines of text, in a file or in Redis. */
export interface HistoryStorage {
  /** Stores `line`, the serialized `record`. The storage in Redis files the line under the record's spider and time. */
  add(line: string, record: RunRecord): Promise<void>;
  /** Returns the stored lines. With `spider`, a storage may leave out other spiders' lines, but need not. */
  read(spider?: string): Promise<string[]>;
}

/** The records of past runs, at the location that `STATS_HISTORY` names. */
export class RunHistory {
  private constructor(
    private readonly crawler: CrawlerContext,
    /** The path of a file, or `redis`. */
    readonly location: string,
    private readonly storage: HistoryStorage,
  ) {}

  static async open(crawler: CrawlerContext): Promise<RunHistory> {
    const location = crawler.settings.get('STATS_HISTORY');
    if (location === null) throw new UsageError('No history is kept. Set STATS_HISTORY to a file, or to "redis".');
    if (location.includes('://')) {
      throw new UsageError('STATS_HISTORY is a file, or "redis" with the address in REDIS_URL.');
    }
    if (location !== 'redis') return new RunHistory(crawler, location, openFileHistory(location));
    const { openRedisHistory } = await import('./redis-history.js');
    return new RunHistory(crawler, location, await openRedisHistory(crawler));
  }

  add(record: RunRecord): Promise<void> {
    return this.storage.add(JSON.stringify({ format: FORMAT_VERSION, ...record }), record);
  }

  /** Returns the runs of one spider, or of all, oldest first. A line that cannot be read is skipped with a warning. */
  async read(spider?: string): Promise<RunRecord[]> {
    const lines = await this.storage.read(spider);
    const records: RunRecord[] = [];
    for (const [index, line] of lines.entries()) {
      if (line.trim() === '') continue;
      try {
        const record = parseRecord(line);
        if (spider === undefined || record.spider === spider) records.push(record);
      } catch (error) {
        this.crawler.logger.warn(
          `Entry ${index + 1} of the history at ${this.location} is skipped: ${asClause(error)}.`,
        );
      }
    }
    return records.sort((a, b) => Date.parse(a.timestamp) - Date.parse(b.timestamp));
  }
}

/** An error's message is a clause about the line, which `RunHistory.read` puts into its warning. */
function parseRecord(line: string): RunRecord {
  const { format, ...record } = JSON.parse(line.trim()) as RunRecord & { format: number };
  checkFormat(format, FORMAT_VERSION);
  const { spider, reason, timestamp, stats } = record;
  const hasAllFields = [spider, reason, timestamp].every((text) => typeof text === 'string') && isPlainObject(stats);
  if (!hasAllFields || Number.isNaN(Date.parse(timestamp))) throw new TscrapyError('it is no record of a run');
  // Any date that JavaScript can parse is accepted, and is returned in UTC in one form.
  return { ...record, timestamp: new Date(timestamp).toISOString() };
}

function openFileHistory(path: string): HistoryStorage {
  async function readContent(): Promise<string> {
    try {
      return await readFile(path, 'utf8');
    } catch (cause) {
      if (errorCode(cause) === 'ENOENT') return '';
      throw new TscrapyError(`Cannot read the history at ${path}: ${toError(cause).message}.`, { cause });
    }
  }

  return {
    async add(line) {
      await mkdir(dirname(path), { recursive: true });
      const content = await readContent();
      // A killed run may have left its line unfinished, and the new record must not be joined to that line.
      const separator = content === '' || content.endsWith('\n') ? '' : '\n';
      // A single write keeps the lines of runs that end together from being mixed.
      await appendFile(path, `${separator}${line}\n`);
    },
    async read() {
      const content = await readContent();
      return content.split(/\r\n?|\n/);
    },
  };
}
