import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Lease, LeaseBatch, SeedLease } from '../../api/scheduler/request-queue.js';
import { TscrapyError, UsageError } from '../../base/errors/errors.js';
import { START_LIMIT_POLL_MS, type Driver } from '../../engine/driver.js';
import type { EngineContext } from '../../engine/engine-context.js';
import { Serializer } from '../../scheduler/serializer.js';
import { storeState } from '../../scheduler/sqlite/spider-state.js';
import { buildCollector, buildScheduler } from '../assembly.js';
import type { Crawler } from '../crawler.js';
import type { Role } from '../role.js';
import { Leaving, STORE_NAME } from './protocol.js';
import { WorkerProcess } from './worker-process.js';

/** The workers of a crawl: how many, the file that each runs, and what it is told of the command. */
export interface Crew {
  readonly size: number;
  readonly program: string;
  readonly command: unknown;
}

/** The crawl ends when a worker and its replacements have ended this often in a row with nothing done. */
const MOST_FRUITLESS = 3;
/** After an abort, workers get this long to commit before the feeds close, and this long to close their components. */
const LAST_COMMIT_MS = 100;
const GRACE_MS = 10_000;
const NO_WORK: LeaseBatch = { leases: [], readyIn: Infinity, queued: 0, queuedSeeds: 0, finished: false };

/** The role of a process that keeps the store, the feeds and the stats, and leaves the spider to workers. */
export function supervising(crew: Crew): Role {
  return {
    worker: null,
    collector: buildCollector,
    // A worker's death must lose nothing, which the memory store cannot promise.
    scheduler: (crawler) => buildScheduler(crawler, { temporaryJob: true }),
    driver: (crawler, parts) => new Supervisor(crawler, parts, crew),
  };
}

/** Deals the queue's requests to the workers, and replaces those that end early. */
class Supervisor implements Driver {
  private readonly workers = new Set<WorkerProcess>();
  private readonly packer: Serializer;
  private last = NO_WORK;
  private commitsAreOver = false;

  constructor(
    private readonly crawler: Crawler,
    private readonly parts: EngineContext,
    private readonly crew: Crew,
  ) {
    this.packer = new Serializer(crawler, STORE_NAME);
  }

  /** A request counts as downloading until its settle, so that a limit on pages cannot be passed between reports. */
  get load(): Driver['load'] {
    const load = { queued: this.last.queued, downloading: 0, scraping: 0 };
    for (const { account, status } of this.workers) {
      load.scraping += Math.min(status?.scraping ?? 0, account.requests);
      load.downloading += account.requests;
    }
    return load;
  }

  async open(): Promise<void> {
    const { alarm, aborted, closing } = this.parts;
    this.crawler.cookies.watch((changes, source) => {
      for (const worker of this.workers) if (worker !== source) worker.tell({ kind: 'cookies', changes });
    });
    if (closing.aborted) return;
    closing.addEventListener('abort', () => this.order('close'));
    aborted.addEventListener('abort', () => {
      this.order('abort');
      setTimeout(() => {
        this.commitsAreOver = true;
        return alarm.notify();
      }, LAST_COMMIT_MS).unref();
    });
    for (let number = 1; number <= this.crew.size; number++) this.hire(number, 0);
    while (!closing.aborted && ![...this.workers].every(({ hand }) => hand.ready)) await alarm.wait();
    // The failure keeps the feeds from being started, and so from being overwritten.
    if (this.crawler.engine.status().reason === 'failed') aborted.throwIfAborted();
  }

  /** The feeds close after it, and in an aborted crawl they must not wait for a worker that is stuck. */
  async run(allowed: () => number | null): Promise<void> {
    await this.serve(allowed, () => this.commitsAreOver).catch(this.parts.fail);
    await Promise.all(Array.from(this.workers, ({ account }) => account.close(false)));
  }

  close(): Promise<void> {
    return this.serve(() => 0);
  }

  private async serve(allowed: () => number | null, isOver = (): boolean => false): Promise<void> {
    const { alarm, closing } = this.parts;
    while (this.workers.size > 0 && !isOver()) {
      this.followClosing();
      const asking = [...this.workers].filter(({ hand }) => hand.asking);
      const wait = closing.aborted ? Infinity : await this.deal(allowed() ?? 0);
      for (const worker of this.workers) {
        if (asking.includes(worker)) worker.hand.answer(this.last);
        else if (worker.hand.hasNews(this.last)) worker.tell({ kind: 'wake' });
      }
      const allRest = [...this.workers].every(({ hand }) => hand.resting);
      if (this.last.finished && allRest && this.workers.size > 0) this.crawler.engine.close('finished');
      await alarm.wait(wait);
      await nextTurn();
    }
  }

  /** Gives the milliseconds after which the store may have more. */
  private async deal(allowed: number): Promise<number> {
    const { feeds, outcomes, scheduler, fail } = this.parts;
    const wanted = [...this.workers].reduce((sum, { hand }) => sum + hand.wanted, 0);
    const limit = Math.max(Math.min(wanted, allowed), 0);
    const batch = (this.last = await scheduler.lease(limit));
    outcomes.noteBatch(batch);
    if (batch.hasItems) feeds.drain().then(this.parts.wake, fail);
    await Promise.all([...batch.leases, ...(batch.seeding ? [batch.seeding] : [])].map((lease) => this.place(lease)));
    if (batch.leases.length < limit) return batch.readyIn;
    return allowed < wanted ? START_LIMIT_POLL_MS : Infinity;
  }

  /** With the worker that has the fewest. None may want it any longer. */
  private async place(lease: Lease | SeedLease): Promise<void> {
    const takers = [...this.workers].filter(({ hand }) => (lease.request ? hand.wanted > 0 : hand.ready));
    const [taker] = takers.sort((a, b) => a.account.requests - b.account.requests);
    if (taker) taker.hand.deal(lease);
    else await (lease.request ? this.parts.scheduler.giveBack(lease) : this.parts.scheduler.bury?.(lease));
  }

  /** A spider or a component that closes its worker's engine closes the crawl. */
  private followClosing(): void {
    for (const { status, hand } of this.workers) {
      if (status?.reason === undefined) continue;
      hand.fold().catch(this.parts.fail);
      if (!isLeaving(status.reason) && status.reason !== 'failed') this.crawler.engine.close(status.reason);
    }
  }

  private order(kind: 'close' | 'abort'): void {
    const { reason } = this.crawler.engine.status();
    for (const worker of this.workers) {
      worker.tell({ kind, reason });
      if (kind === 'abort') setTimeout(() => worker.kill(), GRACE_MS).unref();
    }
  }

  /** `fruitless` counts its forerunners that ended with nothing done. */
  private hire(number: number, fruitless: number): void {
    const { crawler, parts, crew } = this;
    const { durable, shared = false, effectKinds = [] } = parts.scheduler;
    const store = { durable, shared, effectKinds, tracksHealth: 'updateHealth' in parts.scheduler };
    const state = crawler.settings.get('JOBDIR') === null ? undefined : storeState(crawler.spider.state);
    const briefing = { number, command: crew.command, midway: this.last !== NO_WORK, state, ...store };
    const worker = new WorkerProcess(crawler, parts, this.packer, crew.program, briefing);
    this.workers.add(worker);
    void worker.gone
      .then((how) => this.seeOff(worker, how, number, fruitless))
      .catch(parts.fail)
      .finally(() => {
        this.workers.delete(worker);
        return parts.wake();
      });
  }

  private async seeOff(worker: WorkerProcess, how: string, number: number, earlier: number): Promise<void> {
    const { engine, logger, stats } = this.crawler;
    const { aborted, closing, outcomes, scheduler } = this.parts;
    const { account, ending, hand, status } = worker;
    this.followClosing();
    await hand.fold();
    // The store sets a request aside when it has cost three workers, so deaths over requests come to an end.
    const isBlamed = !ending && account.requests > 0 && scheduler.bury !== undefined;
    await account.close(!ending);
    if (ending?.failure) {
      const { message, frames, isUsage } = ending.failure;
      throw Object.assign(new (isUsage ? UsageError : TscrapyError)(message), { stack: frames });
    }
    if (ending?.firstFailure) outcomes.firstFailure ??= new TscrapyError(ending.firstFailure);
    outcomes.errors += ending?.strays ?? 0;
    // A terminal's Ctrl-C ends a worker that has not come far enough to ignore it.
    if (closing.aborted && !status) return;
    if (!ending) stats.incValue('workers/died');
    if (!ending && closing.aborted && !aborted.aborted && status?.state !== 'starting') {
      outcomes.errors += 1;
      logger.error(
        `Worker ${number} died (${how}) while closing, so its pipelines and closed() may not have finished.`,
      );
    } else if (!ending) logger.warn(`Worker ${number} died (${how}). Its requests are queued again.`);
    if (closing.aborted) return;

    const fruitless = account.productive || isBlamed ? 0 : earlier + 1;
    if (fruitless < MOST_FRUITLESS) {
      stats.incValue('workers/replaced');
      this.hire(number, fruitless);
    } else if (status?.reason === Leaving.memory) engine.close(Leaving.memory);
    else throw new TscrapyError(`Worker ${number} ended ${fruitless} times in a row with no request done (${how}).`);
  }
}

const isLeaving = (reason: string): boolean => Object.values<string>(Leaving).includes(reason);
