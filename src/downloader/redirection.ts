import type { CrawlerContext } from '../api/context.js';
import { DownloadError } from '../http/errors.js';
import { Headers } from '../http/headers/headers.js';
import type { Request } from '../http/request.js';
import { canonicalizeUrl } from '../http/url/canonical-url.js';
import { referrerFor } from '../http/url/referrer-policy.js';
import { resolveAddress, type Address } from '../http/url/url.js';

const BODY_HEADERS = ['Content-Type', 'Content-Length', 'Content-Encoding', 'Content-Language', 'Content-Location'];

/** The request that follows a redirect or a refresh, carrying only what a browser would carry to `target`. */
export function redirected(
  { logger, settings }: CrawlerContext,
  request: Request,
  target: Address,
  { reason, asGet }: { reason: number | string; asGet: boolean },
): Request {
  const { meta } = request;
  const redirectUrls = [...(meta.redirectUrls ?? []), request.url];
  const most = settings.get('REDIRECT_MAX_TIMES');
  if (redirectUrls.length > most) {
    throw new DownloadError(request, `it is past REDIRECT_MAX_TIMES (${most}) redirects`, {
      code: 'TOO_MANY_REDIRECTS',
    });
  }

  const sameOrigin = target.origin === request.address.origin;
  const headers = new Headers(request.headers);
  if (!sameOrigin) headers.delete('Authorization', 'Cookie', 'Host');
  if (asGet) headers.delete(...BODY_HEADERS);
  const page = settings.get('REFERER_ENABLED') && resolveAddress(headers.get('Referer') ?? ':', target);
  if (page && headers.has('Referer')) {
    headers.set('Referer', referrerFor(meta.referrerPolicy ?? settings.get('REFERRER_POLICY'), page, target));
  }

  const changes = {
    url: target.href,
    headers,
    // The jar has the request's cookies by now, perhaps with newer values.
    cookies: sameOrigin && meta.dontMergeCookies ? request.cookies : [],
    meta: { ...meta, redirectUrls, redirectReasons: [...(meta.redirectReasons ?? []), reason] },
    priority: request.priority + settings.get('REDIRECT_PRIORITY_ADJUST'),
    ...(asGet && { method: 'GET', body: null }),
  };
  const canonical = canonicalizeUrl(target.href);
  const next = redirectUrls.some((url) => canonicalizeUrl(url) === canonical)
    ? request.repeat(changes)
    : request.replace(changes);
  logger.debug(`Redirecting (${reason}) ${request.toString()} to ${next.toString()}`);
  return next;
}
