import type { ItemPipeline } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { toJson } from '../../feeds/format.js';
import { definitionOf } from '../../items/define-item.js';
import type { Item } from '../../items/item.js';
import { Caller } from './script-caller.js';
import { Connection } from './connection.js';
import { RedisPush } from './effects.js';
import { gathering } from './gathering.js';

interface List {
  readonly caller: Caller;
  readonly push: (value: string | Buffer) => Promise<unknown>;
}

/** Pushes each item to `<spider>:items` as JSON: exactly once under the Redis scheduler, and otherwise at least once. */
export class RedisPipeline implements ItemPipeline {
  private readonly connection: Connection;
  private readonly lists = new Map<string, List>();
  private key = '';

  constructor(protected readonly crawler: CrawlerContext) {
    this.connection = Connection.of(crawler);
  }

  async openSpider(): Promise<void> {
    await this.connection.open();
    this.key = this.connection.key('REDIS_ITEMS_KEY');
    // A push of nothing finds a key of the wrong type before the first request.
    await this.listAt(this.key).caller.call();
  }

  async closeSpider(): Promise<void> {
    for (const { caller } of this.lists.values()) await caller.close();
  }

  /** The list that an item goes to. */
  itemKey(_item: Item): string {
    return this.key;
  }

  async processItem(item: Item): Promise<Item> {
    const { engine, settings } = this.crawler;
    const value: unknown = (settings.get('REDIS_ITEMS_SERIALIZER') ?? toJson)(
      definitionOf(item)?.serialize(item) ?? item,
    );
    if (typeof value !== 'string' && !(value instanceof Uint8Array)) {
      throw new TscrapyError(`REDIS_ITEMS_SERIALIZER returned ${describeValue(value)}. Return text or bytes.`);
    }
    const push = new RedisPush(this.itemKey(item), typeof value === 'string' ? value : Buffer.from(value));
    // An aborted page has no settle any more, and will be scraped again.
    engine.signal.throwIfAborted();
    if (!engine.currentSettle(item)?.attach(push)) await this.listAt(push.key).push(push.value);
    return item;
  }

  private listAt(key: string): List {
    if (!this.lists.has(key)) {
      const caller = new Caller(this.connection, 'push', [key]);
      const push = gathering(async (values: (string | Buffer)[]) => [await caller.call(...values)]);
      this.lists.set(key, { caller, push });
    }
    return this.lists.get(key)!;
  }
}
