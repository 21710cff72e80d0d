import type { CrawlerContext } from '../../api/context.js';
import { pluralize } from '../../base/text/wording.js';
import type { FeedSpec } from '../feed-spec.js';
import { failed } from '../feed.js';

/** Follows the progress of a feed that is written as items come, and reports its end in the log, stats and signals. */
export class FeedReport {
  state: 'opened' | 'started' | 'broken' = 'opened';
  itemCount = 0;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly spec: FeedSpec,
  ) {}

  /** A handler for the `catch` of a write. */
  readonly writeFailed = (error: unknown): never => {
    this.state = 'broken';
    return failed('write to', this.spec)(error);
  };

  noteNotReplaced(): void {
    this.crawler.logger.info(`This crawl is not new, so ${this.spec.name} is added to, not replaced.`);
  }

  async send(): Promise<void> {
    const { logger, signals, stats } = this.crawler;
    const { name: uri, path, format } = this.spec;
    if (this.state === 'opened') return;
    const outcome = this.state === 'broken' ? 'failed' : 'success';
    stats.incValue(`feedexport/${outcome}_count/${path === null ? 'Stdout' : 'File'}FeedStorage`);
    if (this.state === 'broken') return;
    logger.info(`Wrote ${pluralize(this.itemCount, 'item')} to ${path === null ? 'stdout' : uri}`);
    await signals.send('feedSlotClosed', { uri, format, itemCount: this.itemCount });
  }
}
