import type { CrawlerContext } from '../../api/context.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';

/**
 * The limits on the size of the body of one request's response. The download handlers apply them to the bytes that
 * arrive, and HttpCompressionMiddleware applies them again to the decompressed body.
 */
export class SizeLimit {
  /** `Infinity` if there is no limit. */
  readonly maxBytes: number;
  /** If true, a larger body is truncated and not an error. RFC 9309 requires that for robots.txt. */
  readonly truncates: boolean;
  /** The setting or `meta` key that `maxBytes` comes from, for the error message. */
  private readonly limitName: string;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly request: Request,
  ) {
    const { downloadMaxsize, sizeLimit = 'DOWNLOAD_MAXSIZE' } = request.meta;
    // In the settings and in `meta`, 0 means no limit.
    const specificMax = crawler.settings.get(sizeLimit) || Infinity;
    const generalMax = crawler.settings.get('DOWNLOAD_MAXSIZE') || Infinity;
    this.truncates = sizeLimit === 'ROBOTSTXT_MAXSIZE';
    // `meta.sizeLimit` names the setting for a special kind of file. The limit for robots.txt always applies, and that
    // for a sitemap only if it is below DOWNLOAD_MAXSIZE. `meta.downloadMaxsize` overrides both.
    const setting = this.truncates || specificMax < generalMax ? sizeLimit : 'DOWNLOAD_MAXSIZE';
    this.limitName = downloadMaxsize === undefined ? setting : 'meta.downloadMaxsize';
    this.maxBytes = (downloadMaxsize ?? crawler.settings.get(setting)) || Infinity;
  }

  /**
   * Returns the error for a body that exceeds `maxBytes`. `subject` follows the words `GET URL failed:` in its message.
   */
  tooLargeError(subject = 'its body'): DownloadError {
    return new DownloadError(this.request, `${subject} is larger than ${this.limitName} (${this.maxBytes} bytes)`, {
      code: 'TOO_LARGE',
    });
  }

  /** Warns if `size` exceeds `DOWNLOAD_WARNSIZE`, unless the body's `previousSize` already did. */
  warnIfLarge(size: number, previousSize = 0): void {
    const limit = this.request.meta.downloadWarnsize ?? this.crawler.settings.get('DOWNLOAD_WARNSIZE');
    if (limit === 0 || size <= limit || previousSize > limit) return;
    this.crawler.logger.warn(
      `The body of ${this.request.toString()} has ${size} bytes, more than DOWNLOAD_WARNSIZE (${limit}).`,
    );
  }
}
