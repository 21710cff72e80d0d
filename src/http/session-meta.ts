// How a request's `meta` ties it to a session of the pool (SESSION_POOL_SIZE).
//
// `meta.session` names a place in the pool. If the user has set it, the request is pinned. Otherwise the pool sets it,
// together with `meta.sessionTurn`, so that the request's redirects and retries stay in the place of its turn.
import type { RequestMeta } from './meta.js';
import type { Request } from './request.js';

/** The reason with which a recheck is dropped once it has turned out not to be blocked. */
export const RECHECK_DROP_REASON = 'session_recheck';

/** The keys that sessions leave in a request's `meta`, which would be wrong for any other request. */
export const SESSION_ATTEMPT_KEYS: readonly string[] = [
  ...['sessionUsed', 'sessionTurn', 'sessionRotations', 'sessionBlocked', 'sessionLogin'],
  ...['sessionCookieHeader', 'sessionRestart', 'sessionRevisits', 'sessionRecheck'],
];

const TEMPORARY_REDIRECTS: readonly unknown[] = [302, 303, 307];

/** Whether a value of `meta.session` is of a type that the pool takes. While the pool is off, it may be anything. */
export function canNamePlace(value: unknown): boolean {
  return value === null || typeof value === 'string' || Number.isSafeInteger(value);
}

/** Whether the request must go in the place of the pool that `meta.session` names. */
export function isPinned({ session, sessionTurn }: RequestMeta): boolean {
  return session !== undefined && session !== null && session !== sessionTurn;
}

/** Removes the place that its turn has given a request, so that it takes another turn. A pin stays. */
export function forgetTurn(meta: RequestMeta): void {
  if (meta.sessionTurn === undefined) return;
  if (!isPinned(meta)) delete meta.session;
  delete meta.sessionTurn;
}

/** Removes all that sessions have written in `meta`. A pin stays. */
export function forgetSession(meta: RequestMeta): void {
  forgetTurn(meta);
  for (const key of SESSION_ATTEMPT_KEYS) delete meta[key];
}

/** Pins a request to the session of `page`, if the page had one and the request has made no choice of its own. */
export function inheritSession(meta: RequestMeta, page: RequestMeta): void {
  if (page.sessionUsed === undefined || meta.session !== undefined) return;
  meta.session = page.session;
  if (page.sessionLogin !== undefined) meta.sessionLogin = page.sessionLogin;
}

/** Whether the request follows a session's temporary redirect, whose end may turn out to be a block. */
export function mayLeadToBlock({ method, meta }: Request): boolean {
  if (meta.sessionUsed === undefined || method !== 'GET') return false;
  return meta.redirectReasons?.some(isTemporaryRedirect) ?? false;
}

/**
 * Returns the request to queue in place of `request` if that is a duplicate, or `undefined` if it is simply dropped. A
 * session's temporary redirect is fetched even as a duplicate, to see whether it leads to a block.
 */
export function recheckOf(request: Request): Request | undefined {
  if (!mayLeadToBlock(request)) return undefined;
  return request.repeat({ meta: { ...request.meta, sessionRecheck: request.url } });
}

/** Whether a status, or one of `meta.redirectReasons`, is a redirect of the kind that leads to a login page. */
export function isTemporaryRedirect(reason: unknown): boolean {
  return TEMPORARY_REDIRECTS.includes(reason);
}
