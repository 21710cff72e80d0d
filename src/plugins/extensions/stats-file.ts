import { appendFile, mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { CrawlerContext } from '../../api/context.js';
import type { StatsValues } from '../../api/stats.js';
import { NotConfigured, toError, TscrapyError } from '../../base/errors/errors.js';

/** Writes the final stats to `STATS_FILE` as JSON. */
export class StatsFile {
  /** With `--workers`, this extension runs only in the supervisor, the parent process that has the crawl's totals. */
  static readonly scope = 'crawl';
  private readonly path: string;

  constructor(private readonly crawler: CrawlerContext) {
    const path = crawler.settings.get('STATS_FILE');
    if (path === null) throw new NotConfigured();
    this.path = path;
  }

  /** Creates the file now, so that a path that cannot be written fails the crawl before its first request. */
  async openSpider(): Promise<void> {
    const { engine, signals } = this.crawler;
    await mkdir(dirname(this.path), { recursive: true }).catch(this.throwWriteError);
    await appendFile(this.path, '').catch(this.throwWriteError);
    signals.connect('statsSpiderClosed', (_spider, _reason, values) =>
      this.write(values).catch((error) => engine.fail(error)),
    );
  }

  private async write(values: StatsValues): Promise<void> {
    const sorted = Object.entries(values).sort(([a], [b]) => (a < b ? -1 : 1));
    await writeFile(this.path, `${JSON.stringify(Object.fromEntries(sorted), null, 2)}\n`).catch(this.throwWriteError);
  }

  private readonly throwWriteError = (cause: unknown): never => {
    throw new TscrapyError(`Cannot write the stats to ${this.path}: ${toError(cause).message}.`, { cause });
  };
}
