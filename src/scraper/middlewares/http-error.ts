import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { HttpError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/** Sends responses outside 2xx to the errback, unless the request, the spider or the settings ask for their status. */
export class HttpErrorMiddleware implements SpiderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {}

  checkResponse(response: Response, request: Request): HttpError | undefined {
    const { status } = response;
    if ((status >= 200 && status < 300) || this.isWanted(status, request)) return undefined;
    this.crawler.stats.incValue('httperror/response_ignored_count');
    this.crawler.stats.incValue(`httperror/response_ignored_status_count/${status}`);
    return new HttpError(response);
  }

  /** @internal Whether the callback is to receive a response with this status, though the status is outside 2xx. */
  isWanted(status: number, { meta }: Request): boolean {
    const { settings, spider } = this.crawler;
    if (meta.handleHttpstatusAll) return true;
    if (meta.handleHttpstatusList) return meta.handleHttpstatusList.includes(status);
    const isListed =
      spider.handleHttpstatusList.includes(status) || settings.get('HTTPERROR_ALLOWED_CODES').includes(status);
    return isListed || settings.get('HTTPERROR_ALLOW_ALL');
  }
}
