import type { CrawlerContext, EngineStatus } from '../api/context.js';
import { FailureGroups, type FailedWork } from '../api/failures.js';
import type { LeaseBatch, Receipt } from '../api/scheduler/request-queue.js';
import { CloseSpider, DropItem, Interrupted, toError } from '../base/errors/errors.js';
import { DownloadError, HttpError } from '../http/errors.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Item } from '../items/item.js';

/** Counts, logs and signals how each request and item ended. */
export class Outcomes {
  responses = 0;
  succeeded = 0;
  failed = 0;
  items = 0;
  errors = 0;
  firstFailure: Error | undefined;
  /** A request has succeeded in an earlier run of this crawl, or in another worker. */
  succeededElsewhere = false;
  /** The crawl has failed or left requests because it gave up on a host, or on its own network. */
  gaveUp = false;
  readonly failures = new FailureGroups();
  readonly drops = new Map<string, number>();
  /** A middleware's error goes on to fail its request, and is not logged again then. */
  private readonly reported = new WeakSet<Error>();

  /** The store holds requests for hosts that the crawl has given up on. Such a host may yet come back. */
  private hasAbandonedQueue = false;

  constructor(private readonly crawler: CrawlerContext) {
    // Stores send the signal too, for the requests that they set aside.
    crawler.signals.connect('failureRecorded', (failure) => this.failures.add(failure));
  }

  get hasUnsentRequests(): boolean {
    return this.gaveUp || this.hasAbandonedQueue;
  }

  /** Takes in what the store has said of the whole crawl. */
  noteBatch({ anySucceeded, receipt, outages, queued }: LeaseBatch): void {
    if (anySucceeded) this.succeededElsewhere = true;
    if (receipt) this.committed(receipt);
    // A worker of `--workers` leaves this to its supervisor, who also learns when the host is back.
    const isStored = this.crawler.worker === null && this.crawler.engine.durable;
    this.hasAbandonedQueue = isStored && queued > 0 && outages !== undefined && outages.abandoned > 0;
  }

  /** Announces failures that the store has taken. Under `--workers` the supervisor does that. */
  failuresCommitted(failures: readonly FailedWork[]): void {
    if (this.crawler.worker !== null) return;
    for (const { failure } of failures) this.crawler.signals.emit('failureRecorded', failure);
  }

  /** Takes in what a worker has counted since `before`. */
  add(now: EngineStatus, before: EngineStatus | undefined): void {
    this.gaveUp ||= now.incomplete;
    for (const name of ['responses', 'succeeded', 'failed', 'items', 'errors'] as const) {
      this[name] += now[name] - (before?.[name] ?? 0);
    }
    for (const [reason, count] of Object.entries(now.drops)) {
      this.drops.set(reason, (this.drops.get(reason) ?? 0) + count - (before?.drops[reason] ?? 0));
    }
  }

  committed({ enqueued, duplicates, faults = [] }: Receipt): void {
    const { spider, stats } = this.crawler;
    if (enqueued > 0) stats.incValue('scheduler/enqueued', enqueued);
    if (duplicates.length > 0) stats.incValue('dupefilter/filtered', duplicates.length);
    for (const duplicate of duplicates) this.requestDropped(duplicate, 'duplicate');
    for (const { request, error } of faults) {
      this.threw(error, `Spider "${spider.name}"`);
      if (request) this.requestDropped(request, 'unstorable');
    }
  }

  requestDropped(request: Request, reason: string, detail?: string): void {
    const { logger, settings, signals, spider } = this.crawler;
    const earlier = this.drops.get(reason) ?? 0;
    this.drops.set(reason, earlier + 1);
    const logsAll = reason === 'duplicate' && settings.get('DUPEFILTER_DEBUG');
    if (earlier === 0 || logsAll) {
      const rest = logsAll ? '' : ' More of this kind are counted, not logged.';
      logger.info({ reason }, `Dropped ${request.toString()} (${reason})${detail ? `: ${detail}` : ''}.${rest}`);
    }
    signals.emit('requestDropped', request, reason, spider);
  }

  /** `handled` says that an errback gets the error, so that it is the spider's to report. */
  requestFailed(error: Error, handled: boolean): void {
    const status = error instanceof HttpError ? error.response.status : undefined;
    if (status === 304) this.succeeded += 1;
    else {
      this.failed += 1;
      this.firstFailure ??= error;
      this.crawler.stats.incValue('request_failed_count');
    }
    // The log has said once that the host is down.
    const isHostDown = error instanceof DownloadError && error.code === 'HOST_DOWN';
    if (handled || isHostDown || this.reported.has(error)) this.crawler.logger.debug(error.message);
    else this.crawler.logger[status ? 'info' : 'error'](error.message);
  }

  /** An item that `isRepeat` has been counted by the run that wrote it to the feeds. */
  itemScraped(item: Item, response: Response | null, isRepeat = false): Promise<unknown> | undefined {
    const { logger, signals, spider } = this.crawler;
    if (!isRepeat) this.items += 1;
    if (logger.isLevelEnabled('debug')) logger.debug({ item }, `Scraped an item${from(response)}`);
    return signals.send('itemScraped', item, response, spider);
  }

  /** A pipeline or a middleware, named by `culprit`, threw `thrown` at an item. */
  itemFailed(thrown: unknown, culprit: string, item: Item, response: Response | null): Promise<unknown> | undefined {
    const { logger, signals, spider } = this.crawler;
    if (thrown instanceof DropItem) {
      logger[thrown.logLevel](`${culprit} dropped an item${from(response)}${thrown.message && `: ${thrown.message}`}`);
      return signals.send('itemDropped', item, response, thrown, spider);
    }
    const error = this.threw(thrown, `${culprit} failed on an item${from(response)}`);
    if (error) return signals.send('itemError', item, response, error, spider);
    return this.itemFailed(new DropItem('it has asked to close the crawl'), culprit, item, response);
  }

  /** A callback or a spider middleware, named by `culprit`, threw. */
  spiderThrew(thrown: unknown, culprit: string, response: Response | null): void {
    const error = this.threw(thrown, `${culprit} failed${response ? ` on ${response.request.toString()}` : ''}`);
    if (error) this.crawler.signals.emit('spiderError', error, response, this.crawler.spider);
  }

  /** Reports what a user's code threw, and returns it unless it was a request to close. */
  threw(thrown: unknown, what: string): Error | undefined {
    if (thrown instanceof Interrupted) throw thrown;
    if (thrown instanceof CloseSpider) return void this.crawler.engine.close(thrown.reason);
    const error = toError(thrown);
    this.errors += 1;
    this.reported.add(error);
    this.crawler.logger.error({ err: error }, `${what}: ${error.message}`);
    return error;
  }
}

const from = (response: Response | null): string => (response ? ` from ${response.request.toString()}` : '');
