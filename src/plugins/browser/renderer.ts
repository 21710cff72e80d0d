import type { CrawlerContext } from '../../api/context.js';
import type { RenderOptions } from '../../api/settings/browser-settings.js';
import { AsyncQueue } from '../../base/async/async-queue.js';
import { Interrupted } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { crashOf } from './errors.js';
import { LARGEST_BODY } from './page-request-factory.js';
import { Rendering } from './rendering.js';
import { Resources } from './resource-loader.js';
import { TabPool } from './tab-pool.js';
import type { Tab } from './tab.js';

/** Renders a crawl's pages, `BROWSER_MAX_PAGES` at a time. */
export class Renderer {
  private readonly queue: AsyncQueue;
  private readonly tabs: TabPool;
  private readonly resources: Resources;
  private readonly warned = new LruCache<string, true>(1000);

  constructor(private readonly crawler: CrawlerContext) {
    this.queue = new AsyncQueue(crawler.settings.get('BROWSER_MAX_PAGES'));
    this.tabs = new TabPool(crawler);
    this.resources = new Resources(crawler);
  }

  async render(request: Request, response: Response, options: RenderOptions): Promise<Response> {
    checkSize(request, response, LARGEST_BODY, 'what the browser can be handed');
    const rendered = await new Promise<Response>((resolve, reject) => {
      const work = async (): Promise<void> => {
        const tab = await this.takeTab(request);
        const rendering = new Rendering(this.crawler, this.resources, tab, { request, response, options }).run();
        // The response goes on while its tab is made ready for the next.
        await this.tabs.giveBack(
          tab,
          await rendering.then(
            (result) => {
              resolve(result);
              return true;
            },
            (error: Error) => {
              reject(error);
              return false;
            },
          ),
        );
      };
      // The queue would run it on behalf of the request that came before.
      this.queue.add(work).catch(reject);
    });
    const own = request.meta.downloadMaxsize;
    checkSize(
      request,
      rendered,
      own ?? this.crawler.settings.get('DOWNLOAD_MAXSIZE'),
      own === undefined ? 'DOWNLOAD_MAXSIZE' : 'meta.downloadMaxsize',
    );
    this.crawler.stats.incValue('browser/page_count');
    this.reportGaps(request);
    return rendered;
  }

  close(): Promise<void> {
    return this.tabs.close();
  }

  private async takeTab(request: Request): Promise<Tab> {
    const { meta, headers } = request;
    this.crawler.engine.signal.throwIfAborted();
    try {
      return await this.tabs.take({
        jar: String(meta.cookiejar ?? ''),
        publicOnly: Boolean(meta.publicOnly),
        userAgent: headers.get('User-Agent') ?? undefined,
      });
    } catch (error) {
      throw error instanceof Interrupted ? error : crashOf(request, error);
    }
  }

  /** A dead tracker is on every page of a site, so each host's problem is a warning only once. */
  private reportGaps(request: Request): void {
    const { logger, stats } = this.crawler;
    const gaps = request.meta.renderGaps ?? [];
    if (gaps.length > 0) stats.incValue('browser/incomplete_page_count');
    for (const { url, problem } of gaps) {
      const key = `${URL.parse(url)?.host} ${problem}`;
      const message = `${request.toString()} may be incomplete. ${url.slice(0, 300)}: ${problem}.`;
      if (this.warned.get(key)) logger.debug(message);
      else logger.warn(`${message} More like it are only in meta.renderGaps and the debug log.`);
      this.warned.set(key, true);
    }
  }
}

function checkSize(request: Request, { body }: Response, most: number, limit: string): void {
  if (most > 0 && body.length > most) {
    throw new DownloadError(request, `its page is larger than ${limit} (${most} bytes)`, { code: 'TOO_LARGE' });
  }
}
