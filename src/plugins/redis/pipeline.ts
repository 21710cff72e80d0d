import type { ItemPipeline } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { Batcher } from '../../base/async/batcher.js';
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { toJson } from '../../feeds/format.js';
import { definitionOf } from '../../items/define-item.js';
import type { Item } from '../../items/item.js';
import { RedisConnection } from './connection.js';
import { RedisPush } from './effects.js';
import { ScriptCaller } from './script-caller.js';

const MAX_VALUES_PER_CALL = 1000;

/** Pushes to one list, for items that cannot be pushed as part of a commit. */
interface ListWriter {
  readonly caller: ScriptCaller;
  readonly batcher: Batcher<string | Buffer, unknown>;
}

/**
 * Pushes each item to the Redis list `<spider>:items` as JSON. Under `RedisScheduler` the push is part of the page's
 * commit, the atomic step that stores all its output, and so happens exactly once. Under any other scheduler it happens
 * at least once.
 */
export class RedisPipeline implements ItemPipeline {
  private readonly connection: RedisConnection;
  private readonly listWriters = new Map<string, ListWriter>();
  private key = '';

  constructor(protected readonly crawler: CrawlerContext) {
    this.connection = RedisConnection.of(crawler);
  }

  async openSpider(): Promise<void> {
    await this.connection.open();
    this.key = this.connection.key('REDIS_ITEMS_KEY');
    // An empty push reveals a key of the wrong type before the first request is sent.
    await this.listWriterFor(this.key).caller.call();
  }

  async closeSpider(): Promise<void> {
    for (const { caller } of this.listWriters.values()) await caller.close();
  }

  /** Returns the key of the list that an item goes to. Override it to divide items among several lists. */
  itemKey(_item: Item): string {
    return this.key;
  }

  async processItem(item: Item): Promise<Item> {
    const { engine, settings } = this.crawler;
    const serialize = settings.get('REDIS_ITEMS_SERIALIZER') ?? toJson;
    // An item that was made by `defineItem` first goes through the serializers of its fields.
    const value: unknown = serialize(definitionOf(item)?.serialize(item) ?? item);
    if (typeof value !== 'string' && !(value instanceof Uint8Array)) {
      throw new TscrapyError(`REDIS_ITEMS_SERIALIZER returned ${describeValue(value)}. Return text or bytes.`);
    }
    const push = new RedisPush(this.itemKey(item), typeof value === 'string' ? value : Buffer.from(value));
    // An aborted page is not committed and will be scraped again, so its item must not be pushed now.
    engine.signal.throwIfAborted();
    // `currentSettle` returns the pending commit of the item's page, if any. `attach` returns false if the scheduler
    // cannot include a push in it.
    const isPartOfCommit = engine.currentSettle(item)?.attach(push);
    if (!isPartOfCommit) await this.listWriterFor(push.key).batcher.add(push.value);
    return item;
  }

  private listWriterFor(key: string): ListWriter {
    let writer = this.listWriters.get(key);
    if (!writer) {
      const caller = new ScriptCaller(this.connection, 'push', [key]);
      const batcher = new Batcher((values: (string | Buffer)[]) => caller.call(...values), {
        schedule: queueMicrotask,
        maxSize: MAX_VALUES_PER_CALL,
      });
      writer = { caller, batcher };
      this.listWriters.set(key, writer);
    }
    return writer;
  }
}
