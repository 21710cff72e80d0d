import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/**
 * Sets `meta.depth`, the number of links from a start page to the request. It drops requests that are deeper than
 * `DEPTH_LIMIT`, and lowers each request's priority by `DEPTH_PRIORITY` for each level.
 */
export class DepthMiddleware implements SpiderMiddleware {
  private readonly limit: number;
  private readonly priorityStep: number;
  private readonly verbose: boolean;
  private deepest = -1;

  constructor(private readonly crawler: CrawlerContext) {
    this.limit = crawler.settings.get('DEPTH_LIMIT') || Infinity;
    this.priorityStep = crawler.settings.get('DEPTH_PRIORITY');
    this.verbose = crawler.settings.get('DEPTH_STATS_VERBOSE');
  }

  processRequest(request: Request, response: Response | null): Request | null {
    // A request that comes from no page, such as a start request, keeps the depth that it was given.
    const depth = response ? response.meta.depth + 1 : (request.meta.depth ?? 0);
    if (depth > this.limit) return null;
    request.meta.depth = depth;
    request.priority -= depth * this.priorityStep;
    if (depth > this.deepest) {
      this.deepest = depth;
      this.crawler.stats.maxValue('request_depth_max', depth);
    }
    if (this.verbose) this.crawler.stats.incValue(`request_depth_count/${depth}`);
    return request;
  }
}
