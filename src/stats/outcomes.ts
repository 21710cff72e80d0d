import type { Item } from '../core/components.js';
import type { CrawlerContext, EngineStatus } from '../core/context.js';
import { CloseSpider, DropItem, HttpError, Interrupted, toError } from '../core/errors.js';
import type { Receipt } from '../core/scheduler.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';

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
  readonly drops = new Map<string, number>();
  /** A middleware's error goes on to fail its request, and is not logged again then. */
  private readonly reported = new WeakSet<Error>();

  constructor(private readonly crawler: CrawlerContext) {}

  /** Takes in what a worker has counted since `before`. */
  add(now: EngineStatus, before: EngineStatus | undefined): void {
    for (const name of ['responses', 'succeeded', 'failed', 'items', 'errors'] as const)
      this[name] += now[name] - (before?.[name] ?? 0);
    for (const [reason, count] of Object.entries(now.drops))
      this.drops.set(reason, (this.drops.get(reason) ?? 0) + count - (before?.drops[reason] ?? 0));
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
    this.crawler.logger[handled || this.reported.has(error) ? 'debug' : status ? 'info' : 'error'](error.message);
  }

  itemScraped(item: Item, response: Response | null): Promise<unknown> | undefined {
    const { logger, signals, spider } = this.crawler;
    this.items += 1;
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
