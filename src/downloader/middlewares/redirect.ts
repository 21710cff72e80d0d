import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { describeValue, NotConfigured } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { escapeHighBytes } from '../../http/encoding/percent.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { redact, resolveAddress } from '../../http/url/url.js';
import { locationOf } from '../handlers/wire/head.js';
import { redirected } from '../redirection.js';

const TEMPORARY_STATUSES: readonly unknown[] = [302, 303, 307];
/** This many pages that are sent to one place for the time being are worth a warning. */
const MANY_REDIRECTS = 8;

/** Follows HTTP redirects, unless the request or the spider asks to handle their status. */
export class RedirectMiddleware implements DownloaderMiddleware {
  /** By URL, how many temporary redirects to it have been dropped as duplicates. */
  private readonly droppedByTarget = new LruCache<string, number>(1000);

  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('REDIRECT_ENABLED')) throw new NotConfigured();
    crawler.signals.connect('requestDropped', (request, reason) => {
      if (reason === 'duplicate' && request.meta.redirectReasons) this.noteDroppedRedirect(request);
    });
  }

  processResponse(request: Request, response: Response): Response | Request {
    const { status } = response;
    const location = locationOf(response);
    if (!location || this.isHandled(status, request)) return response;
    const fragment = location.includes('#') ? '' : new URL(request.url).hash;
    const target = resolveAddress(escapeHighBytes(location) + fragment, request.address);
    if (!target?.isWeb) {
      const problem = `it redirects to ${describeValue(redact(location))}, which is not an http or https URL`;
      throw new DownloadError(request, problem, { code: 'BAD_REDIRECT' });
    }
    const asGet = status === 303 ? request.method !== 'HEAD' : status < 303 && request.method === 'POST';
    return redirected(this.crawler, request, target, { reason: status, asGet });
  }

  /** A site that is closed or has logged the crawl out may send every page to one notice, which is fetched only once. */
  private noteDroppedRedirect({ url, meta }: Request): void {
    if (!TEMPORARY_STATUSES.includes(meta.redirectReasons?.at(-1))) return;
    const count = this.droppedByTarget.set(url, (this.droppedByTarget.get(url) ?? 0) + 1);
    this.crawler.stats.incValue('redirect/temporary_duplicate_count');
    if (count !== MANY_REDIRECTS) return;
    this.crawler.logger.warn(
      `Many pages redirect to ${redact(url)} for the time being, such as ${redact(meta.redirectUrls?.[0] ?? '')}. ` +
        'They are dropped as duplicates. If that is a maintenance or login page, their items are missing.',
    );
  }

  private isHandled(status: number, { meta }: Request): boolean {
    const listed =
      meta.handleHttpstatusList?.includes(status) || this.crawler.spider.handleHttpstatusList.includes(status);
    return Boolean(listed || meta.handleHttpstatusAll || meta.dontRedirect);
  }
}
