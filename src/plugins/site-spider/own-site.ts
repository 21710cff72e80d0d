import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured, UsageError } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import { SiteSpider } from './site-spider.js';

/**
 * Stops a `SiteSpider` whose job directory or Redis queue contains the crawl of another site. The spider would
 * otherwise drop that crawl's requests as offsite, and so destroy its queue.
 */
export class OwnSiteMiddleware implements DownloaderMiddleware {
  private readonly spider: SiteSpider;

  constructor(private readonly crawler: CrawlerContext) {
    if (!(crawler.spider instanceof SiteSpider)) throw new NotConfigured();
    this.spider = crawler.spider;
  }

  processRequest(request: Request): void {
    const { engine } = this.crawler;
    // `SiteSpider` puts its `crawlId`, a digest of its start URLs, on every request that it schedules.
    const { siteCrawl } = request.meta;
    if (siteCrawl === undefined || siteCrawl === this.spider.crawlId) return;
    if (!engine.signal.aborted) {
      engine.fail(
        new UsageError(
          `The queue of spider "${this.spider.name}" holds ${request.toString()}, from a crawl with other start URLs. Give each site its own JOBDIR, or on Redis its own name with -a name=….`,
        ),
      );
    }
    // Failing the engine has aborted its signal, so this keeps the request from being sent.
    engine.signal.throwIfAborted();
  }
}
