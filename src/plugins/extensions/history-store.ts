import { appendFile, mkdir, readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { CrawlerContext } from '../../api/context.js';
import type { StatsValues } from '../../api/stats.js';
import { errorCode, toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { asClause } from '../../base/text/wording.js';

const FORMAT = 1;

/** One run of a spider. */
export interface RunRecord {
  readonly spider: string;
  /** When it started, in ISO form. */
  readonly timestamp: string;
  readonly reason: string;
  readonly stats: StatsValues;
}

/** Keeps records as lines of text. */
export interface HistoryLines {
  add(line: string, record: RunRecord): Promise<void>;
  /** It may give the lines of other spiders too. */
  read(spider?: string): Promise<string[]>;
}

/** The records of past runs, in a file or in Redis. */
export class History {
  private constructor(
    private readonly crawler: CrawlerContext,
    readonly place: string,
    private readonly lines: HistoryLines,
  ) {}

  static async open(crawler: CrawlerContext): Promise<History> {
    const place = crawler.settings.get('STATS_HISTORY');
    if (place === null) throw new UsageError('No history is kept. Set STATS_HISTORY to a file, or to "redis".');
    if (place.includes('://')) {
      throw new UsageError('STATS_HISTORY is a file, or "redis" with the address in REDIS_URL.');
    }
    const lines = place === 'redis' ? await (await import('./redis-history.js')).redisLines(crawler) : fileLines(place);
    return new History(crawler, place, lines);
  }

  add(record: RunRecord): Promise<void> {
    return this.lines.add(JSON.stringify({ format: FORMAT, ...record }), record);
  }

  /** Oldest first. */
  async read(spider?: string): Promise<RunRecord[]> {
    const records = (await this.lines.read(spider)).flatMap((line, index) =>
      line.trim() === '' ? [] : this.parse(line, index),
    );
    const wanted = records.filter((record) => spider === undefined || record.spider === spider);
    return wanted.sort((a, b) => Date.parse(a.timestamp) - Date.parse(b.timestamp));
  }

  private parse(line: string, index: number): RunRecord[] {
    try {
      const { format, ...record } = JSON.parse(line.trim()) as RunRecord & { format: number };
      checkFormat(format, FORMAT);
      const { spider, reason, timestamp, stats } = record;
      const whole = [spider, reason, timestamp].every((text) => typeof text === 'string') && isPlainObject(stats);
      if (!whole || Number.isNaN(Date.parse(timestamp))) throw new TscrapyError('it is no record of a run');
      return [{ ...record, timestamp: new Date(timestamp).toISOString() }];
    } catch (error) {
      this.crawler.logger.warn(`Entry ${index + 1} of the history at ${this.place} is skipped: ${asClause(error)}.`);
      return [];
    }
  }
}

function fileLines(path: string): HistoryLines {
  const content = (): Promise<string> =>
    readFile(path, 'utf8').catch((cause: unknown) => {
      if (errorCode(cause) === 'ENOENT') return '';
      throw new TscrapyError(`Cannot read the history at ${path}: ${toError(cause).message}.`, { cause });
    });
  return {
    async add(line) {
      await mkdir(dirname(path), { recursive: true });
      const earlier = await content();
      // One write, so that runs that end together do not mix. A line that a kill has cut short is left behind.
      await appendFile(path, `${earlier === '' || earlier.endsWith('\n') ? '' : '\n'}${line}\n`);
    },
    read: async () => (await content()).split(/\r\n?|\n/),
  };
}
