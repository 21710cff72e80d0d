import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { WarnOnce } from '../../base/warn-once.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { challengeVendorOf } from '../sessions/challenges.js';

/** Names the challenge pages of well-known bot protection services in the log, once for each host. */
export class ChallengeMiddleware implements DownloaderMiddleware {
  private readonly warnings = new WarnOnce((message) => this.crawler.logger.warn(message));

  constructor(private readonly crawler: CrawlerContext) {}

  processResponse(request: Request, response: Response): Response {
    const vendor = challengeVendorOf(response);
    if (vendor === undefined) return response;
    const { hostname } = request.address;
    this.crawler.stats.incValue('challenge/response_count');
    this.warnings.warn(
      `${hostname} answered ${request.toString()} with a challenge page of ${vendor} (HTTP status ${response.status}), ` +
        'which tests for a browser. tscrapy does not solve challenges or CAPTCHAs. Say who you are in USER_AGENT, slow ' +
        'down with DOWNLOAD_DELAY, or ask the site for access. docs/refusals.md covers CLIENT_PROFILE, proxies and sessions.',
      hostname,
    );
    return response;
  }
}
