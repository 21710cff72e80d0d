import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { fingerprint } from '../../http/fingerprint.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canonicalizeUrl, type CanonicalOptions } from '../../http/url/canonical-url.js';
import type { Address } from '../../http/url/url.js';
import { urlFilter, type UrlFilterOptions } from '../../spiders/url-filter.js';
import { ownOptions } from './matcher.js';

/** Fetches each web URL in its canonical form: with a sorted query, uniform escapes and no fragment. */
export class CanonicalizeRequests implements SpiderMiddleware {
  private readonly options: CanonicalOptions;

  constructor(options: CanonicalOptions | CrawlerContext = {}) {
    this.options = ownOptions('CanonicalizeRequests', options, 'keepFragments keepBlankValues');
  }

  processRequest(request: Request): Request {
    if (!request.address.isWeb) return request;
    const url = new URL(canonicalizeUrl(request.url, this.options));
    // The canonical form is in lower case up to the path, which would spoil a password.
    if (request.address.hasCredentials) {
      const { username, password } = new URL(request.url);
      Object.assign(url, { username, password });
    }
    return url.href === request.url ? request : request.replace({ url });
  }
}

/** Keeps the first of the requests from one page that have the same key, by default their fingerprint. */
export class UniqueRequests implements SpiderMiddleware {
  readonly dropReason = 'not_unique';
  private readonly key: (request: Request) => unknown;
  // By page, since a set for the whole crawl would be outside the store, and would drop a re-run page's requests.
  private readonly seen = new WeakMap<Response, Set<unknown>>();

  constructor(options: { key?: (request: Request) => string | number } | CrawlerContext = {}) {
    this.key = ownOptions('UniqueRequests', options, 'key').key ?? ((request) => fingerprint(request));
  }

  processRequest(request: Request, response: Response | null): Request | null {
    if (!response) return request;
    const seen = this.seen.get(response) ?? new Set();
    const key = this.key(request);
    if (seen.has(key)) return null;
    this.seen.set(response, seen.add(key));
    return request;
  }
}

/** Drops the requests from pages whose domain or URL is not wanted. Start requests pass. */
export class FilterRequests implements SpiderMiddleware {
  readonly dropReason = 'filtered';
  private readonly wants: (address: Address) => boolean;

  constructor(options: UrlFilterOptions) {
    const own = ownOptions('FilterRequests', options, 'allow deny allowDomains denyDomains denyExtensions');
    this.wants = urlFilter({ denyExtensions: [], ...own });
  }

  processRequest(request: Request): Request | null {
    return request.meta.isStartRequest || this.wants(request.address) ? request : null;
  }
}
