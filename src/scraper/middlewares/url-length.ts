import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { IgnoreRequest } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/** Drops requests that follow from a page and whose URL is longer than `URLLENGTH_LIMIT`. */
export class UrlLengthMiddleware implements SpiderMiddleware {
  private readonly limit: number;

  constructor(private readonly crawler: CrawlerContext) {
    this.limit = crawler.settings.get('URLLENGTH_LIMIT');
    if (this.limit === 0) throw new NotConfigured();
  }

  processRequest(request: Request, response: Response | null): Request {
    // Start requests have no response. URLs that are not http or https, such as `data:` ones, may rightly be long.
    if (!response || request.url.length <= this.limit || !request.address.isWeb) return request;
    this.crawler.stats.incValue('urllength/request_ignored_count');
    throw new IgnoreRequest(`its URL is longer than URLLENGTH_LIMIT (${this.limit})`, { reason: 'urllength' });
  }
}
