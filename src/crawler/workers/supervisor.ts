// Under `--workers` the command's own process is the supervisor. It keeps the crawl store, the feeds and the stats, and
// starts worker processes that run the spider. In each round it takes as many requests from the queue as the workers
// want (as leases), assigns them, and replies to the workers that are waiting. protocol.ts describes the messages.
//
// The crawl store is the scheduler's state. A lease is a request that its queue has lent, and that stays the queue's
// until the request's output is committed. One lease has no request: the `SeedLease`, which tells one worker to run the
// spider's start requests. For each worker process, `demand` records how many leases it wants and which are assigned to
// it but not yet sent, and `connection` records all that it holds of the store.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Lease, LeaseBatch, SeedLease } from '../../api/scheduler/request-queue.js';
import { TscrapyError, UsageError } from '../../base/errors/errors.js';
import { START_LIMIT_POLL_MS, type Driver, type DriverLoad, type StartLimit } from '../../engine/driver.js';
import type { EngineContext } from '../../engine/engine-context.js';
import { Serializer } from '../../scheduler/serializer.js';
import { storeState } from '../../scheduler/sqlite/spider-state.js';
import { buildScheduler, buildStatsCollector } from '../assembly.js';
import type { Crawler } from '../crawler.js';
import type { ProcessRole } from '../role.js';
import { RestartReason, STORE_NAME, type InitMessage, type ExitInfo } from './protocol.js';
import { WorkerProcess } from './worker-process.js';

/** Describes the worker processes to start. */
export interface PoolOptions {
  readonly size: number;
  /** The path of the script that each process runs. */
  readonly program: string;
  /** What that script needs to know about the command line. It is sent to each process. */
  readonly command: unknown;
}

/**
 * The crawl ends when a worker and its replacements have exited this often in a row without committing or queueing a
 * request.
 */
const MAX_EXITS_WITHOUT_PROGRESS = 3;
/** After an abort, the workers get this long for their last commits before the feeds close. */
const LAST_COMMIT_MS = 100;
/** After an abort, the workers get this long to close their components before they are killed. */
const KILL_AFTER_MS = 10_000;
/** Stands for the queue's state until the queue is first asked. */
const NO_BATCH_YET: LeaseBatch = { leases: [], readyIn: Infinity, queued: 0, queuedSeeds: 0, finished: false };

/** Returns the role that makes a `Crawler` the supervisor of a pool of worker processes. */
export function supervisorRole(pool: PoolOptions): ProcessRole {
  return {
    workerNumber: null,
    createStatsCollector: buildStatsCollector,
    // The in-memory scheduler commits output as it arrives, so it could not undo the partial work of a crashed worker.
    createScheduler: (crawler) => buildScheduler(crawler, { avoidMemory: true }),
    createDriver: (crawler, context) => new Supervisor(crawler, context, pool),
  };
}

/** Assigns the queue's requests to the worker processes, and replaces those that exit early. */
class Supervisor implements Driver {
  private readonly workers = new Set<WorkerProcess>();
  private readonly serializer: Serializer;
  private lastBatch = NO_BATCH_YET;
  private isPastLastCommit = false;

  constructor(
    private readonly crawler: Crawler,
    private readonly context: EngineContext,
    private readonly pool: PoolOptions,
  ) {
    this.serializer = new Serializer(crawler, STORE_NAME);
  }

  /**
   * Counts every leased request as downloading, even if it also counts as scraping. A page limit adds this count to the
   * responses so far. The workers report those only at intervals, so a lower count would let too many start.
   */
  get load(): DriverLoad {
    const load = { queued: this.lastBatch.queued, downloading: 0, scraping: 0 };
    for (const { connection, status } of this.workers) {
      load.scraping += Math.min(status?.scraping ?? 0, connection.requestCount);
      load.downloading += connection.requestCount;
    }
    return load;
  }

  /** Starts the worker processes, and waits until each has opened its spider. */
  async open(): Promise<void> {
    const { notifier, abortSignal, closeSignal } = this.context;
    this.crawler.cookies.watch((changes, source) => {
      for (const worker of this.workers) {
        if (worker !== source) worker.send({ kind: 'cookies', changes });
      }
    });
    if (closeSignal.aborted) return;
    closeSignal.addEventListener('abort', () => this.orderWorkers('close'));
    abortSignal.addEventListener('abort', () => this.onAbort());

    for (let workerNumber = 1; workerNumber <= this.pool.size; workerNumber++) this.spawn(workerNumber, 0);
    const areAllReady = (): boolean => [...this.workers].every(({ demand }) => demand.isReady);
    while (!closeSignal.aborted && !areAllReady()) await notifier.wait();
    // The crawl fails here if a worker could not open its spider. Throwing keeps the feeds from being started, and so
    // from overwriting their files.
    if (this.crawler.engine.status().reason === 'failed') abortSignal.throwIfAborted();
  }

  /** The feeds close when this returns, so after an abort it does not wait for a worker that is stuck. */
  async run(startLimit: StartLimit): Promise<void> {
    await this.serveWorkers(startLimit, () => this.isPastLastCommit).catch(this.context.fail);
    // The requests of any worker that is left return to the queue, with no crash counted against them.
    const hasCrashed = false;
    await Promise.all(Array.from(this.workers, ({ connection }) => connection.close(hasCrashed)));
  }

  /** Waits for the remaining workers to exit, and assigns them nothing meanwhile. */
  close(): Promise<void> {
    return this.serveWorkers(() => 0);
  }

  private async serveWorkers(startLimit: StartLimit, shouldStop = (): boolean => false): Promise<void> {
    const { notifier, closeSignal } = this.context;
    while (this.workers.size > 0 && !shouldStop()) {
      this.handleClosingWorkers();
      // A worker that asks during the call to the queue is answered in the next round, with a fresh state.
      const waitingWorkers = [...this.workers].filter(({ demand }) => demand.isAwaitingReply);
      // `startLimit` returns `null` while the crawl is paused, and `Infinity` if there is no limit.
      const waitMs = closeSignal.aborted ? Infinity : await this.leaseAndAssign(startLimit() ?? 0);
      for (const worker of this.workers) {
        // A worker that is not asking is woken, once, if it has leases to collect or the queue has changed.
        if (waitingWorkers.includes(worker)) worker.demand.reply(this.lastBatch);
        else if (worker.demand.claimWakeUp(this.lastBatch)) worker.send({ kind: 'wake' });
      }
      const areAllIdle = this.workers.size > 0 && [...this.workers].every(({ demand }) => demand.isIdle);
      if (this.lastBatch.finished && areAllIdle) this.crawler.engine.close('finished');
      await notifier.wait(waitMs);
      await nextTurn();
    }
  }

  /** Leases up to `allowed` requests and assigns them. Returns the milliseconds after which the queue may have more. */
  private async leaseAndAssign(allowed: number): Promise<number> {
    const { feeds, outcomes, store, fail, wake } = this.context;
    const wanted = [...this.workers].reduce((sum, { demand }) => sum + demand.wanted, 0);
    const limit = Math.max(Math.min(wanted, allowed), 0);
    const batch = await store.queue.lease(limit);
    this.lastBatch = batch;
    outcomes.recordLeaseBatch(batch);
    // The store has committed items from elsewhere, such as an earlier run. `drain` writes them to the feeds.
    if (batch.hasItems) feeds.drain().then(wake, fail);

    const leases = batch.seeding ? [...batch.leases, batch.seeding] : batch.leases;
    await Promise.all(leases.map((lease) => this.assign(lease)));
    // The queue had too few requests that are ready, and says when it will have the next.
    if (batch.leases.length < limit) return batch.readyIn;
    // Nothing signals that a start limit has risen, so it is polled. Workers that want more wake this loop themselves.
    return allowed < wanted ? START_LIMIT_POLL_MS : Infinity;
  }

  /**
   * Assigns a lease to the least busy worker that can take it. If none can any longer, a request returns to the queue.
   * The lease of the start requests is returned with `bury`, the only call that takes one, which makes the store offer
   * it again.
   */
  private async assign(lease: Lease | SeedLease): Promise<void> {
    const { store } = this.context;
    const candidates = [...this.workers].filter(({ demand }) => (lease.request ? demand.wanted > 0 : demand.isReady));
    const [leastBusy] = candidates.sort((a, b) => a.connection.requestCount - b.connection.requestCount);
    if (leastBusy) leastBusy.demand.assign(lease);
    else if (lease.request) await store.queue.giveBack(lease);
    else await store.deadLetterStore.bury(lease);
  }

  /** Stops assigning to workers that are closing. If a spider or a component has closed one, the whole crawl closes. */
  private handleClosingWorkers(): void {
    for (const { status, demand } of this.workers) {
      if (status?.reason === undefined) continue;
      // This assigns the worker nothing more, and returns the leases that it has not been sent to the queue.
      demand.drain().catch(this.context.fail);
      // A worker that has failed sends its error when it exits, which then fails the crawl.
      // A worker that closes for its memory limit or for a SIGTERM is only replaced.
      if (!isRestartReason(status.reason) && status.reason !== 'failed') this.crawler.engine.close(status.reason);
    }
  }

  private onAbort(): void {
    this.orderWorkers('abort');
    for (const worker of this.workers) setTimeout(() => worker.kill(), KILL_AFTER_MS).unref();
    setTimeout(() => {
      this.isPastLastCommit = true;
      this.context.wake();
    }, LAST_COMMIT_MS).unref();
  }

  private orderWorkers(kind: 'close' | 'abort'): void {
    const { reason } = this.crawler.engine.status();
    for (const worker of this.workers) worker.send({ kind, reason });
  }

  /** `exitsWithoutProgress` counts the earlier workers of this number that exited in a row without doing a request. */
  private spawn(workerNumber: number, exitsWithoutProgress: number): void {
    const { crawler, context, serializer, pool } = this;
    const worker = new WorkerProcess(crawler, context, serializer, pool.program, this.createInitMessage(workerNumber));
    this.workers.add(worker);
    void worker.exited
      .then((exitStatus) => this.onExit(worker, exitStatus, workerNumber, exitsWithoutProgress))
      .catch(context.fail)
      .finally(() => {
        this.workers.delete(worker);
        context.wake();
      });
  }

  private createInitMessage(workerNumber: number): InitMessage {
    const { settings, spider } = this.crawler;
    const { isDurable, isShared, tracksHealth, effectKinds } = this.context.store;
    return {
      workerNumber,
      command: this.pool.command,
      isCrawlUnderWay: this.lastBatch !== NO_BATCH_YET,
      store: { durable: isDurable, shared: isShared, tracksHealth, effectKinds },
      spiderState: settings.get('JOBDIR') === null ? undefined : storeState(spider.state),
    };
  }

  /** Returns an exited worker's requests to the queue, and replaces the worker unless the crawl is closing. */
  private async onExit(
    worker: WorkerProcess,
    exitStatus: string,
    workerNumber: number,
    earlierExitsWithoutProgress: number,
  ): Promise<void> {
    const { engine, stats } = this.crawler;
    const { closeSignal, store } = this.context;
    const { connection, demand, exitInfo, status } = worker;
    // A worker that ends in order sends `exitInfo` last. `exitStatus` is the exit code or signal, in words.
    const hasCrashed = exitInfo === undefined;
    this.handleClosingWorkers();
    await demand.drain();
    // After three crashes the store takes a request out of the queue (dead-letters it), so a crash that it counts
    // against requests is progress too.
    const isCountedAgainstRequests = hasCrashed && connection.requestCount > 0 && store.countsCrashes;
    await connection.close(hasCrashed);

    if (exitInfo) this.applyExitInfo(exitInfo);
    else this.reportCrash(worker, exitStatus, workerNumber);
    if (closeSignal.aborted) return;

    const hasMadeProgress = connection.hasMadeProgress || isCountedAgainstRequests;
    const exits = hasMadeProgress ? 0 : earlierExitsWithoutProgress + 1;
    if (exits < MAX_EXITS_WITHOUT_PROGRESS) {
      stats.incValue('workers/replaced');
      this.spawn(workerNumber, exits);
    } else if (status?.reason === RestartReason.memory) {
      engine.close(RestartReason.memory);
    } else {
      throw new TscrapyError(
        `Worker ${workerNumber} ended ${exits} times in a row with no request done (${exitStatus}).`,
      );
    }
  }

  /** Adds a worker's last counts to the crawl's. If the worker's run has failed, this throws its error. */
  private applyExitInfo({ failure, firstFailure, unhandledErrors }: ExitInfo): void {
    const { outcomes } = this.context;
    if (failure) {
      const error = failure.isUsageError ? new UsageError(failure.message) : new TscrapyError(failure.message);
      // These are the frames of the user's code in the worker. The supervisor's own stack would say nothing.
      error.stack = failure.frames;
      throw error;
    }
    if (firstFailure) outcomes.firstFailure ??= new TscrapyError(firstFailure);
    outcomes.errors += unhandledErrors;
  }

  private reportCrash({ status }: WorkerProcess, exitStatus: string, workerNumber: number): void {
    const { logger, stats } = this.crawler;
    const { abortSignal, closeSignal, outcomes } = this.context;
    // A terminal's Ctrl-C also kills a worker that has only just started and does not ignore SIGINT yet. That is no
    // crash.
    if (closeSignal.aborted && !status) return;
    stats.incValue('workers/died');
    const wasClosing = closeSignal.aborted && !abortSignal.aborted && status?.state !== 'starting';
    if (!wasClosing) {
      logger.warn(`Worker ${workerNumber} died (${exitStatus}). Its requests are queued again.`);
      return;
    }
    outcomes.errors += 1;
    logger.error(
      `Worker ${workerNumber} died (${exitStatus}) while closing, so its pipelines and closed() may not have finished.`,
    );
  }
}

function isRestartReason(reason: string): boolean {
  return Object.values<string>(RestartReason).includes(reason);
}
