import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { fingerprint } from '../../http/fingerprint.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canonicalizeUrl, type CanonicalOptions } from '../../http/url/canonical-url.js';
import type { Address } from '../../http/url/url.js';
import { createUrlFilter, type UrlFilterOptions } from '../../spiders/url-filter.js';
import { readOptions } from './middleware-options.js';

// Spider middlewares that change or drop the requests that a spider produces. When the settings list such a class and
// not an instance, its constructor receives the crawler, which `readOptions` treats as no options. `dropReason` is the
// name under which the stats count a middleware's drops.

/**
 * A spider middleware that rewrites each web URL to its canonical form: a sorted query, uniform escapes and no
 * fragment.
 */
export class CanonicalizeRequests implements SpiderMiddleware {
  private readonly options: CanonicalOptions;

  constructor(options: CanonicalOptions | CrawlerContext = {}) {
    this.options = readOptions('CanonicalizeRequests', options, ['keepFragments', 'keepBlankValues']);
  }

  processRequest(request: Request): Request {
    if (!request.address.isWeb) return request;
    const url = new URL(canonicalizeUrl(request.url, this.options));
    // The canonical form is in lower case up to the path, so the user name and the password must be restored.
    if (request.address.hasCredentials) {
      const { username, password } = new URL(request.url);
      Object.assign(url, { username, password });
    }
    return url.href === request.url ? request : request.replace({ url });
  }
}

/**
 * A spider middleware that drops a request if the same page has already produced one with the same key. The default key
 * is the request's fingerprint. Requests that come from no page, such as start requests, are never dropped.
 */
export class UniqueRequests implements SpiderMiddleware {
  readonly dropReason = 'not_unique';
  private readonly key: (request: Request) => unknown;
  // Keys are kept for each page. A set for the whole crawl would also remember the requests of a page whose output was
  // never saved, and would drop them when that page is processed again.
  private readonly seenKeysByResponse = new WeakMap<Response, Set<unknown>>();

  constructor(options: { key?: (request: Request) => string | number } | CrawlerContext = {}) {
    this.key = readOptions('UniqueRequests', options, ['key']).key ?? ((request) => fingerprint(request));
  }

  processRequest(request: Request, response: Response | null): Request | null {
    if (!response) return request;
    const seen = this.seenKeysByResponse.get(response) ?? new Set();
    const key = this.key(request);
    if (seen.has(key)) return null;
    seen.add(key);
    this.seenKeysByResponse.set(response, seen);
    return request;
  }
}

/** A spider middleware that drops requests by their domain or URL. Start requests are never dropped. */
export class FilterRequests implements SpiderMiddleware {
  readonly dropReason = 'filtered';
  private readonly isAddressAllowed: (address: Address) => boolean;

  constructor(options: UrlFilterOptions) {
    const givenOptions = readOptions('FilterRequests', options, [
      'allow',
      'deny',
      'allowDomains',
      'denyDomains',
      'denyExtensions',
    ]);
    // Unlike a link extractor, this denies no file extension by default.
    this.isAddressAllowed = createUrlFilter({ denyExtensions: [], ...givenOptions });
  }

  processRequest(request: Request): Request | null {
    return request.meta.isStartRequest || this.isAddressAllowed(request.address) ? request : null;
  }
}
