import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Quota } from '../../api/quota.js';
import { DropItem, NotConfigured } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { WarnOnce } from '../../base/warn-once.js';
import type { Response } from '../../http/response.js';
import { definitionOf } from '../../items/define-item.js';

// The quota is a budget that all worker processes share, and it closes the crawl when its last unit is used. A stored
// crawl is one in a job directory or in Redis, which a later run can continue.

/** The outcome of a reservation whose item was scraped. An unused unit returns to the quota. */
const USED = true;

/** Drops an item that would exceed `CLOSESPIDER_ITEMCOUNT`. */
class PastItemLimit extends DropItem {}

/**
 * Closes the crawl after exactly `CLOSESPIDER_ITEMCOUNT` items. Each item reserves one unit of a quota before it enters
 * the pipelines, so no pipeline sees an item that would be one too many. An item that a pipeline drops returns its
 * unit.
 */
export class ItemLimitMiddleware implements SpiderMiddleware {
  private readonly warnings = new WarnOnce((message) => this.crawler.logger.warn(message));
  private openReservations = 0;
  /** The items that have reserved a unit. */
  private readonly reservedItems = new WeakSet<object>();

  constructor(private readonly crawler: CrawlerContext) {
    const { settings, signals } = crawler;
    if (settings.get('CLOSESPIDER_ITEMCOUNT') === 0) throw new NotConfigured();
    signals.connect('itemScraped', () => this.endReservation(USED));
    signals.connect('itemDropped', (item) => this.cancelReservation(item));
    signals.connect('itemError', (item) => this.cancelReservation(item));
  }

  async processItem(item: object, response: Response | null = null): Promise<object> {
    // This waits while all remaining units are reserved by items that a pipeline may still drop.
    const isWithinLimit = await this.itemQuota.reserve();
    if (!isWithinLimit) {
      await this.keepForNextRun(item, response);
      throw new PastItemLimit('it is past CLOSESPIDER_ITEMCOUNT', { logLevel: 'debug' });
    }
    this.openReservations += 1;
    this.reservedItems.add(item);
    return item;
  }

  private get itemQuota(): Quota {
    return this.crawler.engine.quota('closespider_itemcount', this.crawler.settings.get('CLOSESPIDER_ITEMCOUNT'));
  }

  private cancelReservation(item: object): void {
    const hadReservation = this.reservedItems.delete(item);
    if (hadReservation) this.endReservation(!USED);
  }

  private endReservation(used: boolean): void {
    // A failed item that is being retried goes straight to the pipelines, and so is scraped without a reservation.
    if (this.openReservations === 0) return;
    this.openReservations -= 1;
    this.itemQuota.end(used);
  }

  /** The item's page will not be fetched again, so a stored crawl keeps the item itself for its next run. */
  private async keepForNextRun(item: object, response: Response | null): Promise<void> {
    const { engine } = this.crawler;
    if (!engine.durable) return;
    if (!isPlainObject(item) || definitionOf(item)) {
      this.warnings.warn(
        'Items past CLOSESPIDER_ITEMCOUNT are kept for the next run as plain data, without their class or defineItem kind. CLOSESPIDER_PAGECOUNT holds none back.',
      );
    }
    // This puts the item into the request queue, in the same atomic write that marks its page as done.
    await engine.currentSettle()?.deferItem(item, response);
  }
}
