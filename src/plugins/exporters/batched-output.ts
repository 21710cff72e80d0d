import type { Component } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { runBeforeCommit } from '../../api/fail-on-error.js';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import { LedgerMiddleware } from '../ledger/ledger.js';
import type { Outbox } from './outbox.js';
import type { Target } from './target.js';

/** An extension that sends each scraped item to a target, by way of an outbox. */
export abstract class BatchedOutput implements Component {
  /** @internal */
  protected abstract readonly target: Target;
  private outbox!: Outbox;

  constructor(protected readonly crawler: CrawlerContext) {}

  async openSpider(): Promise<void> {
    const { crawler } = this;
    const { Outbox } = await import('./outbox.js');
    const outbox = new Outbox(crawler, this.target);
    this.outbox = outbox;
    await outbox.open();
    const ledger = crawler.getComponent(LedgerMiddleware);
    ledger?.beforeClose(() => outbox.flush());
    ledger?.addOutput(outbox.tag, (page) => {
      const record = page.withdrawn && this.removalOf?.(page.request.address.bare);
      return record && outbox.add(record, ledger.expectDelivery(outbox.tag, page));
    });
    crawler.signals.connect('itemScraped', (item, response) => {
      const record = this.encode(item, response);
      return record && runBeforeCommit(crawler, () => outbox.add(record, ledger?.expectDelivery(outbox.tag)));
    });
  }

  closeSpider(): Promise<void> {
    return this.outbox.close();
  }

  /** @internal The record of an item, or nothing if the target has no use for it. */
  protected abstract recordOf(item: Item, response: Response | null): string | undefined;

  /** @internal The record that takes back the item of a page. */
  protected removalOf?(url: string): string;

  /** An item that cannot be written is an error of its page alone, which then does not count as fetched. */
  private encode(item: Item, response: Response | null): string | undefined {
    try {
      return this.recordOf(item, response);
    } catch (cause) {
      const problem = `An item with the fields ${Object.keys(item).join(', ')} cannot go to the ${this.target.kind} target`;
      const error = new TscrapyError(`${problem}: ${toError(cause).message}`, { cause });
      const settle = this.crawler.engine.currentSettle();
      if (!settle) throw error;
      return void settle.join(Promise.reject(error));
    }
  }
}
