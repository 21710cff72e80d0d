import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured, UsageError } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import { SiteSpider } from './site-spider.js';

/** Stops a site spider that finds another site's crawl in its job or its Redis, whose queue it would drop as offsite. */
export class OwnSiteMiddleware implements DownloaderMiddleware {
  private readonly spider: SiteSpider;

  constructor(private readonly crawler: CrawlerContext) {
    if (!(crawler.spider instanceof SiteSpider)) throw new NotConfigured();
    this.spider = crawler.spider;
  }

  processRequest(request: Request): void {
    const { engine } = this.crawler;
    const { siteCrawl } = request.meta;
    if (siteCrawl === undefined || siteCrawl === this.spider.crawlId) return;
    if (!engine.signal.aborted) {
      engine.fail(
        new UsageError(
          `The queue of spider "${this.spider.name}" holds ${request.toString()}, from a crawl with other start URLs. Give each site its own JOBDIR, or on Redis its own name with -a name=….`,
        ),
      );
    }
    engine.signal.throwIfAborted();
  }
}
