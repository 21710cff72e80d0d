import type { CrawlerContext } from '../../api/context.js';
import type { RenderOptions } from '../../api/settings/browser-settings.js';
import { AsyncQueue } from '../../base/async/async-queue.js';
import { Interrupted } from '../../base/errors/errors.js';
import { WarnOnce } from '../../base/warn-once.js';
import { jarNameOf } from '../../http/cookies/session-jars.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { browserCrashError } from './errors.js';
import { MAX_BODY_BYTES } from './page-request-factory.js';
import { Rendering } from './rendering.js';
import { ResourceLoader } from './resource-loader.js';
import { TabPool } from './tab-pool.js';
import type { Tab } from './tab.js';

const MAX_REMEMBERED_WARNINGS = 1000;
const MAX_LOGGED_URL_LENGTH = 300;

/**
 * Renders the pages of a crawl in the browser, up to `BROWSER_MAX_PAGES` at a time. Each page gets a tab from the pool.
 *
 * `RenderMiddleware` calls `render` with a page that the crawl has downloaded. A gap is a reason why a rendered page
 * may be incomplete, such as a script that could not be loaded.
 */
export class Renderer {
  private readonly queue: AsyncQueue;
  private readonly tabPool: TabPool;
  private readonly resourceLoader: ResourceLoader;
  private readonly gapWarnings = new WarnOnce((message) => this.crawler.logger.warn(message), MAX_REMEMBERED_WARNINGS);

  constructor(private readonly crawler: CrawlerContext) {
    this.queue = new AsyncQueue(crawler.settings.get('BROWSER_MAX_PAGES'));
    this.tabPool = new TabPool(crawler);
    this.resourceLoader = new ResourceLoader(crawler);
  }

  /** Runs the scripts of a downloaded page, and returns a response with the resulting HTML. */
  async render(request: Request, response: Response, options: RenderOptions): Promise<Response> {
    checkSize(request, response, MAX_BODY_BYTES, 'what the browser can be handed');
    const rendered = await this.renderInTab(request, response, options);
    const requestLimit = request.meta.downloadMaxsize;
    const maxBytes = requestLimit ?? this.crawler.settings.get('DOWNLOAD_MAXSIZE');
    checkSize(request, rendered, maxBytes, requestLimit === undefined ? 'DOWNLOAD_MAXSIZE' : 'meta.downloadMaxsize');
    this.crawler.stats.incValue('browser/page_count');
    this.reportGaps(request);
    return rendered;
  }

  close(): Promise<void> {
    return this.tabPool.close();
  }

  /**
   * Waits for a tab and renders the page in it. The result is returned as soon as it is ready, but the page keeps its
   * slot in the queue until the tab has been reset for the next one.
   */
  private renderInTab(request: Request, response: Response, options: RenderOptions): Promise<Response> {
    return new Promise<Response>((resolve, reject) => {
      const renderAndRelease = async (): Promise<void> => {
        const tab = await this.acquireTab(request);
        const result = new Rendering(this.crawler, this.resourceLoader, tab, { request, response, options }).run();
        result.then(resolve, reject);
        const [outcome] = await Promise.allSettled([result]);
        // A tab in which a rendering has failed is closed, and not reused.
        await this.tabPool.release(tab, outcome.status === 'fulfilled');
      };
      this.queue.add(renderAndRelease).catch(reject);
    });
  }

  private async acquireTab(request: Request): Promise<Tab> {
    const { meta, headers } = request;
    this.crawler.engine.signal.throwIfAborted();
    try {
      // A tab is reused only for pages that agree in these fields. `publicOnly` forbids private addresses.
      return await this.tabPool.acquire({
        jar: jarNameOf(meta),
        publicOnly: Boolean(meta.publicOnly),
        userAgent: headers.get('User-Agent') ?? undefined,
      });
    } catch (error) {
      throw error instanceof Interrupted ? error : browserCrashError(request, error);
    }
  }

  /**
   * Logs the reasons why a page may be incomplete. A fault such as a dead tracker is on every page of a site, so each
   * problem of each host is a warning only the first time, and a debug message after that.
   */
  private reportGaps(request: Request): void {
    const { logger, stats } = this.crawler;
    const gaps = request.meta.renderGaps ?? [];
    if (gaps.length > 0) stats.incValue('browser/incomplete_page_count');
    for (const { url, problem } of gaps) {
      const key = `${URL.parse(url)?.host} ${problem}`;
      const message = `${request.toString()} may be incomplete. ${url.slice(0, MAX_LOGGED_URL_LENGTH)}: ${problem}.`;
      const isFirst = this.gapWarnings.warn(
        `${message} More like it are only in meta.renderGaps and the debug log.`,
        key,
      );
      if (!isFirst) logger.debug(message);
    }
  }
}

/** Throws if the response's body is larger than `maxBytes`, where 0 is no limit. */
function checkSize(request: Request, { body }: Response, maxBytes: number, limitName: string): void {
  if (maxBytes > 0 && body.length > maxBytes) {
    throw new DownloadError(request, `its page is larger than ${limitName} (${maxBytes} bytes)`, { code: 'TOO_LARGE' });
  }
}
