import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured, toError } from '../../base/errors/errors.js';
import { RunHistory } from './history-store.js';

/**
 * Adds a record of each run, with its final stats, to `STATS_HISTORY`. `tscrapy stats` and the monitors read the
 * records.
 */
export class StatsHistory {
  /** With `--workers`, this extension runs only in the supervisor, the parent process that has the crawl's totals. */
  static readonly scope = 'crawl';

  constructor(private readonly crawler: CrawlerContext) {
    const { settings } = crawler;
    if (settings.get('STATS_HISTORY') === null || !settings.get('STATS_ENABLED')) throw new NotConfigured();
  }

  async openSpider(): Promise<void> {
    const { logger, signals } = this.crawler;
    const history = await RunHistory.open(this.crawler);
    const timestamp = new Date().toISOString();
    signals.connect('statsSpiderClosed', async ({ name }, reason, stats) => {
      // The crawl's items are already saved, so a record that cannot be written does not fail the run.
      await history.add({ spider: name, timestamp, reason, stats }).catch((error: unknown) => {
        logger.error(`This run is not in the history at ${history.location}: ${toError(error).message}`);
      });
    });
  }
}
