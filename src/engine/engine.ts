import { setMaxListeners } from 'node:events';
import type { Results } from '../api/components.js';
import type { CrawlerContext, DownloadOptions, EngineControl, EngineStatus, Settle } from '../api/context.js';
import { failureCauseOf, describeFailure } from '../api/describe-failure.js';
import { failCrawlOnError } from '../api/fail-on-error.js';
import { LocalQuota, type Quota } from '../api/quota.js';
import type { Opening } from '../api/scheduler/scheduler.js';
import type { SessionChange, SessionUpdate } from '../api/scheduler/session-store.js';
import { hasPageLimits } from '../api/settings/page-limits.js';
import { OutputSource } from '../api/spider.js';
import { Notifier } from '../base/async/notifier.js';
import { describeValue, Interrupted, toError, TscrapyError, UsageError } from '../base/errors/errors.js';
import { DownloadError } from '../http/errors.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { OutcomeReporter } from '../stats/outcome-reporter.js';
import type { Driver } from './driver.js';
import type { EngineContext, Stages } from './engine-context.js';
import { Loop } from './loop.js';
import { PageLimiter } from './page-limiter.js';
import { TaskRunner } from './task-runner.js';

// The engine moves requests from the crawl store (where the scheduler keeps the crawl) through the stages: the
// downloader, the spider, the pipelines and the feeds. A driver takes the requests from the queue. The `TaskRunner`
// runs each piece of work as a task, which collects the work's output and commits it to the store. An `incremental`
// task queues its output as it arrives, and an `atomic` one commits all of it at once.

/** The close reason of a crawl that has done everything but the requests of hosts that it has given up on. */
const HOST_OUTAGE = 'host_outage';

/** The parts of the engine that exist only after `open`. */
interface Runtime {
  readonly context: EngineContext;
  readonly runner: TaskRunner;
  readonly driver: Driver;
}

/**
 * Runs one crawl, and is the `crawler.engine` through which components steer it. `EngineControl` documents those
 * methods. The crawler calls `open`, `prepare`, `run` and `dispose`, in that order. The engine exists before the stages
 * do, since their components may keep a reference to it when they are built.
 */
export class Engine implements EngineControl {
  readonly outcomes: OutcomeReporter;
  /** Why the crawl is closing. The first reason stays, unless the crawl then fails. */
  reason: string | undefined;
  /** The error that ended the crawl, if it failed. */
  failure: Error | undefined;
  private phase: 'starting' | 'running' | 'closed' = 'starting';
  private isPaused = false;
  private readonly startLimits: (() => number)[] = [];
  private readonly quotas = new Map<string, Quota>();
  private startedAt: number | undefined;
  private endedAt: number | undefined;
  private runtime: Runtime | undefined;
  private readonly notifier = new Notifier();
  /** Aborted when the crawl starts to close. */
  private readonly closeController = new AbortController();
  /** Aborted when the work in flight is cancelled: by `abort`, and at the end of every crawl by `dispose`. */
  private readonly abortController = new AbortController();
  /**
   * Behind the public `signal`. A normal end does not abort it, since the store and the stats close after `dispose`
   * begins.
   */
  private readonly publicController = new AbortController();

  constructor(private readonly crawler: CrawlerContext) {
    this.outcomes = new OutcomeReporter(crawler);
    setMaxListeners(0, this.closeController.signal, this.abortController.signal, this.signal);
  }

  get signal(): AbortSignal {
    return this.publicController.signal;
  }

  get durable(): boolean {
    return this.requireRuntime().context.store.isDurable;
  }

  /**
   * Opens the crawl store. From here on components can queue and download requests. `createDriver` may return a driver
   * to use in place of the loop.
   */
  async open(stages: Stages, createDriver?: (context: EngineContext) => Driver | undefined): Promise<Opening> {
    const { crawler, outcomes, notifier, fail } = this;
    if (crawler.settings.get('SESSION_POOL_SIZE') > 0 && !stages.store.canKeepSessions) {
      throw new UsageError(
        'SESSION_POOL_SIZE cannot be used with this SCHEDULER, which is durable or shared and has no updateSession method. Add that method, or set the size to 0.',
      );
    }
    const context: EngineContext = {
      ...stages,
      crawler,
      outcomes,
      pageLimiter: hasPageLimits(crawler.settings) ? new PageLimiter(crawler, stages.store) : undefined,
      fail,
      notifier,
      wake: notifier.notify,
      closeSignal: this.closeController.signal,
      abortSignal: this.abortController.signal,
    };
    const opening = await stages.store.open(notifier.notify);
    const runner = new TaskRunner(context);
    const driver = createDriver?.(context) ?? new Loop(context, runner);
    this.runtime = { context, runner, driver };
    return opening;
  }

  /** Lets the driver get ready. Under `--workers` this starts the worker processes. */
  async prepare(): Promise<void> {
    await this.requireRuntime().driver.open?.();
  }

  /** Crawls until the crawl is finished or closed, and nothing is in flight. */
  async run(): Promise<void> {
    const { context, driver, runner } = this.requireRuntime();
    this.phase = 'running';
    this.startedAt = performance.now();
    await driver.run(() => this.startLimit()).catch(this.fail);
    await runner.finish();
    if (!this.failure) await context.feeds.drain();
    this.endedAt = performance.now();
  }

  /** Cancels the work that is left, and closes the connections and the crawl store. */
  async dispose(): Promise<void> {
    this.phase = 'closed';
    // This sets the reason only if the crawl has no other yet.
    this.close('finished');
    this.abortController.abort(new Interrupted());
    if (!this.runtime) return;
    const { context, driver, runner } = this.runtime;
    try {
      await driver.close?.();
      await runner.finish();
    } finally {
      runner.dispose();
    }
    await context.downloader.close();
    const isFinished = this.reason === 'finished' || this.reason === HOST_OUTAGE;
    await context.store.close(isFinished);
  }

  readonly fail = (thrown: unknown): void => {
    // An interruption is only the echo of a close or an abort that has already happened.
    if (thrown instanceof Interrupted) return;
    const error = toError(thrown);
    // `Crawler.run` rejects with the first failure, so later ones can only be logged.
    if (this.failure && this.failure !== thrown) this.crawler.logger.error({ err: error }, error.message);
    this.failure ??= error;
    this.reason = 'failed';
    this.abort();
  };

  crawl(request: Request): Promise<void> {
    checkIsRequest(request);
    const { context, runner } = this.requireRuntime();
    // If the caller's page may lead only to public addresses, the same rule applies to this request.
    runner.taskLocator.taskOf()?.inheritAddressGuard(request);
    return runner.start('incremental', (task) => context.scraper.injectRequest(request, task));
  }

  seed(produce: () => Results): Promise<void> {
    const { context, runner } = this.requireRuntime();
    const source = new OutputSource('engine.seed', produce);
    return runner.start('atomic', (task) => context.scraper.scrapeSeeds([source], task));
  }

  async download(request: Request, options: DownloadOptions = {}): Promise<Response> {
    checkIsRequest(request);
    return this.requireRuntime().runner.downloadDirectly(request, options);
  }

  async releaseHost(request: Request): Promise<void> {
    checkIsRequest(request);
    const { runner } = this.requireRuntime();
    const task = runner.findOpenTask(request);
    if (task?.request === request) await runner.downloads.releaseHostEarly(task);
  }

  /** @internal */
  async claimPage(request: Request): Promise<void> {
    const { context, runner } = this.requireRuntime();
    const lease = runner.findOpenTask(request)?.requestLease;
    if (lease?.request === request) await context.pageLimiter?.claim(lease);
  }

  /** @internal */
  async updateSession(index: number, change?: SessionChange): Promise<SessionUpdate> {
    // A login can outlast an aborted crawl, whose store is closed.
    this.abortController.signal.throwIfAborted();
    const { store } = this.requireRuntime().context;
    return failCrawlOnError(this.crawler, () => store.updateSession(index, change));
  }

  reportFailure(error: Error): void {
    const hasErrback = false;
    this.outcomes.requestFailed(error, hasErrback);
    const runner = this.runtime?.runner;
    const task = runner?.findOpenTask();
    const request = error instanceof DownloadError ? error.request : task?.request;
    const failure = describeFailure(request, failureCauseOf(error), error.message);
    if (task) {
      task.failures.report(failure);
    } else if (this.crawler.worker === null) {
      this.outcomes.announceFailures([{ failure }]);
    } else {
      // A worker process can send a failure to its supervisor only within a commit, so this starts a task for one.
      void runner?.start('incremental', ({ failures }) => Promise.resolve(failures.report(failure)));
    }
  }

  /** Returns the open task of `item`, or else of the calling code. `Settle` is a component's view of a task. */
  currentSettle(item?: object): Settle | undefined {
    return this.runtime?.runner.findOpenTask(item);
  }

  pause(): void {
    this.isPaused = true;
  }

  unpause(): void {
    this.isPaused = false;
    this.notifier.notify();
  }

  limitStarts(allowed: () => number): void {
    this.startLimits.push(allowed);
  }

  quota(reason: string, size: number): Quota {
    const existing = this.quotas.get(reason);
    if (existing) return existing;
    const { store } = this.requireRuntime().context;
    const quota = store.sharedQuota(reason, size) ?? new LocalQuota(size, () => this.close(reason));
    this.quotas.set(reason, quota);
    return quota;
  }

  close(reason = 'cancelled'): void {
    const hasLeftRequests = reason === 'finished' && this.outcomes.hasUnsentRequests;
    this.reason ??= hasLeftRequests ? HOST_OUTAGE : reason;
    // A driver may call this on each of its rounds, and would never sleep if each call woke it again.
    if (this.closeController.signal.aborted) return;
    this.closeController.abort(new Interrupted());
    this.notifier.notify();
  }

  abort(reason?: string): void {
    this.close(reason);
    this.abortController.abort(new Interrupted());
    this.publicController.abort(new Interrupted());
    this.notifier.notify();
  }

  status(): EngineStatus {
    const { responses, succeeded, failed, items, errors, drops } = this.outcomes;
    const store = this.runtime?.context.store;
    const deadLetters = store?.deadLetterStore.deadLetters ?? { failed: 0, setAside: 0 };
    const load = this.runtime?.driver.load ?? { queued: 0, downloading: 0, scraping: 0 };
    return {
      state: this.state(),
      reason: this.reason,
      elapsedSeconds: this.elapsedSeconds(),
      ...load,
      responses,
      succeeded,
      failed,
      items,
      errors,
      drops: Object.fromEntries(drops),
      // Dead letters are failed work that is kept for a retry. `setAside` counts the requests that cannot be run.
      deadLetters: store?.isDurable ? deadLetters.failed + deadLetters.setAside : 0,
      incomplete: this.outcomes.hasUnsentRequests || deadLetters.setAside > 0,
    };
  }

  private state(): EngineStatus['state'] {
    if (this.phase !== 'running') return this.phase;
    if (this.reason !== undefined) return 'closing';
    return this.isPaused ? 'paused' : 'running';
  }

  private elapsedSeconds(): number {
    if (this.startedAt === undefined) return 0;
    const endedAt = this.endedAt ?? performance.now();
    return (endedAt - this.startedAt) / 1000;
  }

  /** Returns the lowest of the components' limits, which is `Infinity` if there is none, or `null` while paused. */
  private startLimit(): number | null {
    if (this.isPaused) return null;
    return Math.min(...this.startLimits.map((allowed) => allowed()));
  }

  private requireRuntime(): Runtime {
    if (this.phase === 'closed') throw new TscrapyError('The crawl has ended, and takes no more requests.');
    if (this.runtime) return this.runtime;
    throw new TscrapyError('The engine takes requests from openSpider on, not while components are being built.');
  }
}

function checkIsRequest(value: unknown): void {
  if (value instanceof Request) return;
  throw new TscrapyError(`The engine takes a Request of tscrapy's, not ${describeValue(value)}.`);
}
