import type { CrawlerContext } from '../api/context.js';
import { DownloadError } from '../http/errors.js';
import { redirectFormOrigin } from '../http/forms/form-origin.js';
import { Headers } from '../http/headers/headers.js';
import type { Request } from '../http/request.js';
import { canonicalizeUrl } from '../http/url/canonical-url.js';
import { referrerFor } from '../http/url/referrer-policy.js';
import { resolveAddress, type Address } from '../http/url/url.js';

const BODY_HEADERS = ['Content-Type', 'Content-Length', 'Content-Encoding', 'Content-Language', 'Content-Location'];

/**
 * Returns the request that follows a redirect or a refresh. It carries only the headers and cookies that a browser
 * would send to `target`. `asGet` turns it into a GET without a body. Throws a `DownloadError` after
 * `REDIRECT_MAX_TIMES` redirects. `reason` is the HTTP status or `meta refresh`, and is recorded in
 * `meta.redirectReasons`. A middleware returns the result to the engine, which queues it.
 */
export function createRedirectRequest(
  { logger, settings }: CrawlerContext,
  request: Request,
  target: Address,
  { reason, asGet }: { reason: number | string; asGet: boolean },
): Request {
  const { meta } = request;
  const redirectUrls = [...(meta.redirectUrls ?? []), request.url];
  const maxRedirects = settings.get('REDIRECT_MAX_TIMES');
  if (redirectUrls.length > maxRedirects) {
    throw new DownloadError(request, `it is past REDIRECT_MAX_TIMES (${maxRedirects}) redirects`, {
      code: 'TOO_MANY_REDIRECTS',
    });
  }

  const sameOrigin = target.origin === request.address.origin;
  const headers = new Headers(request.headers);
  if (!sameOrigin) headers.delete('Authorization', 'Cookie', 'Host');
  if (asGet) headers.delete(...BODY_HEADERS);
  // To a browser, a meta refresh is a new navigation from the page that has the tag.
  const source = reason === 'meta refresh' && meta.appliedProfile ? request.url : headers.get('Referer');
  const referer = settings.get('REFERER_ENABLED') ? source : null;
  const referringPage = referer === null ? undefined : resolveAddress(referer, target);
  if (referringPage) {
    // The policy may allow less to be disclosed to the new URL than to the old one.
    const policy = meta.referrerPolicy ?? settings.get('REFERRER_POLICY');
    headers.set('Referer', referrerFor(policy, referringPage, target));
  }

  const changes = {
    url: target.href,
    headers,
    // The request's own cookies are in the jar by now, perhaps with newer values, so they are not copied. The exception
    // is `dontMergeCookies`, which bypasses the jar.
    cookies: sameOrigin && meta.dontMergeCookies ? request.cookies : [],
    meta: { ...meta, redirectUrls, redirectReasons: [...(meta.redirectReasons ?? []), reason] },
    priority: request.priority + settings.get('REDIRECT_PRIORITY_ADJUST'),
    ...(asGet && { method: 'GET', body: null }),
  };
  redirectFormOrigin(changes, { asGet, sameOrigin });
  const canonical = canonicalizeUrl(target.href);
  // A redirect back to an earlier URL, as after a cookie has been set, must bypass the duplicate filter. Both methods
  // copy the request, and only the copy from `repeat` bypasses the filter.
  const returnsToEarlierUrl = redirectUrls.some((url) => canonicalizeUrl(url) === canonical);
  const next = returnsToEarlierUrl ? request.repeat(changes) : request.replace(changes);
  logger.debug(`Redirecting (${reason}) ${request.toString()} to ${next.toString()}`);
  return next;
}
