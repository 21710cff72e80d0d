import { setMaxListeners } from 'node:events';
import type { Results } from '../api/components.js';
import type { CrawlerContext, DownloadOptions, EngineControl, EngineStatus, Settle } from '../api/context.js';
import { causeOf, describeFailure } from '../api/describe-failure.js';
import { LocalQuota, type Quota } from '../api/quota.js';
import type { Opening } from '../api/scheduler/scheduler.js';
import { Delegation } from '../api/spider.js';
import { Notifier } from '../base/async/notifier.js';
import { describeValue, Interrupted, toError, TscrapyError } from '../base/errors/errors.js';
import { DownloadError } from '../http/errors.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { Outcomes } from '../stats/outcomes.js';
import type { Driver } from './driver.js';
import type { EngineContext, Stages } from './engine-context.js';
import { Loop } from './loop.js';
import { TaskRunner } from './task-runner.js';

/** The reason for which a crawl closes when it has done all but the requests of hosts that it has given up on. */
const HOST_OUTAGE = 'host_outage';

/** Runs one crawl, and is what components hold to steer it. It exists before its stages, which need it to be built. */
export class Engine implements EngineControl {
  readonly outcomes: Outcomes;
  /** Why the crawl is closing. The first reason given stays. */
  reason: string | undefined;
  /** What ended the crawl, if it failed. */
  failure: Error | undefined;
  private phase: 'starting' | 'running' | 'closed' = 'starting';
  private paused = false;
  private readonly startLimits: (() => number)[] = [];
  private readonly quotas = new Map<string, Quota>();
  private began: number | undefined;
  private ended: number | undefined;
  private machinery: { parts: EngineContext; work: TaskRunner; driver: Driver } | undefined;
  private readonly alarm = new Notifier();
  private readonly closing = new AbortController();
  private readonly aborted = new AbortController();
  /** Unlike `aborted`, it stays quiet through an orderly end, while the store and the stats still close. */
  private readonly givenUp = new AbortController();

  constructor(private readonly crawler: CrawlerContext) {
    this.outcomes = new Outcomes(crawler);
    setMaxListeners(0, this.closing.signal, this.aborted.signal, this.signal);
  }

  get signal(): AbortSignal {
    return this.givenUp.signal;
  }

  get durable(): boolean {
    return this.opened().parts.scheduler.durable;
  }

  /** Opens the store. From here on components can queue and download. */
  async open(stages: Stages, driverFor?: (parts: EngineContext) => Driver | undefined): Promise<Opening> {
    const { crawler, outcomes, alarm, fail } = this;
    const parts = {
      ...stages,
      crawler,
      outcomes,
      fail,
      alarm,
      wake: alarm.notify,
      closing: this.closing.signal,
      aborted: this.aborted.signal,
    };
    const opening = await stages.scheduler.open(alarm.notify);
    const work = new TaskRunner(parts);
    this.machinery = { parts, work, driver: driverFor?.(parts) ?? new Loop(parts, work) };
    return opening;
  }

  async prepare(): Promise<void> {
    await this.opened().driver.open?.();
  }

  /** Crawls until the crawl is finished or closed, and nothing is in flight. */
  async run(): Promise<void> {
    const { driver, work, parts } = this.opened();
    this.phase = 'running';
    this.began = performance.now();
    await driver
      .run(() => (this.paused ? null : Math.min(...this.startLimits.map((allowed) => allowed()))))
      .catch(this.fail);
    await work.finish();
    if (!this.failure) await parts.feeds.drain();
    this.ended = performance.now();
  }

  /** Cancels what is left and closes the store and the connections. */
  async dispose(): Promise<void> {
    this.phase = 'closed';
    this.close('finished');
    this.aborted.abort(new Interrupted());
    if (!this.machinery) return;
    const { driver, parts, work } = this.machinery;
    try {
      await driver.close?.();
      await work.finish();
    } finally {
      work.dispose();
    }
    await parts.downloader.close();
    await parts.scheduler.close(this.reason === 'finished' || this.reason === HOST_OUTAGE);
  }

  readonly fail = (error: unknown): void => {
    if (error instanceof Interrupted) return;
    if (this.failure && this.failure !== error) {
      this.crawler.logger.error({ err: toError(error) }, toError(error).message);
    }
    this.failure ??= toError(error);
    this.reason = 'failed';
    this.abort();
  };

  crawl(request: Request): Promise<void> {
    const { work, parts } = this.opened(request);
    work.context.taskOf()?.bequeath(request);
    return work.start('piecemeal', (task) => parts.scraper.inject(request, task));
  }

  seed(produce: () => Results): Promise<void> {
    const { work, parts } = this.opened();
    return work.start('whole', (task) => parts.scraper.run([new Delegation('engine.seed', produce)], task));
  }

  async download(request: Request, options: DownloadOptions = {}): Promise<Response> {
    return this.opened(request).work.download(request, options);
  }

  async releaseHost(request: Request): Promise<void> {
    const { work } = this.opened(request);
    const task = work.openTask(request);
    if (task?.request === request) await work.downloads.releaseEarly(task);
  }

  reportFailure(error: Error): void {
    this.outcomes.requestFailed(error, false);
    const task = this.machinery?.work.openTask();
    const request = error instanceof DownloadError ? error.request : task?.request;
    const failure = describeFailure(request, causeOf(error), error.message);
    if (task) return task.failures.report(failure);
    if (this.crawler.worker === null) return this.outcomes.failuresCommitted([{ failure }]);
    // Only a commit takes a worker's failure to its supervisor.
    void this.machinery?.work.start('piecemeal', ({ failures }) => Promise.resolve(failures.report(failure)));
  }

  currentSettle(item?: object): Settle | undefined {
    return this.machinery?.work.openTask(item);
  }

  pause(): void {
    this.paused = true;
  }

  unpause(): void {
    this.paused = false;
    this.alarm.notify();
  }

  limitStarts(allowed: () => number): void {
    this.startLimits.push(allowed);
  }

  quota(reason: string, size: number): Quota {
    const quota =
      this.quotas.get(reason) ??
      this.opened().parts.scheduler.quota?.(reason, size) ??
      new LocalQuota(size, () => this.close(reason));
    this.quotas.set(reason, quota);
    return quota;
  }

  close(reason = 'cancelled'): void {
    this.reason ??= reason === 'finished' && this.outcomes.hasUnsentRequests ? HOST_OUTAGE : reason;
    // A driver may close on every turn, and would never sleep if each time rang its alarm.
    if (this.closing.signal.aborted) return;
    this.closing.abort(new Interrupted());
    this.alarm.notify();
  }

  abort(reason?: string): void {
    this.close(reason);
    this.aborted.abort(new Interrupted());
    this.givenUp.abort(new Interrupted());
    this.alarm.notify();
  }

  status(): EngineStatus {
    const { responses, succeeded, failed, items, errors, drops } = this.outcomes;
    const running = this.reason !== undefined ? 'closing' : this.paused ? 'paused' : 'running';
    const { failed: failedLetters = 0, setAside = 0 } = this.machinery?.parts.scheduler.deadLetters ?? {};
    return {
      state: this.phase === 'running' ? running : this.phase,
      reason: this.reason,
      elapsedSeconds: this.began === undefined ? 0 : ((this.ended ?? performance.now()) - this.began) / 1000,
      ...(this.machinery?.driver.load ?? { queued: 0, downloading: 0, scraping: 0 }),
      responses,
      succeeded,
      failed,
      items,
      errors,
      drops: Object.fromEntries(drops),
      deadLetters: this.machinery?.parts.scheduler.durable ? failedLetters + setAside : 0,
      incomplete: this.outcomes.hasUnsentRequests || setAside > 0,
    };
  }

  private opened(...requests: unknown[]): NonNullable<Engine['machinery']> {
    for (const request of requests) {
      if (!(request instanceof Request)) {
        throw new TscrapyError(`The engine takes a Request of tscrapy's, not ${describeValue(request)}.`);
      }
    }
    if (this.phase === 'closed') throw new TscrapyError('The crawl has ended, and takes no more requests.');
    if (this.machinery) return this.machinery;
    throw new TscrapyError('The engine takes requests from openSpider on, not while components are being built.');
  }
}
