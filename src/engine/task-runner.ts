import type { DownloadOptions } from '../api/context.js';
import type { Lease, LeaseBatch } from '../api/scheduler/request-queue.js';
import { HELD_ITEM_CALLBACK } from '../api/spider.js';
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
import { TaskContext } from './task/task-locator.js';
import { Task, type Origin } from './task/task.js';

const CHECK_EVERY_MS = 100;

/** The work in flight: each lease on its way from download to settle, and what components have set going. */
export class TaskRunner {
  readonly context = new TaskContext(() => this.tasks());
  readonly downloads: DownloadLimiter;
  /** Grows with each piece of work that starts, so that the loop can tell whether any did while it looked away. */
  started = 0;
  scraping = 0;
  private finished = 0;
  private scrapingBytes = 0;
  /** The next request waits only for its host's delay. */
  private isPaced = false;
  private readonly running = new Map<Promise<unknown>, Task | undefined>();
  private readonly flusher: PipelineFlusher;
  private readonly stalls: StallWarnings;
  private readonly checks: NodeJS.Timeout;

  constructor(private readonly parts: EngineContext) {
    this.downloads = new DownloadLimiter(parts, this.context);
    this.flusher = new PipelineFlusher(parts);
    this.stalls = new StallWarnings(parts.crawler);
    // The timer also keeps the process alive while a closing crawl waits for code that hangs.
    this.checks = setInterval(() => this.check(), CHECK_EVERY_MS);
  }

  get isIdle(): boolean {
    return this.running.size === 0;
  }

  /** How many leases to ask for. None, while the spider and the pipelines are behind. */
  get room(): number {
    const { settings } = this.parts.crawler;
    const behind =
      this.scraping >= settings.get('SCRAPER_SLOT_MAX_ACTIVE_COUNT') ||
      this.scrapingBytes >= settings.get('SCRAPER_SLOT_MAX_ACTIVE_SIZE');
    return behind ? 0 : this.downloads.room;
  }

  /** The task that `subject` belongs to, or else the one on whose behalf the calling code runs, unless it has ended. */
  openTask(subject?: object): Task | undefined {
    const task = this.context.taskOf(subject);
    return task?.ended ? undefined : task;
  }

  startLease(lease: Lease): void {
    void this.start(lease, (task) => this.process(lease, task));
  }

  /** Runs `body` and settles what it produced. The promise never rejects. */
  start(origin: Origin, body: (task: Task) => Promise<void>): Promise<void> {
    const task = new Task(this.parts, origin, this.context, this.flusher);
    const run = async (): Promise<void> => {
      try {
        await body(task);
        await task.settle();
      } catch (error) {
        this.parts.fail(error);
        await task.abandon().catch(this.parts.fail);
      }
    };
    return this.track(this.context.run({ task }, run), task);
  }

  download(request: Request, options: DownloadOptions): Promise<Response> {
    return this.track(this.downloads.direct(request, options));
  }

  /** Takes in what the store has said, once the batch's leases have started. `room` is how many were asked for. */
  noteBatch(batch: LeaseBatch, room: number): void {
    this.downloads.outages.noteBatch(batch);
    this.isPaced = room > 0 && batch.queued > 0 && batch.readyIn < Infinity && !batch.outages;
    if (room === 0 || batch.queued === 0) this.flushIfAllWait();
  }

  /** Waits for all work, or, once the crawl is aborted, gives it up without waiting for code that may hang. */
  async finish(): Promise<void> {
    const { aborted, crawler, fail } = this.parts;
    this.isPaced = false;
    try {
      while (!this.isIdle) await unlessAborted(Promise.allSettled(this.running.keys()), aborted);
    } catch {
      const tasks = this.tasks().filter(({ ended }) => !ended);
      if (crawler.engine.status().reason?.startsWith('closespider_timeout')) this.stalls.reportCutOff(tasks);
      await Promise.all(this.tasks().map((task) => task.abandon().catch(fail)));
    }
  }

  dispose(): void {
    clearInterval(this.checks);
    this.context.dispose();
  }

  private tasks(): Task[] {
    return [...this.running.values()].filter((task) => task !== undefined);
  }

  private check(): void {
    if (this.isIdle || this.parts.aborted.aborted) return;
    this.stalls.check(this.tasks());
    if (this.parts.closing.aborted) this.flushIfAllWait();
    this.flusher.check(this.started + this.finished, this.scraping > 0, this.isPaced);
  }

  private flushIfAllWait(): void {
    if (this.flusher.waiting === 0) return;
    // The start requests may wait for room in the queue, or for ever.
    const isStuck = ({ isSeeding, progress }: Task): boolean =>
      isSeeding || progress.stage === 'the promises that joined its settle';
    if (this.tasks().every(isStuck)) this.flusher.flushWaiting();
  }

  private track<T>(work: Promise<T>, task?: Task): Promise<T> {
    this.started += 1;
    this.running.set(work, task);
    return work.finally(() => {
      this.finished += 1;
      this.running.delete(work);
      this.parts.wake();
    });
  }

  private async process(lease: Lease, task: Task): Promise<void> {
    await this.handle(lease, task);
    // It counts as being scraped until its items are written.
    this.scraping += 1;
    await task.settle().finally(() => (this.scraping -= 1));
  }

  private async handle(lease: Lease, task: Task): Promise<void> {
    const { outcomes, scraper } = this.parts;
    const { request } = lease;
    const item = task.failures.itemToRetry;
    if (item) {
      await this.downloads.skip(lease);
      return this.scrape(task, 0, () => scraper.retryItem(item, task));
    }

    const result = await this.resultOf(lease, task);
    if (result instanceof Interrupted || task.ended) throw new Interrupted();
    if (result instanceof Request) return void (await task.replaceWith(result));
    if (result instanceof IgnoreRequest && result.succeeded) outcomes.succeeded += 1;
    if (result instanceof IgnoreRequest) return outcomes.requestDropped(request, result.reason, result.message);
    if (!(result instanceof Error)) {
      return this.scrape(task, result.body.length, () => this.scrapeResponse(result, request, task));
    }
    if (!(result instanceof DownloadError || result instanceof StopDownload)) {
      outcomes.threw(result, `A downloader middleware failed on ${request.toString()}`);
      if (result instanceof CloseSpider) throw new Interrupted();
    }
    return this.scrape(task, 0, () => scraper.scrapeError(result, request, task));
  }

  private async resultOf(lease: Lease, task: Task): Promise<Attempt['result']> {
    if (!lease.hostAbandoned) return this.downloads.forLease(lease, task);
    await this.downloads.skip(lease);
    return this.downloads.hostDownError(lease.request);
  }

  private async scrapeResponse(response: Response, request: Request, task: Task): Promise<void> {
    const { crawler, outcomes, scraper } = this.parts;
    if (request.callback !== HELD_ITEM_CALLBACK) outcomes.responses += 1;
    crawler.logger.debug('Crawled (%d) %s', response.status, request);
    crawler.signals.emit('responseReceived', response, request, crawler.spider);
    await scraper.scrapeResponse(response, request, task);
    response.shed();
  }

  /** Runs `work` as scraping that holds `bytes` of memory, which is what slows the downloads when there is too much. */
  private async scrape(task: Task, bytes: number, work: () => Promise<void>): Promise<void> {
    task.progress.enter('the spider');
    this.scraping += 1;
    this.scrapingBytes += bytes;
    try {
      await work();
    } finally {
      this.scraping -= 1;
      this.scrapingBytes -= bytes;
    }
  }
}
