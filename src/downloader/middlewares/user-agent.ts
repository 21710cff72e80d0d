import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Request } from '../../http/request.js';

/** Sets the User-Agent header to `USER_AGENT` on requests that do not have one. */
export class UserAgentMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {}

  processRequest({ headers }: Request): void {
    headers.setDefault('User-Agent', this.crawler.settings.get('USER_AGENT'));
  }
}
