import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { formatCookieHeader, parseCookieHeader } from '../../http/cookies/cookie.js';
import { jarNameOf } from '../../http/cookies/session-jars.js';
import { parseHttpDate } from '../../http/headers/http-date.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/**
 * Stores and sends cookies as a browser does. A request's own cookies, from `cookies` or a Cookie header, are added to
 * the jar, and the Cookie header is then rebuilt from the jar. `meta.cookiejar` names the jar to use, and a request
 * in a session uses the session's. With `meta.dontMergeCookies` no jar is read or written, and the request sends only
 * its own cookies.
 */
export class CookiesMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('COOKIES_ENABLED')) throw new NotConfigured();
  }

  processRequest(request: Request): void {
    const { headers, meta, url } = request;
    if (!request.address.isWeb) return;
    // A retry or a redirect still carries the header that this middleware built for the previous attempt
    // (`meta.cookiesSent`). Only other Cookie headers are the user's.
    const explicitHeaders = headers.getAll('Cookie').filter((header) => header !== meta.cookiesSent);
    // Cookies that were written for an HTTPS page must not follow a redirect to plain HTTP.
    const secure = request.address.scheme === 'https';
    const headerCookies = explicitHeaders.flatMap(parseCookieHeader).map((cookie) => ({ ...cookie, secure }));
    let cookies = [...headerCookies, ...request.cookies];
    if (meta.dontMergeCookies) {
      // The jar is bypassed. The header needs no change if the request has no `cookies`, or if an earlier attempt has
      // already added them.
      const isHeaderComplete = request.cookies.length === 0 || meta.cookiesSent === headers.get('Cookie');
      if (isHeaderComplete) return;
    } else {
      const jar = this.crawler.cookies.jar(jarNameOf(meta));
      for (const cookie of cookies) {
        const isAccepted = jar.set(cookie, url);
        if (isAccepted) continue;
        this.crawler.logger.warn(
          `The cookie "${cookie.name}" of ${request.toString()} is not for its host, and is not sent.`,
        );
      }
      cookies = jar.get(url);
    }
    if (cookies.length === 0) {
      if (headers.has('Cookie')) headers.delete('Cookie');
      return;
    }
    meta.cookiesSent = formatCookieHeader(cookies);
    headers.set('Cookie', meta.cookiesSent);
    this.logCookieTraffic(`Sending cookies with ${request.toString()}: ${meta.cookiesSent}`);
  }

  processResponse(request: Request, response: Response): Response {
    if (request.meta.dontMergeCookies || !request.address.isWeb) return response;
    // The cookies of a cached response belong to the session that first received it.
    if (request.meta.fromCache && request.meta.sessionUsed !== undefined) return response;
    for (const cookie of response.headers.getAll('Set-Cookie')) {
      const jar = this.crawler.cookies.jar(jarNameOf(request.meta));
      // With the server's own time, the jar can interpret Expires even if the two clocks differ.
      const serverTime = parseHttpDate(response.headers.get('Date'));
      const isAccepted = jar.set(cookie, request.url, serverTime);
      this.logCookieTraffic(`${isAccepted ? 'Received' : 'Refused'} a cookie from ${request.toString()}: ${cookie}`);
    }
    return response;
  }

  private logCookieTraffic(message: string): void {
    if (this.crawler.settings.get('COOKIES_DEBUG')) this.crawler.logger.info(message);
  }
}
