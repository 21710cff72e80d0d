import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { FormRequest } from '../../http/forms/form-request.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { inheritSession, isPinned, SESSION_ATTEMPT_KEYS } from '../../http/session-meta.js';

/**
 * Keeps a page's requests in its session where they depend on it: a form or any other request that is not a plain GET,
 * which may carry a token of that session, and all requests of a page that was pinned. Other requests take turns.
 */
export class SessionPinMiddleware implements SpiderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {
    if (crawler.settings.get('SESSION_POOL_SIZE') === 0) throw new NotConfigured();
  }

  processRequest(request: Request, response: Response | null): Request {
    // An errback's requests come without a response.
    const page = response?.meta ?? this.crawler.engine.currentSettle()?.request?.meta;
    // A repeat is another attempt at the page itself.
    if (!page || request.isRepeat) return request;
    const { headers, meta, method } = request;
    // The spider may have copied the page's `meta` or headers, whose cookies must not get into another session's jar.
    for (const key of SESSION_ATTEMPT_KEYS) delete meta[key];
    if (page.sessionUsed !== undefined && headers.get('Cookie') === page.cookiesSent) headers.delete('Cookie');
    const isSubmission = request instanceof FormRequest || (method !== 'GET' && method !== 'HEAD');
    if (isSubmission || isPinned(page)) inheritSession(meta, page);
    return request;
  }
}
