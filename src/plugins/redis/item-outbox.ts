import type { ItemOutbox } from '../../api/scheduler/item-outbox.js';
import type { Item } from '../../items/item.js';
import type { Serializer } from '../../scheduler/serializer.js';
import { fromLua } from './scripts.js';
import type { CompletedCall, WorkerLink } from './worker-link.js';

/** While this many batches wait for the feeds, the worker asks Redis for no more. */
const MAX_WAITING_BATCHES = 2;

/**
 * One worker's access to the outbox in Redis, where the items of finished pages wait until some worker's feeds have
 * written them.
 *
 * A worker talks to Redis through `link`, in numbered calls of one Lua script, which it makes at least once a second.
 * If `wantsItems` is true for a call, the reply may bring a batch of items, which any worker may have scraped. Redis
 * keeps the batch under this worker's name and the call's number. The feeds call `takeItems`, write the items, and call
 * `confirmItems`, after which Redis deletes the batch. If this worker dies first, another gets the batch, so an item is
 * written at least once.
 */
export class RedisItemOutbox implements ItemOutbox {
  /** The batches that the feeds have not taken yet, by the number of the call that brought each. */
  private readonly waitingBatches = new Map<number, readonly string[]>();
  /** The call numbers of the batches that are taken but not confirmed. */
  private takenBatches: number[] = [];

  constructor(
    private readonly link: WorkerLink,
    private readonly serializer: Serializer,
  ) {}

  get hasItems(): boolean {
    return this.waitingBatches.size > 0;
  }

  /** Whether the next call should ask for more items. */
  get wantsItems(): boolean {
    // `keepsItems` is true if this worker has feeds. Without them it must leave the items to other workers.
    return this.serializer.keepsItems && this.waitingBatches.size < MAX_WAITING_BATCHES;
  }

  takeItems(): Promise<readonly Item[]> {
    const texts = [...this.waitingBatches.values()].flat();
    this.takenBatches.push(...this.waitingBatches.keys());
    this.waitingBatches.clear();
    return Promise.resolve(texts.map((text) => this.serializer.deserializeItem(text)));
  }

  confirmItems(): Promise<void> {
    // `post` adds the operation to the next call. There is no need to wait: if it is lost, items are only repeated.
    this.link.post({ op: 'confirm', batches: this.takenBatches });
    this.takenBatches = [];
    return Promise.resolve();
  }

  /** Keeps the items that a reply has brought. */
  handleReply({ number, reply }: CompletedCall): void {
    // Lua encodes an empty list as `{}`, which `fromLua` turns into an array.
    const items = fromLua(reply.items);
    if (items.length > 0) this.waitingBatches.set(number, items);
  }
}
