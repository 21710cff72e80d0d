import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { refererOriginOf, updateFormOrigin, type FormPage } from '../../http/forms/form-origin.js';
import { pageReferrerPolicy } from '../../http/item-page.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import type { ReferrerPolicy } from '../../http/url/referrer-policy.js';

/**
 * Completes the Origin header of a `FormRequest` with what its constructor cannot know: the page whose callback has made
 * it, and `REFERRER_POLICY`. It runs before the Referer is set, so that a Referer on the request is the spider's own.
 */
export class FormOriginMiddleware implements SpiderMiddleware {
  private readonly defaultPolicy: ReferrerPolicy;

  constructor({ settings }: CrawlerContext) {
    this.defaultPolicy = settings.get('REFERRER_POLICY');
  }

  processRequest(request: Request, response: Response | null): Request {
    if (request.method === 'GET' || !request.meta.formOrigin || request.isRepeat) return request;
    updateFormOrigin(request, pageOf(request, response), this.defaultPolicy);
    return request;
  }
}

function pageOf(request: Request, response: Response | null): FormPage | undefined {
  const statedOrigin = refererOriginOf(request);
  if (statedOrigin) return { origin: statedOrigin };
  return response?.address.isWeb
    ? { origin: response.address.origin, policy: pageReferrerPolicy(response) }
    : undefined;
}
