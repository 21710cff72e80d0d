import { unlessAborted } from '../core/alarm.js';
import { Interrupted } from '../core/errors.js';
import type { LeaseBatch } from '../core/scheduler.js';
import { Delegation } from '../core/spider.js';
import { toSequence } from '../scraper/results.js';
import type { Parts } from './parts.js';
import type { Task } from './task.js';

/** Runs the start requests, pulling generators only as the queue drains. */
export class Seeder {
  private allowance = 0;
  private resume: (() => void) | undefined;

  constructor(
    private readonly parts: Parts,
    private readonly task: Task,
  ) {}

  run(): Promise<void> {
    const { scraper } = this.parts;
    const paced = scraper.startSources().map(({ name, produce }) => new Delegation(name, () => this.pace(produce)));
    return scraper.run(paced, this.task);
  }

  /** `starving` says that downloads stood unused because no queued request was ready. */
  consider({ queued, queuedSeeds }: LeaseBatch, starving: boolean): void {
    const ahead = this.parts.crawler.settings.get('START_REQUESTS_AHEAD');
    if (!this.resume || queuedSeeds >= ahead || (queued >= ahead && !starving)) return;
    this.allowance = ahead - queuedSeeds;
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
