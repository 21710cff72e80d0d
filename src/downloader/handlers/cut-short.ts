import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/**
 * The server closed the connection cleanly, but before the end of the body that it had announced. Creating this error
 * also records the shortfall in the request's `meta.missingBytes`, a list with one number for each truncated attempt.
 * Retries inherit that list. After the last retry, RetryMiddleware reads `isAlwaysTruncated` to decide whether to
 * accept `response` anyway.
 */
export class CutShort extends DownloadError {
  constructor(
    request: Request,
    /** The response with the part of the body that was received. */
    readonly response: Response,
    missingBytes: number,
  ) {
    super(request, 'the connection closed before the response was complete', { code: 'DATA_LOSS', transient: true });
    request.meta.missingBytes = [...(request.meta.missingBytes ?? []), missingBytes];
  }

  /**
   * Whether this is an HTML page that was retried and lacked the same number of bytes at every attempt. That suggests a
   * complete page with a wrong Content-Length, which browsers display anyway.
   */
  get isAlwaysTruncated(): boolean {
    const { missingBytes = [], retryTimes = 0 } = this.request.meta;
    const isHtml = /html/i.test(this.response.headers.get('Content-Type') ?? '') && this.response.body.length > 0;
    const wasAlwaysShort = retryTimes > 0 && missingBytes.length === retryTimes + 1;
    return isHtml && wasAlwaysShort && new Set(missingBytes).size === 1;
  }
}
