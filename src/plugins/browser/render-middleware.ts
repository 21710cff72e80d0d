import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { parseRenderOption, type RenderOptions } from '../../api/settings/browser-settings.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { HttpErrorMiddleware } from '../../scraper/middlewares/http-error.js';
import type { Renderer } from './renderer.js';

/** The keys of `meta` in which a rendering leaves its results. */
const RESULT_KEYS = ['renderGaps', 'screenshot', 'evaluated'];

/**
 * A downloader middleware that runs an HTML page's JavaScript in Chromium, and replaces the response with the result.
 * It does so for the requests for which `meta.render` or the setting `RENDER` asks.
 */
export class RenderMiddleware implements DownloaderMiddleware {
  /** The value of `RENDER`, which applies to requests that have no `meta.render`. */
  private readonly renderSetting: boolean | RenderOptions;
  /** The renderer is loaded with the first page to render, so that crawls that render nothing never load it. */
  private renderer: Promise<Renderer> | undefined;
  private isRenderingClosed = false;

  constructor(private readonly crawler: CrawlerContext) {
    this.renderSetting = parseRenderOption(crawler.settings.get('RENDER'), 'RENDER');
  }

  /** Validates `meta.render` before the download, so that a mistake in it costs no request. */
  processRequest(request: Request): void {
    const { meta } = request;
    this.renderOptionsFor(request);
    // The spider may have copied the `meta` of a rendered page to this request.
    if (meta.renderGaps) {
      for (const key of RESULT_KEYS) delete meta[key];
    }
  }

  processResponse(request: Request, response: Response): Response | Promise<Response> {
    const options = this.renderOptionsFor(request);
    return options && this.isRenderablePage(request, response) ? this.render(request, response, options) : response;
  }

  async closeSpider(): Promise<void> {
    this.isRenderingClosed = true;
    const renderer = await this.renderer;
    await renderer?.close();
  }

  /** Returns the options with which to render the request's page, or `undefined` if it is not to be rendered. */
  private renderOptionsFor(request: Request): RenderOptions | undefined {
    const { render } = request.meta;
    const choice = render === undefined ? this.isRenderedByDefault(request) : parseRenderOption(render, 'meta.render');
    // `true` takes the options of `RENDER`. An object in `meta.render` replaces those, and is not merged with them.
    if (choice === true) return typeof this.renderSetting === 'object' ? this.renderSetting : {};
    return choice || undefined;
  }

  /**
   * `RENDER` applies only to a request that came from the queue. Direct downloads, such as robots.txt, files and a
   * page's own resources, are wanted as the server sent them.
   */
  private isRenderedByDefault(request: Request): boolean {
    if (!this.renderSetting) return false;
    // `currentSettle` belongs to the queued request on whose behalf this code runs.
    return this.crawler.engine.currentSettle()?.request === request;
  }

  /**
   * Whether the response is worth rendering: an HTML page with a 2xx status, or an error page that will reach the
   * callback.
   */
  private isRenderablePage(request: Request, { status, type, body }: Response): boolean {
    if (body.length === 0 || type !== 'html') return false;
    if (status < 400) return status >= 200 && status < 300;
    // Without that middleware, nothing keeps an error page from the callback.
    return this.crawler.getComponent(HttpErrorMiddleware)?.isWanted(status, request) ?? true;
  }

  private async render(request: Request, response: Response, options: RenderOptions): Promise<Response> {
    if (!response.address.isWeb) {
      const problem = 'only http and https pages can be rendered. Serve it over HTTP, or set meta.render to false';
      throw new DownloadError(request, problem, { code: 'RENDER_FAILED' });
    }
    // The request releases its permit, which is one of the host's concurrency slots. If pages kept their permits while
    // they waited for a tab, the pages that have a tab could not load their resources.
    await this.crawler.engine.releaseHost(request);
    if (this.isRenderingClosed) {
      throw new TscrapyError(`${request.toString()} cannot be rendered: the browser has been closed.`);
    }
    this.renderer ??= import('./renderer.js').then(({ Renderer }) => new Renderer(this.crawler));
    const renderer = await this.renderer;
    return renderer.render(request, response, options);
  }
}
