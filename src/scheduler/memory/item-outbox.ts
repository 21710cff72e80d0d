import type { ItemOutbox } from '../../api/scheduler/item-outbox.js';
import type { Item } from '../../items/item.js';

/**
 * The item outbox of `MemoryScheduler`: it keeps scraped items until the feeds take them. The feeds call `takeItems`,
 * write the items, and then call `confirmItems`.
 */
export class MemoryItemOutbox implements ItemOutbox {
  private items: Item[] = [];

  add(items: readonly Item[]): void {
    for (const item of items) this.items.push(item);
  }

  takeItems(): Promise<readonly Item[]> {
    const { items } = this;
    this.items = [];
    return Promise.resolve(items);
  }

  /** Does nothing: a crawl in memory is never resumed, so items are forgotten as soon as they are taken. */
  confirmItems(): Promise<void> {
    return Promise.resolve();
  }
}
