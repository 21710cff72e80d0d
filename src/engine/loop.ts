import { setImmediate as nextTurn } from 'node:timers/promises';
import type { LeaseBatch, SeedLease } from '../api/scheduler/request-queue.js';
import { unlessAborted } from '../base/async/abortable.js';
import { DontCloseSpider, Interrupted } from '../base/errors/errors.js';
import { START_LIMIT_POLL_MS, type Driver } from './driver.js';
import type { EngineContext } from './engine-context.js';
import { Seeder } from './seeder.js';
import type { TaskRunner } from './task-runner.js';

/** How long a spider that refused to close is left before it is asked again. */
const IDLE_REPEAT_MS = 1000;

/** Leases requests and starts them, until the crawl is finished or asked to close. */
export class Loop implements Driver {
  private queued = 0;
  /** There is a second one while the first has yet to learn that its lease is lost. */
  private readonly seeders = new Set<Seeder>();
  /** What the idle hooks last said. It stands until the crawl has work again. */
  private idleAnswer: { askAgainAt: number } | 'close' | undefined;

  constructor(
    private readonly parts: EngineContext,
    private readonly work: TaskRunner,
  ) {}

  get load(): Driver['load'] {
    return { queued: this.queued, downloading: this.work.downloads.active, scraping: this.work.scraping };
  }

  async run(allowed: () => number | null): Promise<void> {
    const { alarm, closing, scheduler } = this.parts;
    const { work } = this;
    while (!closing.aborted) {
      const limit = allowed();
      const freeSlots = work.room;
      const room = Math.max(Math.min(freeSlots, limit ?? 0), 0);
      const { isIdle: wasIdle, started } = work;
      const batch = await scheduler.lease(room);
      const starving = batch.leases.length < room;
      this.start(batch);
      for (const seeder of this.seeders) seeder.consider(batch, starving);
      work.noteBatch(batch, room);

      const idle = batch.finished && wasIdle && started === work.started && allowed() !== null;
      let wait = Infinity;
      if (idle) wait = await this.onIdle();
      else if (starving) wait = batch.readyIn;
      else if (limit !== null && limit < freeSlots) wait = START_LIMIT_POLL_MS;
      await alarm.wait(wait);
      // All that ends in one turn of the event loop is answered by one call to the store.
      await nextTurn();
    }
  }

  private start(batch: LeaseBatch): void {
    const { leases, seeding, queued, finished, hasItems } = batch;
    const { crawler, feeds, outcomes } = this.parts;
    this.queued = queued;
    if (!finished) this.idleAnswer = undefined;
    outcomes.noteBatch(batch);
    if (hasItems) void this.work.start('piecemeal', () => feeds.drain());
    if (seeding) this.seed(seeding);
    if (leases.length === 0) return;
    crawler.stats.incValue('scheduler/dequeued', leases.length);
    for (const lease of leases) this.work.startLease(lease);
    if (queued === 0) crawler.signals.emit('schedulerEmpty');
  }

  private seed(lease: SeedLease): void {
    void this.work.start(lease, (task) => {
      const seeder = new Seeder(this.parts, task);
      this.seeders.add(seeder);
      return seeder.run().finally(() => this.seeders.delete(seeder));
    });
  }

  /** The crawl closes when it is found idle again after its hooks had their chance. Gives the time to wait. */
  private async onIdle(): Promise<number> {
    const { closing, crawler, scheduler, scraper, wake } = this.parts;
    if (this.idleAnswer === 'close' && scheduler.rest) {
      scheduler.rest();
      return Infinity;
    }
    if (this.idleAnswer === 'close') crawler.engine.close('finished');
    else if (this.idleAnswer && this.idleAnswer.askAgainAt > performance.now()) {
      return this.idleAnswer.askAgainAt - performance.now();
    } else {
      const ask = async (): Promise<DontCloseSpider | undefined> => {
        await this.work.start('piecemeal', (task) => unlessAborted(scraper.run(scraper.idleSources(), task), closing));
        return crawler.signals.ask('spiderIdle', DontCloseSpider, crawler.spider);
      };
      const veto = await unlessAborted(ask(), closing).catch((error: unknown) => {
        if (!(error instanceof Interrupted)) throw error;
      });
      this.idleAnswer = veto ? { askAgainAt: performance.now() + IDLE_REPEAT_MS } : 'close';
    }
    wake();
    return 0;
  }
}
