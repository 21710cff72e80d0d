import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { DownloadError } from '../../http/errors.js';
import { retryAfter } from '../../http/headers/retry-after.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { CutShort } from '../handlers/cut-short.js';

/** Tries transient failures again after a growing wait, and pauses a host that sends Retry-After. */
export class RetryMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {}

  processResponse(request: Request, response: Response): Response | Request | Promise<Response | Request> {
    // What the cache has is the last try of an earlier run.
    if (request.meta.fromCache) return response;
    const { status, headers } = response;
    const asked =
      status === 429 || status === 503 ? retryAfter(headers.get('Retry-After'), headers.get('Date')) : undefined;
    return asked === undefined ? this.retryStatus(request, response) : this.waitOut(asked, request, response);
  }

  processException(request: Request, error: Error): Request | Response | undefined {
    if (!(error instanceof DownloadError && error.transient) || !this.mayRetry(request)) return undefined;
    return (
      retryRequest(this.crawler, request, error.code) ?? (error instanceof CutShort ? this.salvage(error) : undefined)
    );
  }

  private salvage({ request, response, isHabit }: CutShort): Response | undefined {
    if (!isHabit || this.crawler.settings.get('DOWNLOAD_FAIL_ON_DATALOSS')) return undefined;
    this.crawler.stats.incValue('retry/data_loss_count');
    this.crawler.logger.warn(`${request.toString()} ends short in the same way at every try, and is read as it is.`);
    request.meta.dataLoss = true;
    return response;
  }

  private mayRetry({ meta }: Request): boolean {
    return this.crawler.settings.get('RETRY_ENABLED') && !meta.dontRetry && !meta.isProbe;
  }

  private retryStatus(request: Request, response: Response): Response | Request {
    const listed = this.crawler.settings.get('RETRY_HTTP_CODES').includes(response.status);
    return (
      (listed && this.mayRetry(request) && retryRequest(this.crawler, request, String(response.status))) || response
    );
  }

  /** The pause is owed to the host, so it holds even for a request that is not retried. */
  private async waitOut(asked: number, request: Request, response: Response): Promise<Response | Request> {
    const { hosts, logger, settings, stats } = this.crawler;
    const seconds = Math.min(asked, settings.get('RETRY_AFTER_MAX_DELAY'));
    await hosts.pause(request.slot, seconds);
    stats.incValue('retry/retry_after_count');
    logger.info(
      `${request.slot} answered ${response.status} with Retry-After, and is paused for ${Math.ceil(seconds)} s.`,
    );
    const retryAfterTimes = (request.meta.retryAfterTimes ?? 0) + 1;
    const free = seconds > 0 && this.mayRetry(request) && retryAfterTimes <= settings.get('RETRY_AFTER_MAX_TIMES');
    return free ? request.repeat({ meta: { ...request.meta, retryAfterTimes } }) : this.retryStatus(request, response);
  }
}

/** The next try of a request, or `null` when it has used up its retries. Callbacks and middlewares may use it too. */
export function retryRequest(
  { logger, settings, stats }: CrawlerContext,
  request: Request,
  reason: string,
): Request | null {
  const retryTimes = (request.meta.retryTimes ?? 0) + 1;
  if (retryTimes > (request.meta.maxRetryTimes ?? settings.get('RETRY_TIMES'))) {
    stats.incValue('retry/max_reached');
    if (retryTimes > 1) logger.info(`Gave up on ${request.toString()} after ${retryTimes} tries (${reason}).`);
    return null;
  }
  const backoff = settings.get('RETRY_BACKOFF_BASE') * 2 ** Math.min(retryTimes - 1, 40) * (0.5 + Math.random());
  const seconds = Math.min(backoff, settings.get('RETRY_BACKOFF_MAX'));
  stats.incValue('retry/count');
  stats.incValue(`retry/reason_count/${reason}`);
  logger.debug(`Retrying ${request.toString()} in ${seconds.toFixed(1)} s (${reason}).`);
  return request.repeat({
    meta: { ...request.meta, retryTimes },
    priority: request.priority + settings.get('RETRY_PRIORITY_ADJUST'),
    notBefore: Date.now() + seconds * 1000,
  });
}
