import type { Request } from './request.js';
import type { Response } from './response.js';
import { parseReferrerPolicy, type ReferrerPolicy } from './url/referrer-policy.js';

/** What the downloads of an item's files take over from its page. It is plain data, so a stored item can keep it. */
export interface ItemPage {
  readonly url: string;
  readonly cookiejar?: string | number;
  /** The policy that the page states, if it does. */
  readonly referrerPolicy?: ReferrerPolicy;
}

const statedPolicies = new WeakMap<Response, ReferrerPolicy | null>();

/** The referrer policy of a page's header and meta tags. */
export function statedReferrerPolicy(response: Response): ReferrerPolicy | undefined {
  let policy = statedPolicies.get(response);
  if (policy === undefined) {
    const mayHaveTag = response.mentions(/=\s?["']?referrer/i);
    const tags = mayHaveTag ? response.css('meta[name="referrer" i]::attr(content)').getAll() : [];
    policy = parseReferrerPolicy([...response.headers.getAll('Referrer-Policy'), ...tags].join()) ?? null;
    statedPolicies.set(response, policy);
  }
  return policy ?? undefined;
}

/**
 * The page of an item that has come from `response`, while `request` was being run. An item from an earlier run comes
 * by way of a request that has its page in `meta.itemPage`.
 */
export function itemPageOf(response: Response | null | undefined, request?: Request): ItemPage | undefined {
  const kept = (request ?? response?.request)?.meta.itemPage as ItemPage | undefined;
  if (kept) return kept;
  if (!response) return request && { url: request.url, cookiejar: request.meta.cookiejar };
  return { url: response.url, cookiejar: response.meta.cookiejar, referrerPolicy: statedReferrerPolicy(response) };
}
