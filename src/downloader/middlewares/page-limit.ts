import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { hasPageLimits } from '../../api/settings/page-limits.js';
import { NotConfigured } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';

/**
 * Drops the requests for a host that has reached `HOST_PAGE_LIMIT`, or its `pageLimit` in `DOWNLOAD_SLOTS`. It runs
 * after the middlewares that drop requests, so that those requests do not use up the limit, and before the HTTP cache,
 * so that cached pages do.
 */
export class PageLimitMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {
    if (!hasPageLimits(crawler.settings)) throw new NotConfigured();
  }

  processRequest(request: Request): Promise<void> {
    return this.crawler.engine.claimPage(request);
  }
}
