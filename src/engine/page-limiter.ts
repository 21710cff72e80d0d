// The engine's part of `HOST_PAGE_LIMIT`. api/scheduler/page-limit.ts describes how pages are counted.
import { randomBytes } from 'node:crypto';
import type { CrawlerContext } from '../api/context.js';
import { failCrawlOnError } from '../api/fail-on-error.js';
import type { Lease } from '../api/scheduler/request-queue.js';
import { pageLimitOf } from '../api/settings/page-limits.js';
import { UsageError } from '../base/errors/errors.js';
import { IgnoreRequest } from '../http/errors.js';
import type { Request } from '../http/request.js';
import type { CrawlStore } from './crawl-store.js';

/** The spiders that read sitemaps give each such request this size limit. */
const isSitemap = ({ meta }: Request): boolean => meta.sizeLimit === 'SITEMAP_MAXSIZE';

/**
 * Gives each new request the id of its page, and claims a place for that page before it is downloaded. A fingerprint
 * cannot serve as the id: a redirect changes it, and requests that bypass the duplicate filter share it.
 */
export class PageLimiter {
  /** Keeps this process's ids apart from those of other workers and other runs. */
  private readonly idPrefix = randomBytes(9).toString('base64url');
  private lastIdNumber = 0;
  /** One error serves for all requests, since making a stack trace for each would be slow. */
  private readonly refusal = new IgnoreRequest('its host has reached its page limit', { reason: 'page limit' });

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly store: CrawlStore,
  ) {
    if (store.canCountPages) return;
    throw new UsageError(
      'HOST_PAGE_LIMIT and pageLimit cannot be kept with this SCHEDULER, which is durable or shared and has no claimPage method. Add that method, or remove the limit.',
    );
  }

  /** Returns the request as a page of its own, unless it is for a sitemap. */
  asNewPage(request: Request): Request {
    // A recheck of a session's redirect continues the page that was redirected.
    if (!request.address.isWeb || request.meta.sessionRecheck !== undefined) return request;
    if (isSitemap(request)) return this.behindPages(request);
    let page = request;
    // The same object may be in the queue already, and must keep its id there.
    if (request.meta.pageLimitId !== undefined) page = request.isRepeat ? request.repeat() : request.replace();
    this.lastIdNumber += 1;
    page.meta.pageLimitId = this.idPrefix + this.lastIdNumber.toString(36);
    return page;
  }

  /** Makes `next`, such as a retry or a redirect, count as the same page as `previous`. */
  continuePage(previous: Request, next: Request): void {
    next.meta.pageLimitId = this.pageIdOf(previous);
  }

  /** Counts the lease's page against its host's limit. Throws `IgnoreRequest` if the host has no place left. */
  async claim(lease: Lease): Promise<void> {
    const { logger, settings, stats } = this.crawler;
    const { host, request } = lease;
    const limit = pageLimitOf(settings, host);
    if (limit === 0 || !request.address.isWeb) return;
    const claim = isSitemap(request) ? { host, limit } : { host, pageId: this.pageIdOf(request), limit };
    const result = await failCrawlOnError(this.crawler, () => this.store.claimPage(lease, claim));
    if (result === 'refused') throw this.refusal;
    if (result !== 'last') return;
    stats.incValue('page_limit/hosts');
    logger.info(`${host} has reached its page limit of ${limit}. Requests for its other pages are dropped.`);
  }

  /** Queues a sitemap behind its host's pages, so that no more sitemaps are read than the limit needs. */
  private behindPages(sitemap: Request): Request {
    if (pageLimitOf(this.crawler.settings, sitemap.slot) === 0) return sitemap;
    const changes = { priority: sitemap.priority - 1 };
    return sitemap.isRepeat ? sitemap.repeat(changes) : sitemap.replace(changes);
  }

  /** A request has no id if a run without page limits has queued it. */
  private pageIdOf(request: Request): string {
    return String(request.meta.pageLimitId ?? this.crawler.fingerprinter.fingerprint(request)).toWellFormed();
  }
}
