import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { describeValue, NotConfigured } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { escapeHighBytes } from '../../http/encoding/percent.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { isTemporaryRedirect, mayLeadToBlock, RECHECK_DROP_REASON } from '../../http/session-meta.js';
import { redact, resolveAddress } from '../../http/url/url.js';
import { redirectLocationOf } from '../clients/response-head.js';
import { createRedirectRequest } from '../redirection.js';

/** A warning is logged when this many temporary redirects to one URL have been dropped as duplicates. */
const WARN_AFTER_DROPPED_REDIRECTS = 8;
const MAX_TRACKED_TARGETS = 1000;

/**
 * Follows HTTP redirects, unless the request or the spider asks to handle their status. The redirect becomes a new
 * request, which is queued and goes through the duplicate filter. Its `meta.redirectUrls` lists the URLs that led to
 * it, and `meta.redirectReasons` their statuses.
 */
export class RedirectMiddleware implements DownloaderMiddleware {
  /** For each target URL, how many temporary redirects to it have been dropped as duplicates. */
  private readonly droppedByTarget = new LruCache<string, number>(MAX_TRACKED_TARGETS);

  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('REDIRECT_ENABLED')) throw new NotConfigured();
    crawler.signals.connect('requestDropped', (request, reason) => {
      if (!request.meta.redirectReasons) return;
      // A session's duplicate redirect is rechecked, and is dropped for good only if it does not lead to a block.
      const isDropped = reason === RECHECK_DROP_REASON || (reason === 'duplicate' && !mayLeadToBlock(request));
      if (isDropped) this.countDroppedRedirect(request);
    });
  }

  processResponse(request: Request, response: Response): Response | Request {
    const { status } = response;
    const location = redirectLocationOf(response);
    if (!location || this.isStatusForCallback(status, request)) return response;
    // As in browsers, a location without a fragment inherits the request's fragment.
    const fragment = location.includes('#') ? '' : new URL(request.url).hash;
    const target = resolveAddress(escapeHighBytes(location) + fragment, request.address);
    if (!target?.isWeb) {
      const problem = `it redirects to ${describeValue(redact(location))}, which is not an http or https URL`;
      throw new DownloadError(request, problem, { code: 'BAD_REDIRECT' });
    }
    // As in browsers, 303 turns every method but HEAD into GET, and 301 and 302 turn POST into GET.
    const asGet = status === 303 ? request.method !== 'HEAD' : status < 303 && request.method === 'POST';
    return createRedirectRequest(this.crawler, request, target, { reason: status, asGet });
  }

  /**
   * Warns of a site that redirects every page to one notice, because it is closed or has logged the crawl out. The
   * notice is fetched once and the other redirects are dropped as duplicates, so the pages would be lost silently.
   */
  private countDroppedRedirect({ url, meta }: Request): void {
    if (!isTemporaryRedirect(meta.redirectReasons?.at(-1))) return;
    const count = this.droppedByTarget.set(url, (this.droppedByTarget.get(url) ?? 0) + 1);
    this.crawler.stats.incValue('redirect/temporary_duplicate_count');
    if (count !== WARN_AFTER_DROPPED_REDIRECTS) return;
    this.crawler.logger.warn(
      `Many pages redirect to ${redact(url)} for the time being, such as ${redact(meta.redirectUrls?.[0] ?? '')}. ` +
        'They are dropped as duplicates. If that is a maintenance or login page, their items are missing.',
    );
  }

  private isStatusForCallback(status: number, { meta }: Request): boolean {
    const isListed =
      meta.handleHttpstatusList?.includes(status) || this.crawler.spider.handleHttpstatusList.includes(status);
    return Boolean(isListed || meta.handleHttpstatusAll || meta.dontRedirect);
  }
}
