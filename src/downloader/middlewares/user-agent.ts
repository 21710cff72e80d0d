import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Request } from '../../http/request.js';

/** Gives `USER_AGENT` to requests that have no User-Agent. */
export class UserAgentMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {}

  processRequest({ headers }: Request): void {
    headers.setDefault('User-Agent', this.crawler.settings.get('USER_AGENT'));
  }
}
