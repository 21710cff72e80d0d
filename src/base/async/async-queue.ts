import { AsyncResource } from 'node:async_hooks';
// eslint-disable-next-line no-restricted-imports -- this is the one place that wraps p-queue
import PQueue from 'p-queue';

/**
 * A queue with limited concurrency that runs each operation in the async context of the code that added it. p-queue
 * alone starts a waiting operation in the context of the one that has just ended, which may belong to another page.
 */
export class AsyncQueue {
  private readonly queue: PQueue;

  constructor(readonly concurrency: number) {
    this.queue = new PQueue({ concurrency });
  }

  /** How many operations have not started yet. */
  get waiting(): number {
    return this.queue.size;
  }

  add<T>(operation: () => Promise<T>): Promise<T> {
    // Binding is slow, and an operation that starts within this call already has the caller's context.
    const startsNow = this.queue.size === 0 && this.queue.pending < this.concurrency;
    return this.queue.add(startsNow ? operation : AsyncResource.bind(operation));
  }

  /** Resolves when all operations have started. Some may still be running. */
  onEmpty(): Promise<void> {
    return this.queue.onEmpty();
  }

  /** Resolves when fewer than `count` operations are waiting. */
  onFewerWaiting(count: number): Promise<void> {
    return this.queue.onSizeLessThan(count);
  }

  /** Resolves when all operations have ended. */
  onIdle(): Promise<void> {
    return this.queue.onIdle();
  }
}
