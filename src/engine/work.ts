import { AsyncLocalStorage } from 'node:async_hooks';
import { unlessAborted } from '../core/alarm.js';
import { CloseSpider, DownloadError, IgnoreRequest, Interrupted, StopDownload, toError } from '../core/errors.js';
import type { Lease } from '../core/scheduler.js';
import { HELD_ITEM_CALLBACK } from '../core/spider.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { Downloads } from './downloads.js';
import type { Parts } from './parts.js';
import { Task, type Origin } from './task.js';

/** The work in flight: each lease on its way from download to settle, and what components have set going. */
export class Work {
  readonly downloads: Downloads;
  /** Grows with each piece of work that starts, so that the loop can tell whether any did while it looked away. */
  started = 0;
  scraping = 0;
  private scrapingBytes = 0;
  private readonly running = new Map<Promise<unknown>, Task | undefined>();
  private readonly current = new AsyncLocalStorage<Task>();

  constructor(private readonly parts: Parts) {
    this.downloads = new Downloads(parts);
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

  /** The task on whose behalf the calling code runs. */
  get currentTask(): Task | undefined {
    const task = this.current.getStore();
    return task?.ended ? undefined : task;
  }

  startLease(lease: Lease): void {
    void this.start(lease, (task) => this.process(lease, task));
  }

  /** Runs `body` and settles what it produced. The promise never rejects. */
  start(origin: Origin, body: (task: Task) => Promise<void>): Promise<void> {
    const task = new Task(this.parts, origin);
    const run = async (): Promise<void> => {
      try {
        await body(task);
        await task.settle();
      } catch (error) {
        this.parts.fail(error);
        await task.abandon().catch(this.parts.fail);
      }
    };
    return this.track(this.current.run(task, run), task);
  }

  sideTrip(request: Request, signal?: AbortSignal): Promise<Response> {
    return this.track(this.downloads.sideTrip(request, this.currentTask, signal));
  }

  /** Waits for all work, or, once the crawl is aborted, gives it up without waiting for code that may hang. */
  async finish(): Promise<void> {
    try {
      while (!this.isIdle) await unlessAborted(Promise.allSettled(this.running.keys()), this.parts.aborted);
    } catch {
      await Promise.all(Array.from(this.running.values(), async (task) => task?.abandon().catch(this.parts.fail)));
    }
  }

  dispose(): void {
    // While it is enabled, it slows every promise of the process.
    this.current.disable();
  }

  private track<T>(work: Promise<T>, task?: Task): Promise<T> {
    this.started += 1;
    this.running.set(work, task);
    return work.finally(() => {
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
    const { crawler, outcomes, scraper } = this.parts;
    const { request } = lease;
    const result = await this.downloads.forLease(lease, task).catch(toError);
    if (result instanceof Interrupted || task.ended) throw new Interrupted();
    if (result instanceof Request) return void (await task.addRequest(result));
    if (result instanceof IgnoreRequest && result.succeeded) outcomes.succeeded += 1;
    if (result instanceof IgnoreRequest) return outcomes.requestDropped(request, result.reason, result.message);
    if (result instanceof Error && !(result instanceof DownloadError || result instanceof StopDownload)) {
      outcomes.threw(result, `A downloader middleware failed on ${request.toString()}`);
      if (result instanceof CloseSpider) throw new Interrupted();
    }

    const bytes = result instanceof Error ? 0 : result.body.length;
    this.scraping += 1;
    this.scrapingBytes += bytes;
    try {
      if (result instanceof Error) return await scraper.scrapeError(result, request, task);
      if (request.callback !== HELD_ITEM_CALLBACK) outcomes.responses += 1;
      crawler.logger.debug('Crawled (%d) %s', result.status, request);
      crawler.signals.emit('responseReceived', result, request, crawler.spider);
      await scraper.scrapeResponse(result, request, task);
      result.shed();
    } finally {
      this.scraping -= 1;
      this.scrapingBytes -= bytes;
    }
  }
}
