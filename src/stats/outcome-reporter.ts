import type { CrawlerContext, EngineStatus } from '../api/context.js';
import { FailureGroups, type FailedWork } from '../api/failures.js';
import type { LeaseBatch, Receipt } from '../api/scheduler/request-queue.js';
import { CloseSpider, DropItem, Interrupted, toError } from '../base/errors/errors.js';
import { DownloadError, HttpError } from '../http/errors.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Item } from '../items/item.js';

/**
 * The one place where the end of each request and item is counted, logged and signalled.
 * The engine, the scraper, the pipelines and the feeds all report here. The counts work even when the stats are off,
 * and are the source of `engine.status()` and of the crawl's result.
 *
 * With `--workers`, each worker process has a reporter, and so does their parent, the supervisor, which adds up their
 * counts. `crawler.worker` is `null` in any process that is not a worker process. An outage is a time during which a
 * host is down. The crawl gives up on, or abandons, a host that stays down.
 */
export class OutcomeReporter {
  /** Responses of any status that have reached the spider middlewares. */
  responses = 0;
  /** Requests that got a response that the spider accepts, or a 304. */
  succeeded = 0;
  /** Requests that failed for good. */
  failed = 0;
  /** Items that passed the pipelines. */
  items = 0;
  /** Errors thrown by callbacks, middlewares and pipelines. */
  errors = 0;
  /** The error of the first request that failed. */
  firstFailure: Error | undefined;
  /** Whether a request has succeeded in an earlier run of this crawl, or in another worker. */
  hasSucceededElsewhere = false;
  /** Whether requests have failed or are left unsent because the crawl gave up on a host, or on its own network. */
  hasGivenUp = false;
  /** Sums up the failed requests and items in groups. */
  readonly failures = new FailureGroups();
  /** The number of dropped requests, by reason. */
  readonly drops = new Map<string, number>();
  /**
   * The errors that `reportError` has logged. A middleware's error goes on to fail its request, and is not logged
   * again.
   */
  private readonly loggedErrors = new WeakSet<Error>();
  /**
   * Whether a crawl under JOBDIR or in Redis has queued requests for hosts that the crawl has given up on. Such a host
   * may yet recover.
   */
  private hasAbandonedQueue = false;

  constructor(private readonly crawler: CrawlerContext) {
    // The failures are collected from the signal, because a scheduler also sends it, for a request that keeps killing
    // its process or whose callback is missing.
    crawler.signals.connect('failureRecorded', (failure) => this.failures.add(failure));
  }

  /** Whether an outage has left the crawl incomplete. */
  get hasUnsentRequests(): boolean {
    return this.hasGivenUp || this.hasAbandonedQueue;
  }

  /**
   * Records the state of the whole crawl, which the scheduler returns together with each batch of requests that it
   * hands out.
   */
  recordLeaseBatch({ anySucceeded, receipt, outages, queued }: LeaseBatch): void {
    if (anySucceeded) this.hasSucceededElsewhere = true;
    // This reports on large output of earlier pages, which the scheduler has stored in the background.
    if (receipt) this.recordCommit(receipt);
    // A worker process leaves this to its supervisor, which also learns when the host has recovered.
    const ownsStoredCrawl = this.crawler.worker === null && this.crawler.engine.durable;
    const hasAbandonedHosts = outages !== undefined && outages.abandoned > 0;
    this.hasAbandonedQueue = ownsStoredCrawl && queued > 0 && hasAbandonedHosts;
  }

  /**
   * Sends `failureRecorded` for failures, once the scheduler has accepted them with the rest of their request's output.
   * With `--workers`, only the supervisor sends it.
   */
  announceFailures(failures: readonly FailedWork[]): void {
    if (this.crawler.worker !== null) return;
    for (const { failure } of failures) this.crawler.signals.emit('failureRecorded', failure);
  }

  /** Adds what a worker process has counted between two of its reports to the supervisor's counts. */
  addWorkerCounts(current: EngineStatus, previous: EngineStatus | undefined): void {
    this.hasGivenUp ||= current.incomplete;
    for (const name of ['responses', 'succeeded', 'failed', 'items', 'errors'] as const) {
      this[name] += current[name] - (previous?.[name] ?? 0);
    }
    for (const [reason, count] of Object.entries(current.drops)) {
      const increase = count - (previous?.drops[reason] ?? 0);
      this.drops.set(reason, (this.drops.get(reason) ?? 0) + increase);
    }
  }

  /**
   * Records what the scheduler did with the new requests in a page's output: queued them, found duplicates, or could
   * not store them.
   */
  recordCommit({ enqueued, duplicates, faults = [] }: Receipt): void {
    const { spider, stats } = this.crawler;
    if (enqueued > 0) stats.incValue('scheduler/enqueued', enqueued);
    if (duplicates.length > 0) stats.incValue('dupefilter/filtered', duplicates.length);
    for (const duplicate of duplicates) this.requestDropped(duplicate, 'duplicate');
    for (const { request, error } of faults) {
      this.reportError(error, `Spider "${spider.name}"`);
      if (request) this.requestDropped(request, 'unstorable');
    }
  }

  /** Records a request that will not be downloaded. Only the first drop for each reason is logged. */
  requestDropped(request: Request, reason: string, detail?: string): void {
    const { logger, settings, signals, spider } = this.crawler;
    const previousCount = this.drops.get(reason) ?? 0;
    this.drops.set(reason, previousCount + 1);
    const logsAll = reason === 'duplicate' && settings.get('DUPEFILTER_DEBUG');
    if (previousCount === 0 || logsAll) {
      const detailText = detail ? `: ${detail}` : '';
      const notice = logsAll ? '' : ' More of this kind are counted, not logged.';
      logger.info({ reason }, `Dropped ${request.toString()} (${reason})${detailText}.${notice}`);
    }
    signals.emit('requestDropped', request, reason, spider);
  }

  /**
   * Records a request that has failed for good. If `hasErrback`, the spider receives the error and is the one to report
   * it.
   */
  requestFailed(error: Error, hasErrback: boolean): void {
    const { logger, stats } = this.crawler;
    const status = error instanceof HttpError ? error.response.status : undefined;
    // 304 Not Modified never reaches the callback, but it is the success of a conditional request.
    if (status === 304) {
      this.succeeded += 1;
    } else {
      this.failed += 1;
      this.firstFailure ??= error;
      stats.incValue('request_failed_count');
    }
    // An outage is logged once for its host, and not for each request.
    const isHostDown = error instanceof DownloadError && error.code === 'HOST_DOWN';
    if (hasErrback || isHostDown || this.loggedErrors.has(error)) logger.debug(error.message);
    // An HTTP error status is an ordinary event in a crawl.
    else if (status) logger.info(error.message);
    else logger.error(error.message);
  }

  /**
   * Records an item that has passed the pipelines. Returns a promise if a handler of the signal is asynchronous.
   * `isRepeat` means that an earlier run has already written the item to the feeds and counted it.
   */
  itemScraped(item: Item, response: Response | null, isRepeat = false): Promise<unknown> | undefined {
    const { logger, signals, spider } = this.crawler;
    if (!isRepeat) this.items += 1;
    if (logger.isLevelEnabled('debug')) logger.debug({ item }, `Scraped an item${describeOrigin(response)}`);
    return signals.send('itemScraped', item, response, spider);
  }

  /**
   * Records an item on which a pipeline or a middleware threw. `DropItem` is a drop, and not an error. `component` is
   * its name for the log.
   */
  itemFailed(thrown: unknown, component: string, item: Item, response: Response | null): Promise<unknown> | undefined {
    const { logger, signals, spider } = this.crawler;
    if (thrown instanceof DropItem) {
      const detailText = thrown.message ? `: ${thrown.message}` : '';
      logger[thrown.logLevel](`${component} dropped an item${describeOrigin(response)}${detailText}`);
      return signals.send('itemDropped', item, response, thrown, spider);
    }
    const error = this.reportError(thrown, `${component} failed on an item${describeOrigin(response)}`);
    if (error) return signals.send('itemError', item, response, error, spider);
    // `thrown` was a `CloseSpider`, so the item counts as dropped.
    return this.itemFailed(new DropItem('it has asked to close the crawl'), component, item, response);
  }

  /** Records an item that the feed named `feedName` could not filter or encode, and has left out. */
  itemLeftOut(thrown: unknown, feedName: string, item: Item): void {
    const fieldNames = Object.keys(item).join(', ');
    this.reportError(thrown, `An item with the fields ${fieldNames} cannot be written to the feed ${feedName}`);
    this.crawler.signals.emit('feedItemError', item, toError(thrown));
  }

  /** Records that a callback or a spider middleware threw. `component` is the name for the log. */
  spiderFailed(thrown: unknown, component: string, response: Response | null): void {
    const requestText = response ? ` on ${response.request.toString()}` : '';
    const error = this.reportError(thrown, `${component} failed${requestText}`);
    if (error) this.crawler.signals.emit('spiderError', error, response, this.crawler.spider);
  }

  /**
   * Counts and logs what a user's code threw, after the words in `logPrefix`, and returns it as an `Error`.
   * Two values are not errors: `Interrupted` is rethrown, and `CloseSpider` closes the crawl and returns `undefined`.
   */
  reportError(thrown: unknown, logPrefix: string): Error | undefined {
    if (thrown instanceof Interrupted) throw thrown;
    if (thrown instanceof CloseSpider) {
      this.crawler.engine.close(thrown.reason);
      return undefined;
    }
    const error = toError(thrown);
    this.errors += 1;
    this.loggedErrors.add(error);
    this.crawler.logger.error({ err: error }, `${logPrefix}: ${error.message}`);
    return error;
  }
}

/** Returns the words that name an item's page in the log. */
function describeOrigin(response: Response | null): string {
  return response ? ` from ${response.request.toString()}` : '';
}
