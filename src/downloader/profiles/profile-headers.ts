// Adds a profile's headers to a request, and removes them again. A retry or a redirect is a copy of a request that has
// been sent, and may need other values or even another profile. `meta.appliedProfile` therefore records which headers
// the profile has added, so that they can be told from the user's.
import type { Request } from '../../http/request.js';
import type { ProfileName } from './meta.js';
import type { HeaderValues } from './profile.js';
import { PROFILES } from './profiles.js';
import { contextOf, fetchSiteOf, isTrustworthy, originHeaderOf, type RequestContext } from './request-context.js';

const NAVIGATION = { 'Sec-Fetch-Mode': 'navigate', 'Sec-Fetch-Dest': 'document' };
const MODE_AND_DESTINATION = {
  page: NAVIGATION,
  form: NAVIGATION,
  fetch: { 'Sec-Fetch-Mode': 'cors', 'Sec-Fetch-Dest': 'empty' },
  image: { 'Sec-Fetch-Mode': 'no-cors', 'Sec-Fetch-Dest': 'image' },
};

/** Adds each header of the profile that the request does not set itself. `decodes` says whether bodies are decoded. */
export function addProfileHeaders(request: Request, name: ProfileName, decodes: boolean): void {
  const { headers, meta, url } = request;
  const context = contextOf(request);
  // This includes the headers that are set to `null`, which must stay unsent.
  const ownNames = new Set([...headers].map(([header]) => header.toLowerCase()));
  const wanted = Object.entries(browserHeaders(request, name, context, ownNames));
  if (decodes) wanted.push(['Accept-Encoding', acceptEncodingOf(request)]);
  const added = wanted.filter(([header]) => !ownNames.has(header.toLowerCase()));
  for (const [header, value] of added) headers.set(header, value);
  const isRedirected = context.chain.length > 1;
  meta.appliedProfile = { name, url, kind: context.kind, isRedirected, headers: Object.fromEntries(added) };
}

/** Removes the headers that a profile added for an earlier attempt, unless they have been changed since. */
export function removeProfileHeaders({ headers, meta }: Request): void {
  const applied = meta.appliedProfile;
  if (!applied) return;
  const unchanged = Object.keys(applied.headers).filter((name) => headers.get(name) === applied.headers[name]);
  headers.delete(...unchanged);
  // Copies of the request share the record, so it is replaced and not edited.
  meta.appliedProfile = { ...applied, headers: {} };
}

/** Returns the value of a request's header, or `null` if it has none or a profile has added it. */
export function ownHeader({ headers, meta }: Request, name: string): string | null {
  const value = headers.get(name);
  return value === meta.appliedProfile?.headers[name] ? null : value;
}

function browserHeaders(
  { address, headers, method, meta }: Request,
  name: ProfileName,
  context: RequestContext,
  ownNames: ReadonlySet<string>,
): HeaderValues {
  const profile = PROFILES[name];
  const { kind } = context;
  const isNavigation = kind === 'page' || kind === 'form';
  // The browser that renders a page has already decided which of its requests carry Origin.
  const origin = meta.askedByPage === undefined ? originHeaderOf(context, method) : undefined;
  const common = {
    'User-Agent': profile.userAgent,
    Accept: profile.accept[kind],
    'Accept-Language': profile.acceptLanguage,
    ...(isNavigation && { 'Upgrade-Insecure-Requests': '1' }),
    ...(origin !== undefined && { Origin: origin }),
  };
  if (!isTrustworthy(address)) return common;
  const userAgent = ownNames.has('user-agent') ? (headers.get('User-Agent') ?? '') : profile.userAgent;
  return {
    ...common,
    ...profile.clientHints(userAgent),
    ...MODE_AND_DESTINATION[kind],
    'Sec-Fetch-Site': fetchSiteOf(context),
    ...(isNavigation && context.isUserActivated && { 'Sec-Fetch-User': '?1' }),
  };
}

function acceptEncodingOf({ address, headers, meta }: Request): string {
  // A body that goes to a file is not decoded, and a part of a compressed body cannot be.
  if (meta.downloadFile !== undefined || headers.has('Range')) return 'identity';
  return isTrustworthy(address) ? 'gzip, deflate, br, zstd' : 'gzip, deflate';
}
