import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Quota } from '../../api/quota.js';
import { HELD_ITEM_CALLBACK } from '../../api/spider.js';
import { DropItem, NotConfigured } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { fromStored, toStored } from '../../base/storage/stored-value.js';
import { itemPageOf } from '../../http/item-page.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { definitionOf } from '../../items/define-item.js';

/** An item past `CLOSESPIDER_ITEMCOUNT`. */
class PastItemLimit extends DropItem {}

/** Closes the crawl after exactly `CLOSESPIDER_ITEMCOUNT` items. No pipeline sees one that would be too many. */
export class ItemLimitMiddleware implements SpiderMiddleware {
  private warned = false;
  private reserved = 0;
  /** Each holds one of the places that are left, until it is scraped or dropped. */
  private readonly inPipelines = new WeakSet<object>();

  constructor(private readonly crawler: CrawlerContext) {
    const { settings, signals } = crawler;
    if (settings.get('CLOSESPIDER_ITEMCOUNT') === 0) throw new NotConfigured();
    signals.connect('itemScraped', () => this.endReservation(true));
    const lose = (item: object): unknown => this.inPipelines.delete(item) && this.endReservation(false);
    signals.connect('itemDropped', (item) => lose(item));
    signals.connect('itemError', (item) => lose(item));
  }

  async processItem(item: object, response: Response | null = null): Promise<object> {
    if (!(await this.places.reserve())) {
      await this.holdForNextRun(item, response);
      throw new PastItemLimit('it is past CLOSESPIDER_ITEMCOUNT', { logLevel: 'debug' });
    }
    this.reserved += 1;
    this.inPipelines.add(item);
    return item;
  }

  /** An item from a dead letter goes straight to the pipelines, and so has no reservation. */
  private endReservation(used: boolean): void {
    if (this.reserved === 0) return;
    this.reserved -= 1;
    this.places.end(used);
  }

  private get places(): Quota {
    return this.crawler.engine.quota('closespider_itemcount', this.crawler.settings.get('CLOSESPIDER_ITEMCOUNT'));
  }

  /** Its page will not be fetched again, so a stored crawl gets the item back as a request that needs no network. */
  private async holdForNextRun(item: object, response: Response | null): Promise<void> {
    const { engine, logger } = this.crawler;
    if (!engine.durable) return;
    if (!this.warned && (!isPlainObject(item) || definitionOf(item))) {
      this.warned = true;
      logger.warn(
        'Items past CLOSESPIDER_ITEMCOUNT are kept for the next run as plain data, without their class or defineItem kind. CLOSESPIDER_PAGECOUNT holds none back.',
      );
    }
    const cbKwargs = fromStored(toStored(item, 'item', true));
    const meta = { itemPage: itemPageOf(response) };
    const held = new Request('data:,', {
      callback: HELD_ITEM_CALLBACK,
      cbKwargs,
      meta,
      dontFilter: true,
      priority: 1e6,
    });
    await engine.currentSettle()?.addRequest(held);
  }
}
