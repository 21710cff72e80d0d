import type { DownloadOptions } from '../api/context.js';
import { isDeferredItem } from '../api/scheduler/deferred-item.js';
import type { Lease, LeaseBatch } from '../api/scheduler/request-queue.js';
import { unlessAborted } from '../base/async/abortable.js';
import { CloseSpider, Interrupted } from '../base/errors/errors.js';
import { DownloadError, IgnoreRequest, StopDownload } from '../http/errors.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Attempt } from './attempt.js';
import { DownloadLimiter } from './download-limiter.js';
import type { EngineContext } from './engine-context.js';
import { PipelineFlusher } from './task/pipeline-flusher.js';
import { StallWarnings } from './task/stall-warnings.js';
import { TaskLocator } from './task/task-locator.js';
import { Task, type TaskOrigin } from './task/task.js';

// A `Task` collects the requests, items and failures that one piece of work produces. It ends in one of two ways:
// `settle` commits its output to the crawl store, and `abandon` returns its request to the queue. Throwing
// `Interrupted` causes the second. A pipeline can make a commit wait for a promise (a "join"), such as that of a batch
// of rows that it has not written yet.

const STALL_CHECK_INTERVAL_MS = 100;

/**
 * Runs and tracks all work in flight. For each request that the queue has lent (a lease), it runs a task that downloads
 * the request, scrapes the result and commits the output. It also runs the work that components start through
 * `engine.crawl`, `engine.seed` and `engine.download`.
 */
export class TaskRunner {
  readonly taskLocator = new TaskLocator(() => this.runningTasks());
  readonly downloads: DownloadLimiter;
  /** How many tasks and direct downloads have ever started. The main loop compares it to notice short-lived work. */
  startedCount = 0;
  /** How many tasks are in the spider, in the pipelines, or waiting for their items to be written. */
  scrapingCount = 0;
  private finishedCount = 0;
  /** The size of the response bodies that are being scraped. */
  private scrapingBytes = 0;
  /** Whether a host's delay is all that keeps the next request from starting. */
  private isWaitingForDelay = false;
  /** All work in flight, each with its task. A direct download has no task of its own. */
  private readonly running = new Map<Promise<unknown>, Task | undefined>();
  private readonly flusher: PipelineFlusher;
  private readonly stallWarnings: StallWarnings;
  private readonly stallTimer: NodeJS.Timeout;

  constructor(private readonly context: EngineContext) {
    this.downloads = new DownloadLimiter(context, this.taskLocator);
    this.flusher = new PipelineFlusher(context);
    this.stallWarnings = new StallWarnings(context.crawler);
    // The timer also keeps the process alive while a closing crawl waits for code that hangs.
    this.stallTimer = setInterval(() => this.checkForStalls(), STALL_CHECK_INTERVAL_MS);
  }

  get isIdle(): boolean {
    return this.running.size === 0;
  }

  /** How many more leases can start now. It is 0 while the spider and the pipelines have too large a backlog. */
  get freeCapacity(): number {
    const { settings } = this.context.crawler;
    const hasBacklog =
      this.scrapingCount >= settings.get('SCRAPER_SLOT_MAX_ACTIVE_COUNT') ||
      this.scrapingBytes >= settings.get('SCRAPER_SLOT_MAX_ACTIVE_SIZE');
    return hasBacklog ? 0 : this.downloads.freeCapacity;
  }

  /** Returns the task of a request or an item, or else the task that the calling code runs for, unless it has ended. */
  findOpenTask(requestOrItem?: object): Task | undefined {
    const task = this.taskLocator.taskOf(requestOrItem);
    return task?.hasEnded ? undefined : task;
  }

  startLease(lease: Lease): void {
    void this.start(lease, (task) => this.runLease(lease, task));
  }

  /**
   * Runs `body` in a new task, and commits what it has produced. The promise never rejects: an error fails the crawl.
   */
  start(origin: TaskOrigin, body: (task: Task) => Promise<void>): Promise<void> {
    const task = new Task(this.context, origin, this.taskLocator, this.flusher);
    const run = async (): Promise<void> => {
      try {
        await body(task);
        await task.settle();
      } catch (error) {
        // `fail` ignores an `Interrupted`, which only returns the request to the queue.
        this.context.fail(error);
        await task.abandon().catch(this.context.fail);
      }
    };
    return this.track(this.taskLocator.run({ task }, run), task);
  }

  downloadDirectly(request: Request, options: DownloadOptions): Promise<Response> {
    return this.track(this.downloads.downloadDirectly(request, options));
  }

  /** Called with each answer of the queue, once its leases have started. `wanted` is how many leases were asked for. */
  onBatch(batch: LeaseBatch, wanted: number): void {
    this.downloads.outages.onBatch(batch);
    this.isWaitingForDelay = wanted > 0 && batch.queued > 0 && batch.readyIn < Infinity && !batch.outages;
    const canStartNothing = wanted === 0 || batch.queued === 0;
    if (canStartNothing) this.flushPipelinesIfBlocked();
  }

  /**
   * Waits for all work in flight. Once the crawl is aborted, it abandons the tasks instead, since their code may hang.
   */
  async finish(): Promise<void> {
    const { abortSignal, crawler, fail } = this.context;
    this.isWaitingForDelay = false;
    try {
      while (!this.isIdle) await unlessAborted(Promise.allSettled(this.running.keys()), abortSignal);
    } catch {
      // Only the abort can reject the wait.
      const tasks = this.runningTasks();
      const hasTimedOut = crawler.engine.status().reason?.startsWith('closespider_timeout');
      if (hasTimedOut) this.stallWarnings.reportCutOff(tasks.filter((task) => !task.hasEnded));
      await Promise.all(tasks.map((task) => task.abandon().catch(fail)));
    }
  }

  dispose(): void {
    clearInterval(this.stallTimer);
    this.taskLocator.dispose();
  }

  private runningTasks(): Task[] {
    return [...this.running.values()].filter((task) => task !== undefined);
  }

  private checkForStalls(): void {
    const { abortSignal, closeSignal } = this.context;
    if (this.isIdle || abortSignal.aborted) return;
    this.stallWarnings.check(this.runningTasks());
    // The main loop of a closing crawl has ended, and no longer calls `onBatch`.
    if (closeSignal.aborted) this.flushPipelinesIfBlocked();
    this.flusher.flushIfOverdue({
      activityCount: this.startedCount + this.finishedCount,
      isScraping: this.scrapingCount > 0,
      isWaitingForDelay: this.isWaitingForDelay,
    });
  }

  /** Asks the pipelines to store their incomplete batches if every task is waiting for just that. */
  private flushPipelinesIfBlocked(): void {
    if (this.flusher.waitingCount === 0) return;
    // A seeding task counts as blocked, since it may wait for the queue to drain, or for ever.
    const isBlocked = (task: Task): boolean => task.isSeeding || task.progress.isWaitingForJoins;
    if (this.runningTasks().every(isBlocked)) this.flusher.flushForWaitingTasks();
  }

  private track<T>(work: Promise<T>, task?: Task): Promise<T> {
    this.startedCount += 1;
    this.running.set(work, task);
    return work.finally(() => {
      this.finishedCount += 1;
      this.running.delete(work);
      this.context.wake();
    });
  }

  private async runLease(lease: Lease, task: Task): Promise<void> {
    await this.downloadAndScrape(lease, task);
    // The task counts as scraping until its items are written, so that a slow feed slows the downloads.
    this.scrapingCount += 1;
    try {
      await task.settle();
    } finally {
      this.scrapingCount -= 1;
    }
  }

  private async downloadAndScrape(lease: Lease, task: Task): Promise<void> {
    const { outcomes, scraper } = this.context;
    const { request } = lease;
    const scrapeQueuedItem = this.queuedItemScraper(request, task);
    if (scrapeQueuedItem) {
      await this.downloads.skipDownload(lease);
      await this.countAsScraping(task, 0, scrapeQueuedItem);
      return;
    }

    const result = await this.download(lease, task);
    if (result instanceof Interrupted || task.hasEnded) throw new Interrupted();
    // A downloader middleware has answered with a retry or a redirect, which is queued.
    if (result instanceof Request) {
      await task.replaceRequest(result);
    } else if (result instanceof IgnoreRequest) {
      // A middleware may drop a request that has achieved its purpose, such as one for a page that is unchanged.
      if (result.succeeded) outcomes.succeeded += 1;
      outcomes.requestDropped(request, result.reason, result.message);
    } else if (result instanceof Error) {
      this.reportMiddlewareError(result, request);
      await this.countAsScraping(task, 0, () => scraper.scrapeError(result, request, task));
    } else {
      await this.countAsScraping(task, result.body.length, () => this.scrapeResponse(result, request, task));
    }
  }

  /**
   * The queue can hold an item in place of a page: one that a pipeline failed to store, or one of `Settle.deferItem`.
   * For such a request, this returns the function that processes the item.
   */
  private queuedItemScraper(request: Request, task: Task): (() => Promise<void>) | undefined {
    const { scraper } = this.context;
    const failedItem = task.failures.itemToRetry;
    if (failedItem) return () => scraper.retryItem(failedItem, task);
    if (isDeferredItem(request)) return () => scraper.scrapeDeferredItem(request.cbKwargs, task);
    return undefined;
  }

  private async download(lease: Lease, task: Task): Promise<Attempt['result']> {
    // A host is abandoned once it has been down for `HOST_OUTAGE_TIMEOUT`. Its requests then fail unsent.
    if (!lease.hostAbandoned) return this.downloads.downloadLease(lease, task);
    await this.downloads.skipDownload(lease);
    return this.downloads.failForAbandonedHost(lease.request);
  }

  /** Reports an error that is no failure of the download, and so was thrown by a downloader middleware. */
  private reportMiddlewareError(error: Error, request: Request): void {
    if (error instanceof DownloadError || error instanceof StopDownload) return;
    this.context.outcomes.reportError(error, `A downloader middleware failed on ${request.toString()}`);
    // The request has not failed if the middleware only closes the crawl, so it returns to the queue.
    if (error instanceof CloseSpider) throw new Interrupted();
  }

  private async scrapeResponse(response: Response, request: Request, task: Task): Promise<void> {
    const { crawler, outcomes, scraper } = this.context;
    outcomes.responses += 1;
    crawler.logger.debug('Crawled (%d) %s', response.status, request);
    crawler.signals.emit('responseReceived', response, request, crawler.spider);
    await scraper.scrapeResponse(response, request, task);
    response.releaseParsedData();
  }

  /** Runs `work`, and meanwhile counts the task and the `bytes` that it holds toward the backlog in `freeCapacity`. */
  private async countAsScraping(task: Task, bytes: number, work: () => Promise<void>): Promise<void> {
    task.progress.enter('spider');
    this.scrapingCount += 1;
    this.scrapingBytes += bytes;
    try {
      await work();
    } finally {
      this.scrapingCount -= 1;
      this.scrapingBytes -= bytes;
    }
  }
}
