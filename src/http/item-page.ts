import type { RequestMeta } from './meta.js';
import type { Request } from './request.js';
import type { Response } from './response.js';
import { parseReferrerPolicy, type ReferrerPolicy } from './url/referrer-policy.js';

/**
 * What the downloads of an item's files inherit from the page that the item came from: the Referer, the cookie jar or
 * session, and the client profile. It is plain data, so that it can be stored along with the item. Such downloads are
 * made by pipelines, such as the one for images, and may run long after the page's response is gone.
 */
export interface ItemPage {
  readonly url: string;
  readonly cookiejar?: string | number;
  readonly clientProfile?: RequestMeta['clientProfile'];
  /** The page's `meta.session`, if the page was fetched in a session. */
  readonly session?: RequestMeta['session'];
  /** The referrer policy that the page states, if any. */
  readonly referrerPolicy?: ReferrerPolicy;
}

/** A cache for `pageReferrerPolicy`. `null` means that the page states no policy. */
const statedPolicies = new WeakMap<Response, ReferrerPolicy | null>();

/** Returns the referrer policy that a page states in its Referrer-Policy header or its meta tags. */
export function pageReferrerPolicy(response: Response): ReferrerPolicy | undefined {
  let policy = statedPolicies.get(response);
  if (policy === undefined) {
    // Searching the text first avoids parsing a page that has no such tag.
    const mayHaveTag = response.htmlMatches(/=\s?["']?referrer/i);
    const tags = mayHaveTag ? response.css('meta[name="referrer" i]::attr(content)').getAll() : [];
    policy = parseReferrerPolicy([...response.headers.getAll('Referrer-Policy'), ...tags].join()) ?? null;
    statedPolicies.set(response, policy);
  }
  return policy ?? undefined;
}

/**
 * Returns the page of an item that came from `response` while `request` was being handled. An item that was stored and
 * is processed later travels in a request of its own. That request has the original page in `meta.itemPage`, which
 * takes precedence. Returns `undefined` if there is neither a response nor a request.
 */
export function itemPageOf(response: Response | null | undefined, request?: Request): ItemPage | undefined {
  const storedPage = (request ?? response?.request)?.meta.itemPage as ItemPage | undefined;
  if (storedPage) return storedPage;
  if (!response) return request && { url: request.url, cookiejar: request.meta.cookiejar, ...sessionOf(request.meta) };
  const { cookiejar, clientProfile } = response.meta;
  const page = {
    url: response.url,
    cookiejar,
    ...sessionOf(response.meta),
    referrerPolicy: pageReferrerPolicy(response),
  };
  return clientProfile === undefined ? page : { ...page, clientProfile };
}

function sessionOf({ session, sessionUsed }: RequestMeta): Pick<ItemPage, 'session'> | undefined {
  return sessionUsed === undefined ? undefined : { session };
}
