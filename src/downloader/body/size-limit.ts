import type { CrawlerContext } from '../../api/context.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';

/** The limits on the size of one request's body. */
export class SizeLimit {
  readonly max: number;
  /** What lies past the limit is left out, and the rest is read, as RFC 9309 says of robots.txt. */
  readonly truncates: boolean;
  private readonly name: string;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly request: Request,
  ) {
    const { downloadMaxsize, sizeLimit = 'DOWNLOAD_MAXSIZE' } = request.meta;
    const own = crawler.settings.get(sizeLimit);
    const general = crawler.settings.get('DOWNLOAD_MAXSIZE');
    this.truncates = sizeLimit === 'ROBOTSTXT_MAXSIZE';
    const setting = this.truncates || (own || Infinity) < (general || Infinity) ? sizeLimit : 'DOWNLOAD_MAXSIZE';
    this.name = downloadMaxsize === undefined ? setting : 'meta.downloadMaxsize';
    this.max = (downloadMaxsize ?? crawler.settings.get(setting)) || Infinity;
  }

  refusal(subject = 'its body'): DownloadError {
    return new DownloadError(this.request, `${subject} is larger than ${this.name} (${this.max} bytes)`, {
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
