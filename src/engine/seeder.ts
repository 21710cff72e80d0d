import type { LeaseBatch } from '../api/scheduler/request-queue.js';
import { Delegation } from '../api/spider.js';
import { unlessAborted } from '../base/async/abortable.js';
import { Interrupted } from '../base/errors/errors.js';
import { toSequence } from '../spiders/callback-results.js';
import type { EngineContext } from './engine-context.js';
import type { Task } from './task/task.js';

/**
 * The start requests of a host that is down fill the queue, and would keep those of other hosts from being pulled. So
 * this many more may be queued while a host is down, and while one is abandoned, when they are on disk.
 */
const EXTRA_SEEDS = { down: 10_000, abandoned: 100_000 };

/** Runs the start requests, pulling generators only as the queue drains. */
export class Seeder {
  private allowance = 0;
  private resume: (() => void) | undefined;

  constructor(
    private readonly parts: EngineContext,
    private readonly task: Task,
  ) {}

  run(): Promise<void> {
    const { scraper } = this.parts;
    const paced = scraper.startSources().map(({ name, produce }) => new Delegation(name, () => this.pace(produce)));
    return scraper.run(paced, this.task);
  }

  /** `starving` says that downloads stood unused because no queued request was ready. */
  consider({ queued, queuedSeeds, outages }: LeaseBatch, starving: boolean): void {
    const { crawler, scheduler } = this.parts;
    if (!this.resume) return;
    const ahead = crawler.settings.get('START_REQUESTS_AHEAD');
    const isOnDisk = scheduler.durable && outages !== undefined && outages.abandoned > 0;
    const extra = outages && starving ? EXTRA_SEEDS[isOnDisk ? 'abandoned' : 'down'] : 0;
    const room = ahead + extra - queuedSeeds;
    // The rest of the start requests is left to the next run, since the generator may be endless.
    if (room <= 0 && starving && outages?.onlyAbandonedLeft) return crawler.engine.close('finished');
    if (room <= 0 || (queued >= ahead && !starving)) return;
    this.allowance = Math.min(room, ahead);
    this.resume();
    this.resume = undefined;
  }

  /** The spider's code may wait for ever, say on a message queue, so closing does not wait for it. */
  private async pace(produce: () => unknown): Promise<unknown> {
    const results = toSequence(await unlessAborted(Promise.resolve(produce()), this.parts.closing));
    // A list is in memory anyway, and queued whole its hosts can take turns.
    return Array.isArray(results) ? results : this.pull(results);
  }

  private async *pull(results: Iterable<unknown> | AsyncIterable<unknown>): AsyncIterable<unknown> {
    const { closing, outcomes } = this.parts;
    const iterator = Symbol.asyncIterator in results ? results[Symbol.asyncIterator]() : results[Symbol.iterator]();
    try {
      for (;;) {
        if (this.allowance === 0) await unlessAborted(this.waitForRoom(), closing);
        closing.throwIfAborted();
        const next = await unlessAborted(Promise.resolve(iterator.next()), closing);
        if (next.done) return;
        this.allowance -= 1;
        yield next.value;
      }
    } finally {
      Promise.resolve(iterator.return?.()).catch((error: unknown) => {
        if (!(error instanceof Interrupted)) outcomes.threw(error, 'startRequests failed while it was being stopped');
      });
    }
  }

  private async waitForRoom(): Promise<void> {
    await this.task.stage();
    await new Promise<void>((resolve) => {
      this.resume = resolve;
      this.parts.wake();
    });
  }
}
