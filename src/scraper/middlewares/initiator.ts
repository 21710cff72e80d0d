import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/**
 * Under a client profile, records in `meta.initiator` the origin of the page that a request comes from. A browser
 * derives Sec-Fetch-Site from that origin, even if it sends no Referer.
 */
export class InitiatorMiddleware implements SpiderMiddleware {
  private readonly hasProfile: boolean;

  constructor({ settings }: CrawlerContext) {
    this.hasProfile = settings.get('CLIENT_PROFILE') !== null;
  }

  processRequest(request: Request, response: Response | null): Request {
    // A repeated request, such as a retry that a callback makes, keeps the initiator that it had.
    if (!(this.hasProfile || request.meta.clientProfile) || request.isRepeat) return request;
    if (response?.address.isWeb) request.meta.initiator = response.address.origin;
    return request;
  }
}
