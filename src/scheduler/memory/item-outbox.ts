import type { ItemOutbox } from '../../api/scheduler/item-outbox.js';
import type { Item } from '../../items/item.js';

/** Keeps scraped items in memory until the feeds take them. */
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
