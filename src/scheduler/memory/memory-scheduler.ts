import type { CrawlerContext } from '../../api/context.js';
import type { Lease, LeaseBatch, Output, Receipt, SeedLease } from '../../api/scheduler/request-queue.js';
import type { Opening, Scheduler } from '../../api/scheduler/scheduler.js';
import type { Item } from '../../items/item.js';
import { LocalScheduler } from '../local-scheduler.js';
import { MemoryItemOutbox } from './item-outbox.js';
import { MemoryRequestQueue } from './request-queue.js';

/**
 * The default scheduler, for a crawl that runs in one process and need not outlive it.
 * It delegates to a request queue, an item outbox and, through its base class, a host limiter. It keeps no failed work
 * for a later retry.
 *
 * The methods are documented on `Scheduler`. In short, `lease` lends requests to the engine, `stage` passes on a part
 * of what a request has produced, `settle` passes on the rest and ends the lease, and `giveBack` returns a request
 * unprocessed. A `SeedLease` is the right to run the spider's start requests.
 */
export class MemoryScheduler extends LocalScheduler implements Scheduler {
  readonly durable = false;
  /** Staged output is queued at once. It is not held back until its lease is settled. */
  readonly holdsOutput = false;
  private readonly memoryOutbox = new MemoryItemOutbox();
  private readonly memoryQueue: MemoryRequestQueue;

  constructor(crawler: Pick<CrawlerContext, 'settings' | 'fingerprinter' | 'cookies'>) {
    super(crawler.settings);
    this.memoryQueue = new MemoryRequestQueue(crawler, this.localHostLimiter, this.memoryOutbox);
  }

  open(wake: () => void): Promise<Opening> {
    this.wake = wake;
    return Promise.resolve({});
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  enqueue(output: Output): Promise<Receipt> {
    return this.memoryQueue.enqueue(output);
  }

  lease(limit: number): Promise<LeaseBatch> {
    return this.memoryQueue.lease(limit);
  }

  stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    return this.memoryQueue.stage(lease, output);
  }

  settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    return this.memoryQueue.settle(lease, output);
  }

  giveBack(lease: Lease): Promise<void> {
    return this.memoryQueue.giveBack(lease);
  }

  takeItems(): Promise<readonly Item[]> {
    return this.memoryOutbox.takeItems();
  }

  confirmItems(): Promise<void> {
    return this.memoryOutbox.confirmItems();
  }
}
