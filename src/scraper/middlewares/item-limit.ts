import type { SpiderMiddleware } from '../../core/components.js';
import type { CrawlerContext } from '../../core/context.js';
import { DropItem, NotConfigured } from '../../core/errors.js';
import { isPlainObject } from '../../core/options.js';
import { fromStored, toStored } from '../../core/stored-value.js';
import { Request } from '../../http/request.js';
import { definitionOf } from '../../items/define-item.js';

/** An item past `CLOSESPIDER_ITEMCOUNT`. */
class PastItemLimit extends DropItem {}

/** Closes the crawl after exactly `CLOSESPIDER_ITEMCOUNT` items. No pipeline sees one that would be too many. */
export class ItemLimitMiddleware implements SpiderMiddleware {
  private left: number;
  private warned = false;
  /** How many items are in the pipelines. Each holds one of the places that are left, until it is scraped or dropped. */
  private admitted = 0;
  private readonly inPipelines = new WeakSet<object>();
  private readonly waiting: (() => void)[] = [];

  constructor(private readonly crawler: CrawlerContext) {
    const { engine, settings, signals } = crawler;
    this.left = settings.get('CLOSESPIDER_ITEMCOUNT');
    if (this.left === 0) throw new NotConfigured();
    signals.connect('itemScraped', () => {
      if (--this.left === 0) engine.close('closespider_itemcount');
      this.release();
    });
    const lose = (item: object): unknown => this.inPipelines.delete(item) && this.release();
    signals.connect('itemDropped', (item) => lose(item));
    signals.connect('itemError', (item) => lose(item));
  }

  async processItem(item: object): Promise<object> {
    while (this.left > 0 && this.admitted >= this.left) await new Promise<void>((resume) => this.waiting.push(resume));
    if (this.left === 0) {
      await this.holdForNextRun(item);
      throw new PastItemLimit('it is past CLOSESPIDER_ITEMCOUNT', { logLevel: 'debug' });
    }
    this.admitted += 1;
    this.inPipelines.add(item);
    return item;
  }

  private release(): void {
    this.admitted -= 1;
    for (const resume of this.waiting.splice(0)) resume();
  }

  /** Its page will not be fetched again, so a stored crawl gets the item back as a request that needs no network. */
  private async holdForNextRun(item: object): Promise<void> {
    const { engine, logger } = this.crawler;
    if (!engine.durable) return;
    if (!this.warned && (!isPlainObject(item) || definitionOf(item))) {
      this.warned = true;
      logger.warn(
        'Items past CLOSESPIDER_ITEMCOUNT are kept for the next run as plain data, without their class or defineItem kind. CLOSESPIDER_PAGECOUNT holds none back.',
      );
    }
    const cbKwargs = fromStored(toStored(item, 'item', true));
    await engine
      .currentSettle()
      ?.addRequest(new Request('data:,', { callback: 'giveHeldItem', cbKwargs, dontFilter: true, priority: 1e6 }));
  }
}
