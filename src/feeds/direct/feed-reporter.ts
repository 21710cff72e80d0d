import type { CrawlerContext } from '../../api/context.js';
import { pluralize } from '../../base/text/wording.js';
import type { FeedSpec } from '../feed-spec.js';
import { feedError } from '../feed.js';

/**
 * Tracks the state and the item count of a feed that writes straight to a file or a stream, and reports the result in
 * the log, the stats and a signal when the feed closes.
 */
export class FeedReporter {
  /** A feed is `opened` until the crawl starts it, and `broken` once it has failed. */
  state: 'opened' | 'started' | 'broken' = 'opened';
  itemCount = 0;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly spec: FeedSpec,
  ) {}

  /** A handler for the `catch` of a write. It marks the feed as broken, and throws an error that names the feed. */
  readonly onWriteError = (error: unknown): never => {
    this.state = 'broken';
    throw feedError('write to', this.spec, error);
  };

  /** Logs that the feed appends in spite of `overwrite`, because its file may already contain items of this crawl. */
  logNotOverwritten(): void {
    this.crawler.logger.info(`This crawl is not new, so ${this.spec.name} is added to, not replaced.`);
  }

  /** Reports the feed's result. A feed that was never started reports nothing. */
  async reportResult(): Promise<void> {
    const { logger, signals, stats } = this.crawler;
    const { name: uri, path, format } = this.spec;
    if (this.state === 'opened') return;
    const outcome = this.state === 'broken' ? 'failed' : 'success';
    // The stats keys have the names of Scrapy's storage classes. A `path` of `null` means stdout.
    const storageName = path === null ? 'StdoutFeedStorage' : 'FileFeedStorage';
    stats.incValue(`feedexport/${outcome}_count/${storageName}`);
    if (this.state === 'broken') return;
    logger.info(`Wrote ${pluralize(this.itemCount, 'item')} to ${path === null ? 'stdout' : uri}`);
    await signals.send('feedSlotClosed', { uri, format, itemCount: this.itemCount });
  }
}
