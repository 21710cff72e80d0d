import type { CrawlerContext } from '../../api/context.js';

/** Keeps the stats that every crawl has: its times, its reason to close, and counts of items, responses and drops. */
export class CoreStats {
  /** With `--workers`, this extension runs in each worker process and also in their parent, the supervisor. */
  static readonly scope = 'process';

  constructor(crawler: CrawlerContext) {
    const { signals, stats } = crawler;
    // With `--workers`, only the supervisor records the crawl's times. `worker` is `null` in any process that is not a
    // worker process.
    if (crawler.worker === null) recordStartAndFinish(crawler);
    signals.connect('responseReceived', () => stats.incValue('response_received_count'));
    signals.connect('itemScraped', () => stats.incValue('item_scraped_count'));
    signals.connect('itemError', () => stats.incValue('item_error_count'));
    signals.connect('itemDropped', (_item, _response, error) => {
      stats.incValue('item_dropped_count');
      stats.incValue(`item_dropped_reasons_count/${error.name}`);
    });
    signals.connect('requestDropped', (_, reason) => {
      stats.incValue('request_dropped_count');
      // Most dropped requests are duplicates, and a literal key is faster to look up than a concatenated one.
      stats.incValue(
        reason === 'duplicate' ? 'request_dropped_reasons_count/duplicate' : `request_dropped_reasons_count/${reason}`,
      );
    });
    signals.connect('spiderError', (error) => {
      stats.incValue('spider_exceptions/count');
      stats.incValue(`spider_exceptions/${error.name}`);
    });
  }
}

function recordStartAndFinish({ signals, stats }: CrawlerContext): void {
  let start = new Date();
  signals.connect('spiderOpened', () => {
    start = new Date();
    stats.setValue('start_time', start);
  });
  signals.connect('spiderClosed', (_, reason) => {
    const finish = new Date();
    stats.setValue('finish_time', finish);
    stats.setValue('finish_reason', reason);
    stats.setValue('elapsed_time_seconds', (finish.getTime() - start.getTime()) / 1000);
  });
}
