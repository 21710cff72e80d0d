// The engine's main loop. In each round it asks the queue to lend it (lease) as many requests as can start, starts a
// task for each, and sleeps until something wakes it or the next request is due.
//
// When the queue is empty and nothing is in flight, the loop runs the idle hooks (`nextRequest` and `spiderIdle`),
// which may add work. If the next round finds the crawl still idle and no hook has objected, the crawl closes.
//
// A task is the work on one leased request, up to the commit of its output. The queue may also tell this worker to run
// the spider's start requests (a `SeedLease`). A `Seeder` then queues them, a portion at a time.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { LeaseBatch, SeedLease } from '../api/scheduler/request-queue.js';
import { unlessAborted } from '../base/async/abortable.js';
import { DontCloseSpider, Interrupted } from '../base/errors/errors.js';
import { START_LIMIT_POLL_MS, type Driver, type DriverLoad, type StartLimit } from './driver.js';
import type { EngineContext } from './engine-context.js';
import { Seeder } from './seeder.js';
import type { TaskRunner } from './task-runner.js';

/** After a `spiderIdle` handler has kept the crawl open, the idle hooks run again after this time. */
const IDLE_REPEAT_MS = 1000;

/** Leases requests and starts them in this process, until the crawl is finished or asked to close. */
export class Loop implements Driver {
  private queued = 0;
  /** There is normally at most one. A second can start while the first has not yet learned that its lease is lost. */
  private readonly seeders = new Set<Seeder>();
  /** The outcome of the last run of the idle hooks. It is cleared when the crawl has work again. */
  private idleDecision: { askAgainAt: number } | 'close' | undefined;

  constructor(
    private readonly context: EngineContext,
    private readonly runner: TaskRunner,
  ) {}

  get load(): DriverLoad {
    return { queued: this.queued, downloading: this.runner.downloads.activeCount, scraping: this.runner.scrapingCount };
  }

  async run(startLimit: StartLimit): Promise<void> {
    const { notifier, closeSignal, store } = this.context;
    const { runner } = this;
    while (!closeSignal.aborted) {
      // `null` means that the crawl is paused. The queue is then still asked for its state, but for no leases.
      const limit = startLimit();
      const capacity = runner.freeCapacity;
      const wanted = Math.max(Math.min(capacity, limit ?? 0), 0);
      const wasIdle = runner.isIdle;
      const startedBefore = runner.startedCount;

      const batch = await store.queue.lease(wanted);
      const isStarved = batch.leases.length < wanted;
      this.startBatch(batch);
      for (const seeder of this.seeders) seeder.onBatch(batch, isStarved);
      runner.onBatch(batch, wanted);

      // Work that ran during the call to the store may have queued requests that `batch.finished` does not know of.
      const stayedIdle = wasIdle && runner.startedCount === startedBefore;
      const isIdle = batch.finished && stayedIdle && startLimit() !== null;
      // If no case below applies, the loop is paused or at capacity, and `unpause` or the end of a task wakes it.
      let waitMs = Infinity;
      if (isIdle) waitMs = await this.onIdle();
      else if (isStarved) waitMs = batch.readyIn;
      else if (limit !== null && limit < capacity) waitMs = START_LIMIT_POLL_MS;
      await notifier.wait(waitMs);
      // Waiting one more turn lets a single call to the store replace all requests that end in this turn.
      await nextTurn();
    }
  }

  private startBatch(batch: LeaseBatch): void {
    const { leases, seeding, queued, finished, hasItems } = batch;
    const { crawler, feeds, outcomes } = this.context;
    this.queued = queued;
    if (!finished) this.idleDecision = undefined;
    outcomes.recordLeaseBatch(batch);
    // The write runs as a task, so that the crawl does not count as idle meanwhile.
    if (hasItems) void this.runner.start('incremental', () => feeds.drain());
    if (seeding) this.startSeeding(seeding);
    if (leases.length === 0) return;
    crawler.stats.incValue('scheduler/dequeued', leases.length);
    for (const lease of leases) this.runner.startLease(lease);
    if (queued === 0) crawler.signals.emit('schedulerEmpty');
  }

  private startSeeding(lease: SeedLease): void {
    void this.runner.start(lease, (task) => {
      const seeder = new Seeder(this.context, task);
      this.seeders.add(seeder);
      return seeder.run().finally(() => this.seeders.delete(seeder));
    });
  }

  /** Takes the next step toward closing an idle crawl. Returns how many milliseconds the loop should sleep. */
  private async onIdle(): Promise<number> {
    const { crawler, store, wake } = this.context;
    if (this.idleDecision === 'close') {
      // A store with several workers, such as Redis, closes them all once every one is idle.
      const storeDecides = store.reportIdle();
      if (storeDecides) return Infinity;
      crawler.engine.close('finished');
    } else {
      const untilNextAskMs = this.idleDecision ? this.idleDecision.askAgainAt - performance.now() : 0;
      if (untilNextAskMs > 0) return untilNextAskMs;
      const staysOpen = await this.askIdleHooks();
      this.idleDecision = staysOpen ? { askAgainAt: performance.now() + IDLE_REPEAT_MS } : 'close';
    }
    wake();
    return 0;
  }

  /** Returns whether a handler wants to keep the crawl open. A crawl that is closing does not wait for the hooks. */
  private async askIdleHooks(): Promise<boolean> {
    try {
      const veto = await unlessAborted(this.runIdleHooks(), this.context.closeSignal);
      return veto !== undefined;
    } catch (error) {
      if (error instanceof Interrupted) return false;
      throw error;
    }
  }

  private async runIdleHooks(): Promise<DontCloseSpider | undefined> {
    const { closeSignal, crawler, scraper } = this.context;
    // This calls the `nextRequest` hooks. An `incremental` task queues what they produce as it arrives.
    await this.runner.start('incremental', (task) => {
      return unlessAborted(scraper.scrapeSeeds(scraper.idleSources(), task), closeSignal);
    });
    return crawler.signals.ask('spiderIdle', DontCloseSpider, crawler.spider);
  }
}
