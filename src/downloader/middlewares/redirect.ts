import type { DownloaderMiddleware } from '../../core/components.js';
import type { CrawlerContext } from '../../core/context.js';
import { describeValue, DownloadError, NotConfigured } from '../../core/errors.js';
import { escapeHighBytes } from '../../http/percent.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { redact, resolveAddress } from '../../http/url.js';
import { locationOf } from '../handlers/wire/head.js';
import { redirected } from '../redirection.js';

/** Follows HTTP redirects, unless the request or the spider asks to handle their status. */
export class RedirectMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('REDIRECT_ENABLED')) throw new NotConfigured();
  }

  processResponse(request: Request, response: Response): Response | Request {
    const { status } = response;
    const location = locationOf(response);
    if (!location || this.isHandled(status, request)) return response;
    const fragment = location.includes('#') ? '' : new URL(request.url).hash;
    const target = resolveAddress(escapeHighBytes(location) + fragment, request.address);
    if (!target?.isWeb) {
      const problem = `it redirects to ${describeValue(redact(location))}, which is not an http or https URL`;
      throw new DownloadError(request, problem, { code: 'BAD_REDIRECT' });
    }
    const asGet = status === 303 ? request.method !== 'HEAD' : status < 303 && request.method === 'POST';
    return redirected(this.crawler, request, target, { reason: status, asGet });
  }

  private isHandled(status: number, { meta }: Request): boolean {
    const listed =
      meta.handleHttpstatusList?.includes(status) || this.crawler.spider.handleHttpstatusList.includes(status);
    return Boolean(listed || meta.handleHttpstatusAll || meta.dontRedirect);
  }
}
