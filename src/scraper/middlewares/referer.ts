import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { pageReferrerPolicy } from '../../http/item-page.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { referrerFor, type ReferrerPolicy } from '../../http/url/referrer-policy.js';

/** Sets the Referer header, by the referrer policy of the request, or else of its page, or else of the settings. */
export class RefererMiddleware implements SpiderMiddleware {
  private readonly defaultPolicy: ReferrerPolicy;

  constructor({ settings }: CrawlerContext) {
    if (!settings.get('REFERER_ENABLED')) throw new NotConfigured();
    this.defaultPolicy = settings.get('REFERRER_POLICY');
  }

  processRequest(request: Request, response: Response | null): Request {
    if (!response) return request;
    const policy = request.meta.referrerPolicy ?? pageReferrerPolicy(response);
    // The policy stays on the request, since a redirect must apply it to the new URL.
    if (policy) request.meta.referrerPolicy = policy;
    const referrer = referrerFor(policy ?? this.defaultPolicy, response.address, request.address);
    if (referrer) request.headers.setDefault('Referer', referrer);
    return request;
  }
}
