import type { Component } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { runBeforeCommit } from '../../api/fail-on-error.js';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import { LedgerMiddleware } from '../ledger/ledger.js';
import type { ExportOutbox } from './outbox.js';
import type { BatchTarget } from './target.js';

/**
 * The base of the exporters: extensions that send each scraped item to an HTTP server, their target. A subclass turns
 * items into records, and an `ExportOutbox` keeps the records on disk and delivers them in batches.
 *
 * A record is on disk before its page's commit, the step that records the page as done. If the crawl has a ledger, the
 * record of known pages for recrawls, a page is fetched again by later crawls until its records have been delivered.
 */
export abstract class BatchedOutput implements Component {
  /** @internal */
  protected abstract readonly target: BatchTarget;
  private outbox!: ExportOutbox;

  constructor(protected readonly crawler: CrawlerContext) {}

  async openSpider(): Promise<void> {
    const { crawler } = this;
    const { ExportOutbox } = await import('./outbox.js');
    const outbox = new ExportOutbox(crawler, this.target);
    this.outbox = outbox;
    await outbox.open();
    // The ledger notes under `outbox.tag` which pages this target has. `expectDelivery` withholds that note from a page
    // until the outbox calls the function that it returns.
    const ledger = crawler.getComponent(LedgerMiddleware);
    ledger?.beforeClose(() => outbox.flush());
    ledger?.addOutput(outbox.tag, (page) => {
      // This runs for each page whose earlier items are out of date. `withdrawn` says that the page no longer has an
      // item under its own URL.
      const removal = page.withdrawn ? this.removalOf?.(page.request.address.bare) : undefined;
      if (!removal) return undefined;
      return outbox.add(removal, ledger.expectDelivery(outbox.tag, page));
    });
    crawler.signals.connect('itemScraped', (item, response) => {
      const record = this.encode(item, response);
      if (!record) return undefined;
      // `runBeforeCommit` makes the page's commit wait for the operation.
      return runBeforeCommit(crawler, () => outbox.add(record, ledger?.expectDelivery(outbox.tag)));
    });
  }

  closeSpider(): Promise<void> {
    return this.outbox.close();
  }

  /** @internal Returns the record of an item, or `undefined` if the target has no use for the item. */
  protected abstract recordOf(item: Item, response: Response | null): string | undefined;

  /**
   * @internal Returns the record that removes a page's item from the target. A target that cannot do so has no such
   * method.
   */
  protected removalOf?(url: string): string;

  /**
   * Calls `recordOf`. If that throws, only the item's page fails, and the ledger does not count that page as fetched.
   */
  private encode(item: Item, response: Response | null): string | undefined {
    try {
      return this.recordOf(item, response);
    } catch (cause) {
      const problem = `An item with the fields ${Object.keys(item).join(', ')} cannot go to the ${this.target.kind} target`;
      const error = new TscrapyError(`${problem}: ${toError(cause).message}`, { cause });
      const settle = this.crawler.engine.currentSettle();
      // An item that belongs to no page has no commit to fail.
      if (!settle) throw error;
      // The page's commit waits for each promise that is passed to `join`, and a rejected one fails the page.
      settle.join(Promise.reject(error));
      return undefined;
    }
  }
}
