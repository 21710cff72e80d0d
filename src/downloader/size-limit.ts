import type { CrawlerContext } from '../core/context.js';
import { DownloadError } from '../core/errors.js';
import type { Request } from '../http/request.js';

/** The limits on the size of one request's body. */
export class SizeLimit {
  readonly max: number;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly request: Request,
  ) {
    this.max = (request.meta.downloadMaxsize ?? crawler.settings.get('DOWNLOAD_MAXSIZE')) || Infinity;
  }

  refusal(subject = 'its body'): DownloadError {
    const limit = this.request.meta.downloadMaxsize === undefined ? 'DOWNLOAD_MAXSIZE' : 'meta.downloadMaxsize';
    return new DownloadError(this.request, `${subject} is larger than ${limit} (${this.max} bytes)`, {
      code: 'TOO_LARGE',
    });
  }

  /** Warns if a body that had `before` bytes has now grown past the size to warn at. */
  warnAt(size: number, before = 0): void {
    const limit = this.request.meta.downloadWarnsize ?? this.crawler.settings.get('DOWNLOAD_WARNSIZE');
    if (limit === 0 || size <= limit || before > limit) return;
    this.crawler.logger.warn(
      `The body of ${this.request.toString()} has ${size} bytes, more than DOWNLOAD_WARNSIZE (${limit}).`,
    );
  }
}
