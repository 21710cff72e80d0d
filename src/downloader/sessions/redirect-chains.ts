// A site often refuses a session by redirecting its pages to a login page, so the response that `isBlocked` recognizes
// belongs to another URL than the one to send again. Three things keep the page from being lost:
//
// - At its first temporary redirect, a GET request records itself in `meta.sessionRestart`. If the chain ends in a
//   block, the rotation starts again from there.
// - The duplicate filter has then seen the chain's URLs. `meta.sessionRevisits` lists them, and they bypass the filter.
// - The filter drops every other page's redirect to the same login page. Such a redirect is fetched all the same, with
//   `meta.sessionRecheck`, but only to see whether it is blocked. It never reaches a callback. The scheduler queues this
//   recheck in the same commit that finds the duplicate, so that a kill cannot come between the two.
import type { CrawlerContext } from '../../api/context.js';
import { isFailureStatus } from '../../api/describe-failure.js';
import { IgnoreRequest } from '../../http/errors.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { isTemporaryRedirect, RECHECK_DROP_REASON, recheckOf } from '../../http/session-meta.js';
import { removeProfileHeaders } from '../profiles/profile-headers.js';

/** Makes the redirects of requests in sessions pass the duplicate filter where they must. */
export function watchRedirects({ engine, signals }: CrawlerContext): void {
  signals.connect('requestScheduled', (request) => {
    const { sessionRecheck, sessionRevisits } = request.meta;
    if (sessionRecheck !== undefined || sessionRevisits?.includes(request.url)) request.isRepeat = true;
  });
  // A user's own scheduler knows nothing of rechecks, and drops such a redirect as any other duplicate.
  signals.connect('requestDropped', (request, reason) => {
    const recheck = reason === 'duplicate' ? recheckOf(request) : undefined;
    if (!recheck) return;
    // Unlike `engine.crawl`, this leaves out the spider middlewares, as every redirect does.
    void engine.seed(() => void engine.currentSettle()?.addRequest(recheck));
  });
}

/**
 * Drops a recheck whose response is not blocked. Call this after its retries, redirects and rendering. A server's error
 * does not show whether the session was refused, so it goes on to be reported as a failure.
 */
export function endRecheck(result: Response | Request): Response | Request {
  if (result instanceof Request || (isFailureStatus(result.status) && result.status !== 403)) return result;
  throw new IgnoreRequest('it is a duplicate, and was fetched only to see whether it is blocked', {
    reason: RECHECK_DROP_REASON,
  });
}

/** Records where to start again, if the response is the first temporary redirect of a GET request. */
export function recordRestart(request: Request, { status }: Response): void {
  const { url, method, cookies, meta } = request;
  if (!isTemporaryRedirect(status) || method !== 'GET' || meta.sessionRestart) return;
  // The jar's cookies and the profile's headers are set anew for each attempt.
  const bare = request.replace();
  if (!meta.dontMergeCookies) bare.headers.delete('Cookie');
  removeProfileHeaders(bare);
  meta.sessionRestart = { url, headers: bare.headers.toJSON(), cookies, redirectCount: meta.redirectUrls?.length ?? 0 };
}

/**
 * Returns the request to send in another session in place of a blocked one. Returns `undefined` if that would be a
 * form's submission which the site has answered with a redirect, and so may have acted on.
 */
export function restartOf(request: Request): Request | undefined {
  const { sessionRestart, sessionRecheck, sessionRevisits = [], redirectUrls = [], redirectReasons } = request.meta;
  if (!sessionRestart) return redirectReasons?.some(isTemporaryRedirect) ? undefined : request.repeat();

  const { url, headers, cookies, redirectCount } = sessionRestart;
  const restart = request.repeat({ url, headers, cookies });
  const { meta } = restart;
  const chain = [...redirectUrls.slice(redirectCount + 1), request.url];
  // From the URL of a recheck on, the chain is another request's.
  const ownChain = sessionRecheck === undefined ? chain : chain.slice(0, chain.indexOf(sessionRecheck));
  meta.sessionRevisits = [...new Set([...sessionRevisits, ...ownChain])];
  delete meta.sessionRestart;
  delete meta.sessionRecheck;
  if (redirectCount === 0) {
    delete meta.redirectUrls;
    delete meta.redirectReasons;
  } else {
    meta.redirectUrls = redirectUrls.slice(0, redirectCount);
    meta.redirectReasons = redirectReasons?.slice(0, redirectCount);
  }
  return restart;
}
