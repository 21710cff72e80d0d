import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured, toError } from '../../base/errors/errors.js';
import { History } from './history-store.js';

/** Adds a record of each run to `STATS_HISTORY`. */
export class StatsHistory {
  static readonly scope = 'crawl';

  constructor(private readonly crawler: CrawlerContext) {
    const { settings } = crawler;
    if (settings.get('STATS_HISTORY') === null || !settings.get('STATS_ENABLED')) throw new NotConfigured();
  }

  async openSpider(): Promise<void> {
    const { logger, signals } = this.crawler;
    const history = await History.open(this.crawler);
    const timestamp = new Date().toISOString();
    signals.connect('statsSpiderClosed', async ({ name }, reason, stats) => {
      // The items are safe, so the run is not failed for the sake of its record.
      await history.add({ spider: name, timestamp, reason, stats }).catch((error: unknown) => {
        logger.error(`This run is not in the history at ${history.place}: ${toError(error).message}`);
      });
    });
  }
}
