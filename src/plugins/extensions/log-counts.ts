import type { CrawlerContext } from '../../api/context.js';

/** Counts the lines of the log by level, as `log_count/ERROR` and so on. */
export class LogCounts {
  /** With `--workers`, this extension runs only in the supervisor, the parent process that has the crawl's totals. */
  static readonly scope = 'crawl';

  constructor({ signals, stats }: CrawlerContext) {
    const disconnect = signals.connect('logWritten', (level) => stats.incValue(`log_count/${level}`));
    // The log goes on after the stats have closed, when they accept no more writes.
    signals.connect('statsSpiderClosing', disconnect);
  }
}
