import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/** A connection that ended in good order, but before the body did. */
export class CutShort extends DownloadError {
  constructor(
    request: Request,
    /** What had come. */
    readonly response: Response,
    missing: number,
  ) {
    super(request, 'the connection closed before the response was complete', { code: 'DATA_LOSS', transient: true });
    request.meta.missingBytes = [...(request.meta.missingBytes ?? []), missing];
  }

  /** Whether every try, of several, lacked the same. The site then frames its page wrongly, and browsers show it. */
  get isHabit(): boolean {
    const { missingBytes = [], retryTimes = 0 } = this.request.meta;
    const isPage = /html/i.test(this.response.headers.get('Content-Type') ?? '') && this.response.body.length > 0;
    return isPage && retryTimes > 0 && missingBytes.length === retryTimes + 1 && new Set(missingBytes).size === 1;
  }
}
