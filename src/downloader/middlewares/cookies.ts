import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { formatCookieHeader, parseCookieHeader } from '../../http/cookies/cookie.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/** Keeps cookies as a browser does. A request's own, in `cookies` or in a Cookie header, join the jar. */
export class CookiesMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('COOKIES_ENABLED')) throw new NotConfigured();
  }

  processRequest(request: Request): void {
    const { headers, meta, url } = request;
    if (!request.address.isWeb) return;
    // A retry or a redirect still carries the header that the jar gave last time.
    const written = headers.getAll('Cookie').filter((header) => header !== meta.cookiesSent);
    // What was written for an https page must not follow a redirect to plain http.
    const secure = request.address.scheme === 'https';
    let cookies = [...written.flatMap(parseCookieHeader).map((cookie) => ({ ...cookie, secure })), ...request.cookies];
    if (meta.dontMergeCookies) {
      if (request.cookies.length === 0 || meta.cookiesSent === headers.get('Cookie')) return;
    } else {
      const jar = this.crawler.cookies.jar(meta.cookiejar);
      for (const { name } of cookies.filter((cookie) => !jar.set(cookie, url))) {
        this.crawler.logger.warn(`The cookie "${name}" of ${request.toString()} is not for its host, and is not sent.`);
      }
      cookies = jar.get(url);
    }
    if (cookies.length === 0) return headers.has('Cookie') ? headers.delete('Cookie') : undefined;
    headers.set('Cookie', (meta.cookiesSent = formatCookieHeader(cookies)));
    this.debug(`Sending cookies with ${request.toString()}: ${meta.cookiesSent}`);
  }

  processResponse(request: Request, response: Response): Response {
    if (request.meta.dontMergeCookies || !request.address.isWeb) return response;
    for (const cookie of response.headers.getAll('Set-Cookie')) {
      const kept = this.crawler.cookies
        .jar(request.meta.cookiejar)
        .set(cookie, request.url, Date.parse(response.headers.get('Date') ?? '') || undefined);
      this.debug(`${kept ? 'Received' : 'Refused'} a cookie from ${request.toString()}: ${cookie}`);
    }
    return response;
  }

  private debug(message: string): void {
    if (this.crawler.settings.get('COOKIES_DEBUG')) this.crawler.logger.info(message);
  }
}
