import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Request } from '../../http/request.js';

/** Adds each header of `DEFAULT_REQUEST_HEADERS` to the requests that do not set it themselves. */
export class DefaultHeadersMiddleware implements DownloaderMiddleware {
  private readonly defaults: readonly [string, string | null][];

  constructor({ settings }: CrawlerContext) {
    this.defaults = Object.entries(settings.get('DEFAULT_REQUEST_HEADERS'));
  }

  processRequest({ headers }: Request): void {
    for (const [name, value] of this.defaults) headers.setDefault(name, value);
  }
}
