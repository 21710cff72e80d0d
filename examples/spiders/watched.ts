import { Collection, defineSettings } from 'tscrapy';
import { z } from 'zod';
import { TopicStats } from '../topic-stats.js';
import Books from './books.js';

/** The books spider as it would run unattended: bounded, measured and judged. */
export default class Watched extends Books {
  name = 'watched';
  customSettings = defineSettings({
    EXTENSIONS: [TopicStats],
    CLOSESPIDER_PAGECOUNT: 1000,
    CLOSESPIDER_TIMEOUT_NO_ITEM: 60,
    MEMUSAGE_WARNING_MB: 500,
    MEMUSAGE_LIMIT_MB: 1000,
    HOSTSTATS_ENABLED: true,
    PERIODIC_LOG_DELTA: { include: ['item_', 'response_status'] },
    METRICS_PORT: 9410,
    MONITORS: {
      minItems: 50,
      maxErrors: 0,
      finishReasons: ['finished'],
      fieldCoverage: { price: 1 },
      maxItemDrop: 0.2,
    },
    COLLECTION_URI: 'output/records',
    COLLECTION_SCHEMAS: { shop: { catalogue: z.object({ books: z.number().int() }) } },
  });

  async closed() {
    const books = this.stats.getValue('item_scraped_count', 0);
    await this.crawler.getComponent(Collection)?.post('shop', 'catalogue', { books });
  }
}
