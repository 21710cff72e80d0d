import { appendFileSync, closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import type { CrawlerContext } from '../../api/context.js';
import type { Failure } from '../../api/failures.js';
import { NotConfigured, toError, TscrapyError } from '../../base/errors/errors.js';

/** Writes each failure to `FAILED_FILE` as a JSON line. A stored crawl adds to the file, and any other replaces it. */
export class FailedFile {
  static readonly scope = 'crawl';
  private readonly path: string;
  private descriptor: number | undefined;
  /** What the store has set aside while it opened, before the file did. */
  private early: Failure[] | undefined = [];

  constructor(private readonly crawler: CrawlerContext) {
    const path = crawler.settings.get('FAILED_FILE');
    if (path === null) throw new NotConfigured();
    this.path = path;
    crawler.signals.connect('failureRecorded', (failure) => this.write(failure));
    // Components can still fail requests while they close.
    crawler.signals.connect('engineStopped', () => this.close());
  }

  /** A file that cannot be written fails the crawl before its first request. */
  openSpider(): void {
    try {
      mkdirSync(dirname(this.path), { recursive: true });
      this.descriptor = openSync(this.path, this.crawler.engine.durable ? 'a' : 'w');
    } catch (cause) {
      throw this.explain(cause);
    }
    const early = this.early ?? [];
    this.early = undefined;
    for (const failure of early) this.write(failure);
  }

  private write(failure: Failure): void {
    this.early?.push(failure);
    if (this.descriptor === undefined) return;
    try {
      appendFileSync(this.descriptor, `${JSON.stringify(failure)}\n`);
    } catch (cause) {
      this.close();
      this.crawler.engine.fail(this.explain(cause));
    }
  }

  private close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  private explain(cause: unknown): TscrapyError {
    return new TscrapyError(`Cannot write the failures to ${this.path}: ${toError(cause).message}.`, { cause });
  }
}
