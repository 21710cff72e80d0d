import type { LeaseBatch } from '../api/scheduler/request-queue.js';
import { OutputSource } from '../api/spider.js';
import { unlessAborted } from '../base/async/abortable.js';
import { Interrupted } from '../base/errors/errors.js';
import { toSequence } from '../spiders/callback-results.js';
import type { EngineContext } from './engine-context.js';
import type { Task } from './task/task.js';

// One worker of a crawl runs the spider's start requests, within a task that collects them and passes them to the
// queue. An outage is a period in which a host is down. The crawl gives up on ("abandons") a host that stays down for
// `HOST_OUTAGE_TIMEOUT`, and a crawl in a job directory or in Redis then keeps its requests for the next run.

// The start requests of a host that is down stay in the queue, and would keep those of other hosts from being pulled.
// So during an outage the queue may hold this many more start requests than `START_REQUESTS_AHEAD`.
const EXTRA_SEEDS_WHILE_DOWN = 10_000;
/** Applies when the crawl has given up on a host and the queue is stored, so that its size costs no memory. */
const EXTRA_SEEDS_WHILE_ABANDONED = 100_000;

/**
 * Queues the start requests ("seeds"). A generator may be endless, so the seeder pulls from it only while fewer than
 * `START_REQUESTS_AHEAD` start requests are queued, and then waits for the queue to drain.
 */
export class Seeder {
  /** How many more values may be pulled before the seeder must wait. */
  private allowance = 0;
  /** Set while the seeder waits for a new allowance. */
  private resume: (() => void) | undefined;

  constructor(
    private readonly context: EngineContext,
    private readonly task: Task,
  ) {}

  /** Runs all sources of start requests to their end. */
  run(): Promise<void> {
    const { scraper } = this.context;
    const sources = scraper.startSources();
    const throttled = sources.map(({ name, produce }) => new OutputSource(name, () => this.throttle(produce)));
    return scraper.scrapeSeeds(throttled, this.task);
  }

  /**
   * Lets a waiting seeder continue if the queue has drained. The main loop calls this with each answer of the queue.
   * `isStarved` says that more downloads could have started, but that no queued request was ready.
   */
  onBatch(batch: LeaseBatch, isStarved: boolean): void {
    if (!this.resume) return;
    const { crawler } = this.context;
    const ahead = crawler.settings.get('START_REQUESTS_AHEAD');
    const extra = isStarved ? this.extraSeeds(batch) : 0;
    const capacity = ahead + extra - batch.queuedSeeds;
    if (capacity <= 0) {
      // Nothing queued can be sent, and the generator may be endless, so the remaining seeds are left to the next run.
      if (isStarved && batch.outages?.onlyAbandonedLeft) crawler.engine.close('finished');
      return;
    }
    const hasEnoughWork = batch.queued >= ahead && !isStarved;
    if (hasEnoughWork) return;
    this.allowance = Math.min(capacity, ahead);
    this.resume();
    this.resume = undefined;
  }

  private extraSeeds({ outages }: LeaseBatch): number {
    if (!outages) return 0;
    const keepsAbandonedRequests = this.context.store.isDurable && outages.abandoned > 0;
    return keepsAbandonedRequests ? EXTRA_SEEDS_WHILE_ABANDONED : EXTRA_SEEDS_WHILE_DOWN;
  }

  /** Calls one source of start requests, and returns its values in a form that waits for the allowance. */
  private async throttle(produce: () => unknown): Promise<unknown> {
    // The spider's code may wait for ever, say on a message queue, so a closing crawl does not wait for it.
    const produced = await unlessAborted(Promise.resolve(produce()), this.context.closeSignal);
    const results = toSequence(produced);
    // An array is in memory anyway. Queueing all of it lets the scheduler alternate between its hosts.
    return Array.isArray(results) ? results : this.pull(results);
  }

  private async *pull(results: Iterable<unknown> | AsyncIterable<unknown>): AsyncIterable<unknown> {
    const { closeSignal, outcomes } = this.context;
    const iterator = Symbol.asyncIterator in results ? results[Symbol.asyncIterator]() : results[Symbol.iterator]();
    try {
      for (;;) {
        if (this.allowance === 0) await unlessAborted(this.waitForAllowance(), closeSignal);
        closeSignal.throwIfAborted();
        const next = await unlessAborted(Promise.resolve(iterator.next()), closeSignal);
        if (next.done) return;
        this.allowance -= 1;
        yield next.value;
      }
    } finally {
      // This is not awaited, since `return` waits behind a `next` that may never resolve.
      Promise.resolve(iterator.return?.()).catch((error: unknown) => {
        if (!(error instanceof Interrupted)) {
          outcomes.reportError(error, 'startRequests failed while it was being stopped');
        }
      });
    }
  }

  private async waitForAllowance(): Promise<void> {
    // The seeds pulled so far must be in the queue before it is measured again.
    // `stage` passes them to the queue without ending the task.
    await this.task.stage();
    await new Promise<void>((resolve) => {
      this.resume = resolve;
      this.context.wake();
    });
  }
}
