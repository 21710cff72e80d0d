// Works out what a browser would know about a request: its kind, the page that made it (the initiator), and the
// redirects that it has been through. The Sec-Fetch-* headers and Origin follow from these.
import { isIP } from 'node:net';
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { loadToughCookie } from '../../http/cookies/set-cookie.js';
import type { Request } from '../../http/request.js';
import { addressOf, resolveAddress, type Address } from '../../http/url/url.js';
import type { RequestKind } from './meta.js';

/** The circumstances in which a browser would make a request. */
export interface RequestContext {
  readonly kind: RequestKind;
  /** The page that made the request. There is none for an address that a person has typed. */
  readonly initiator: Address | undefined;
  /** The URLs that HTTP redirects have led through, ending with the request's own. */
  readonly chain: readonly Address[];
  /** Whether a person has caused the request, as opposed to a meta refresh. */
  readonly isUserActivated: boolean;
}

const KINDS: readonly unknown[] = ['page', 'form', 'fetch', 'image'] satisfies RequestKind[];
const FORM_TYPE = /^(?:application\/x-www-form-urlencoded|multipart\/form-data)/i;
const LOOPBACK_HOST = /^(?:127(?:\.\d+){3}|\[::1\]|(?:.+\.)?localhost\.?)$/;

/** Whether browsers count a URL as secure. Only such a URL gets client hints, Sec-Fetch-* headers, Brotli and zstd. */
export function isTrustworthy({ scheme, hostname }: Address): boolean {
  return scheme === 'https' || LOOPBACK_HOST.test(hostname);
}

/** Returns the context of a request from which a profile's earlier headers have been removed. */
export function contextOf(request: Request): RequestContext {
  const { redirectUrls = [], redirectReasons = [], appliedProfile } = request.meta;
  // A spider may pass a page's `meta` on to a new request. The redirects in it are then not that request's.
  const isContinued = [undefined, request.url, redirectUrls.at(-1)].includes(appliedProfile?.url);
  const earlier = isContinued ? redirectUrls.map((url) => addressOf(url)) : [];
  // A meta refresh starts a new navigation, whose initiator is the page with the tag.
  const refreshIndex = isContinued ? redirectReasons.lastIndexOf('meta refresh') : -1;
  const chain = [...earlier.slice(refreshIndex + 1), request.address];
  if (refreshIndex >= 0) return { kind: 'page', initiator: earlier[refreshIndex], chain, isUserActivated: false };

  // A redirect may drop the method and the body that showed the kind.
  const kind = (chain.length > 1 ? appliedProfile?.kind : undefined) ?? kindOf(request);
  // Only a page can be opened from the address bar, so any other request is taken to come from its own site.
  const initiator = initiatorOf(request) ?? (kind === 'page' ? undefined : chain[0]);
  return { kind, initiator, chain, isUserActivated: true };
}

/** Infers the kind from the method and the headers, because a stored JsonRequest or FormRequest loses its class. */
function kindOf({ method, headers, meta }: Request): RequestKind {
  if (meta.requestKind !== undefined) {
    if (KINDS.includes(meta.requestKind)) return meta.requestKind;
    throw new TscrapyError(
      `meta.requestKind must be one of ${KINDS.join(', ')}, not ${describeValue(meta.requestKind)}.`,
    );
  }
  const accept = headers.get('Accept') ?? '';
  if (accept.startsWith('image/') || headers.get('Sec-Fetch-Dest') === 'image') return 'image';
  // `askedByPage` marks the requests of a rendered page, which asks for HTML only when it navigates.
  const wantsData = !accept.includes('html') && (accept.includes('json') || meta.askedByPage !== undefined);
  const hasScriptHeader =
    headers.has('X-Requested-With') || (headers.get('Sec-Fetch-Mode') ?? 'navigate') !== 'navigate';
  if (wantsData || hasScriptHeader) return 'fetch';
  if (method === 'GET') return 'page';
  return method === 'POST' && FORM_TYPE.test(headers.get('Content-Type') ?? '') ? 'form' : 'fetch';
}

/** The request's headers come first, so that Sec-Fetch-Site agrees with a Referer or an Origin that the user has set. */
function initiatorOf({ address, headers, meta }: Request): Address | undefined {
  const candidates = [headers.get('Referer'), headers.get('Origin'), meta.initiator];
  const url = candidates.find((candidate) => /^https?:\/\//i.test(candidate ?? ''));
  return url ? resolveAddress(url, address) : undefined;
}

/** Returns the value of Sec-Fetch-Site, which describes the URL in the chain that is furthest from the initiator. */
export function fetchSiteOf({ initiator, chain }: RequestContext): string {
  if (!initiator) return 'none';
  if (chain.every(({ origin }) => origin === initiator.origin)) return 'same-origin';
  const site = siteOf(initiator);
  return chain.every((address) => siteOf(address) === site) ? 'same-site' : 'cross-site';
}

/** Returns the value of Origin, or `undefined` if a browser sends none. */
export function originHeaderOf({ kind, initiator, chain }: RequestContext, method: string): string | undefined {
  if (!initiator) return undefined;
  const isForeign = ({ origin }: Address): boolean => origin !== initiator.origin;
  const isRead = method === 'GET' || method === 'HEAD';
  if (isRead && !(kind === 'fetch' && chain.some(isForeign))) return undefined;
  // A site that redirects to another must not be able to act there in the initiator's name.
  const isTainted = chain
    .slice(0, -1)
    .some((from, index) => isForeign(from) && from.origin !== chain[index + 1]!.origin);
  return isTainted ? 'null' : initiator.origin;
}

/** Returns the scheme and the registrable domain, such as `https example.co.uk`. */
function siteOf({ scheme, hostname }: Address): string {
  if (isIP(hostname)) return `${scheme} ${hostname}`;
  // Despite its name, `getPublicSuffix` returns the registrable domain.
  const domain = loadToughCookie().getPublicSuffix(hostname, { allowSpecialUseDomain: true, ignoreError: true });
  return `${scheme} ${domain ?? hostname}`;
}
