import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { exponentialBackoff, withJitter } from '../../base/async/backoff.js';
import { DownloadError } from '../../http/errors.js';
import { parseRetryAfter } from '../../http/headers/retry-after.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { CutShort } from '../handlers/cut-short.js';

/**
 * Retries transient failures after a delay that doubles each time, and pauses a host that sends Retry-After. A hook
 * retries by returning a copy of the request, which the engine queues. `request.repeat` makes that copy, which bypasses
 * the duplicate filter. When no retry is left, the response or the error passes on unchanged.
 */
export class RetryMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {}

  processResponse(request: Request, response: Response): Response | Request | Promise<Response | Request> {
    // A cached failure was already the last attempt of an earlier run.
    if (request.meta.fromCache) return response;
    const { status, headers } = response;
    const retryAfterSeconds =
      status === 429 || status === 503 ? parseRetryAfter(headers.get('Retry-After'), headers.get('Date')) : undefined;
    return retryAfterSeconds === undefined
      ? this.retryStatus(request, response)
      : this.pauseForRetryAfter(retryAfterSeconds, request, response);
  }

  processException(request: Request, error: Error): Request | Response | undefined {
    if (!(error instanceof DownloadError && error.transient) || !this.mayRetry(request)) return undefined;
    const retry = retryRequest(this.crawler, request, error.code);
    if (retry) return retry;
    // `CutShort` means that the connection closed before the announced end of the body.
    return error instanceof CutShort ? this.acceptTruncatedPage(error) : undefined;
  }

  /**
   * After the last retry, accepts an HTML page that lacked the same number of bytes at every attempt. Such a page is
   * probably complete, and has a wrong Content-Length.
   */
  private acceptTruncatedPage({ request, response, isAlwaysTruncated }: CutShort): Response | undefined {
    // The setting is unset by default. `true` forbids this, and with `false` the download would not have failed.
    if (!isAlwaysTruncated || this.crawler.settings.get('DOWNLOAD_FAIL_ON_DATALOSS')) return undefined;
    this.crawler.stats.incValue('retry/data_loss_count');
    this.crawler.logger.warn(`${request.toString()} ends short in the same way at every try, and is read as it is.`);
    request.meta.dataLoss = true;
    return response;
  }

  /**
   * A probe is never retried: it tests whether a host that was down is back, and the engine sends the next one itself.
   */
  private mayRetry({ meta }: Request): boolean {
    return this.crawler.settings.get('RETRY_ENABLED') && !meta.dontRetry && !meta.isProbe;
  }

  private retryStatus(request: Request, response: Response): Response | Request {
    const isRetryableStatus = this.crawler.settings.get('RETRY_HTTP_CODES').includes(response.status);
    if (!isRetryableStatus || !this.mayRetry(request)) return response;
    return retryRequest(this.crawler, request, String(response.status)) ?? response;
  }

  /**
   * Pauses the host, even if this request will not be retried. The request is then repeated without using up one of its
   * `RETRY_TIMES`, up to `RETRY_AFTER_MAX_TIMES` times. After that, the ordinary retries apply.
   */
  private async pauseForRetryAfter(
    retryAfterSeconds: number,
    request: Request,
    response: Response,
  ): Promise<Response | Request> {
    const { hosts, logger, settings, stats } = this.crawler;
    const seconds = Math.min(retryAfterSeconds, settings.get('RETRY_AFTER_MAX_DELAY'));
    // `slot` is the name under which the host's limits apply: normally the host name.
    await hosts.pause(request.slot, seconds);
    stats.incValue('retry/retry_after_count');
    logger.info(
      `${request.slot} answered ${response.status} with Retry-After, and is paused for ${Math.ceil(seconds)} s.`,
    );
    const retryAfterTimes = (request.meta.retryAfterTimes ?? 0) + 1;
    const isRetryFree =
      seconds > 0 && this.mayRetry(request) && retryAfterTimes <= settings.get('RETRY_AFTER_MAX_TIMES');
    return isRetryFree
      ? request.repeat({ meta: { ...request.meta, retryAfterTimes } })
      : this.retryStatus(request, response);
  }
}

/**
 * Returns the next attempt of a request, or `null` if it has used up its retries. `reason` appears in the log and the
 * stats. Callbacks and middlewares can use it too, for example to retry a page that came back empty.
 */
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
  // The maximum applies after the jitter, so that no delay exceeds it.
  const backoff = exponentialBackoff(settings.get('RETRY_BACKOFF_BASE'), retryTimes - 1, Infinity);
  const seconds = Math.min(withJitter(backoff), settings.get('RETRY_BACKOFF_MAX'));
  stats.incValue('retry/count');
  stats.incValue(`retry/reason_count/${reason}`);
  logger.debug(`Retrying ${request.toString()} in ${seconds.toFixed(1)} s (${reason}).`);
  return request.repeat({
    meta: { ...request.meta, retryTimes },
    priority: request.priority + settings.get('RETRY_PRIORITY_ADJUST'),
    notBefore: Date.now() + seconds * 1000,
  });
}
