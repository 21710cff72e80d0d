import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { statedReferrerPolicy } from '../../http/item-page.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { referrerFor, type ReferrerPolicy } from '../../http/url/referrer-policy.js';

/** Sets the Referer header, by the policy of the request, else of the page, else of the settings. */
export class RefererMiddleware implements SpiderMiddleware {
  private readonly fallback: ReferrerPolicy;

  constructor({ settings }: CrawlerContext) {
    if (!settings.get('REFERER_ENABLED')) throw new NotConfigured();
    this.fallback = settings.get('REFERRER_POLICY');
  }

  processRequest(request: Request, response: Response | null): Request {
    if (!response) return request;
    const own = request.meta.referrerPolicy ?? statedReferrerPolicy(response);
    // A redirect applies the policy again.
    if (own) request.meta.referrerPolicy = own;
    const referrer = referrerFor(own ?? this.fallback, response.address, request.address);
    if (referrer) request.headers.setDefault('Referer', referrer);
    return request;
  }
}
