import { AsyncResource } from 'node:async_hooks';
// eslint-disable-next-line no-restricted-imports -- this is the one place that wraps it
import PQueue from 'p-queue';

/**
 * A queue with limited concurrency that runs each job in the async context of the code that added it.
 * p-queue alone starts a waiting job in the context of the job that has just ended, which may belong to another page.
 */
export class TaskQueue {
  private readonly queue: PQueue;

  constructor(readonly concurrency: number) {
    this.queue = new PQueue({ concurrency });
  }

  /** How many jobs wait for their turn. */
  get waiting(): number {
    return this.queue.size;
  }

  add<T>(job: () => Promise<T>): Promise<T> {
    // Binding is slow, and a job that starts within this call already has the caller's context.
    const startsNow = this.queue.size === 0 && this.queue.pending < this.concurrency;
    return this.queue.add(startsNow ? job : AsyncResource.bind(job));
  }

  /** Resolves when no job waits any longer. Some may still be running. */
  onEmpty(): Promise<void> {
    return this.queue.onEmpty();
  }

  /** Resolves when fewer than `count` jobs wait. */
  onFewerWaiting(count: number): Promise<void> {
    return this.queue.onSizeLessThan(count);
  }

  /** Resolves when all jobs have ended. */
  onIdle(): Promise<void> {
    return this.queue.onIdle();
  }
}
