// How a request's `meta` ties it to a session of the pool (SESSION_POOL_SIZE).
//
// `meta.session` names a place in the pool. If the user has set it, the request is pinned. Otherwise the pool sets it,
// together with `meta.sessionTurn`, so that the request's redirects and retries stay in the place of its turn.
import type { RequestMeta } from './meta.js';

/** The keys that sessions leave in a request's `meta`, which would be wrong for any other request. */
export const SESSION_ATTEMPT_KEYS: readonly string[] = [
  ...['sessionUsed', 'sessionTurn', 'sessionRotations', 'sessionBlocked', 'sessionLogin'],
  ...['sessionCookieHeader', 'sessionRestart', 'sessionRevisits', 'sessionRecheck'],
];

const TEMPORARY_REDIRECTS: readonly unknown[] = [302, 303, 307];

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

/** Whether a status, or one of `meta.redirectReasons`, is a redirect of the kind that leads to a login page. */
export function isTemporaryRedirect(reason: unknown): boolean {
  return TEMPORARY_REDIRECTS.includes(reason);
}
