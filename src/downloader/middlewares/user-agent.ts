import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Request } from '../../http/request.js';
import { profileNameOf } from '../profiles/profile.js';

/**
 * Sets the User-Agent header to `USER_AGENT` on requests that do not have one. The setting's default gives way to a
 * client profile.
 */
export class UserAgentMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {}

  processRequest(request: Request): void {
    const { settings } = this.crawler;
    if (profileNameOf(settings, request) !== null && !settings.isSet('USER_AGENT')) return;
    request.headers.setDefault('User-Agent', settings.get('USER_AGENT'));
  }
}
