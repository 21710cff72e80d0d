import { appendFileSync, closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import type { CrawlerContext } from '../../api/context.js';
import type { Failure } from '../../api/failures.js';
import { NotConfigured, toError, TscrapyError } from '../../base/errors/errors.js';

/**
 * Writes each failed request and item to `FAILED_FILE` as a JSON line. A crawl under JOBDIR or in Redis appends to the
 * file, and a crawl in memory replaces it.
 */
export class FailedFile {
  /** With `--workers`, this extension runs only in the supervisor, the parent process that has the crawl's totals. */
  static readonly scope = 'crawl';
  private readonly path: string;
  private descriptor: number | undefined;
  /**
   * The failures that the scheduler reports while it opens, which is before the file is open. This is `undefined` once
   * the file is open.
   */
  private earlyFailures: Failure[] | undefined = [];

  constructor(private readonly crawler: CrawlerContext) {
    const path = crawler.settings.get('FAILED_FILE');
    if (path === null) throw new NotConfigured();
    this.path = path;
    crawler.signals.connect('failureRecorded', (failure) => this.write(failure));
    // Components can still fail requests while they close.
    crawler.signals.connect('engineStopped', () => this.close());
  }

  /** Opens the file now, so that a path that cannot be written fails the crawl before its first request. */
  openSpider(): void {
    try {
      mkdirSync(dirname(this.path), { recursive: true });
      this.descriptor = openSync(this.path, this.crawler.engine.durable ? 'a' : 'w');
    } catch (cause) {
      throw this.toWriteError(cause);
    }
    const earlyFailures = this.earlyFailures ?? [];
    this.earlyFailures = undefined;
    for (const failure of earlyFailures) this.write(failure);
  }

  private write(failure: Failure): void {
    // Before the file is open, the failure is kept for `openSpider`. After it has closed, the failure is not written.
    this.earlyFailures?.push(failure);
    if (this.descriptor === undefined) return;
    try {
      appendFileSync(this.descriptor, `${JSON.stringify(failure)}\n`);
    } catch (cause) {
      this.close();
      this.crawler.engine.fail(this.toWriteError(cause));
    }
  }

  private close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  private toWriteError(cause: unknown): TscrapyError {
    return new TscrapyError(`Cannot write the failures to ${this.path}: ${toError(cause).message}.`, { cause });
  }
}
