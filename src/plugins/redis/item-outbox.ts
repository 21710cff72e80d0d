import type { ItemOutbox } from '../../api/scheduler/item-outbox.js';
import type { Item } from '../../items/item.js';
import type { Serializer } from '../../scheduler/serializer.js';
import { fromLua } from './scripts.js';
import type { CompletedCall, WorkerLink } from './worker-link.js';

/** While this many batches wait for the feeds, the worker asks Redis for no more. */
const MAX_WAITING_BATCHES = 2;

/**
 * One worker's access to the outbox in Redis, where the items of finished pages wait for the feeds. Replies bring
 * batches of items, which any worker may have scraped. Redis keeps a batch until this worker confirms it, and gives it
 * to another worker if this one dies first.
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
    return this.serializer.keepsItems && this.waitingBatches.size < MAX_WAITING_BATCHES;
  }

  takeItems(): Promise<readonly Item[]> {
    const texts = [...this.waitingBatches.values()].flat();
    this.takenBatches.push(...this.waitingBatches.keys());
    this.waitingBatches.clear();
    return Promise.resolve(texts.map((text) => this.serializer.deserializeItem(text)));
  }

  confirmItems(): Promise<void> {
    this.link.post({ op: 'confirm', batches: this.takenBatches });
    this.takenBatches = [];
    return Promise.resolve();
  }

  /** Keeps the items that a reply has brought. */
  handleReply({ number, reply }: CompletedCall): void {
    const items = fromLua(reply.items);
    if (items.length > 0) this.waitingBatches.set(number, items);
  }
}
