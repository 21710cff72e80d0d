import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { renderChoice, type RenderOptions } from '../../api/settings/browser-settings.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { HttpErrorMiddleware } from '../../scraper/middlewares/http-error.js';
import type { Renderer } from './renderer.js';

/** Runs the JavaScript of HTML pages in Chromium, where `meta.render` or `RENDER` asks for it. */
export class RenderMiddleware implements DownloaderMiddleware {
  private readonly fallback: boolean | RenderOptions;
  private renderer: Promise<Renderer> | undefined;
  private closed = false;

  constructor(private readonly crawler: CrawlerContext) {
    this.fallback = renderChoice(crawler.settings.get('RENDER'), 'RENDER');
  }

  /** A mistake in `meta.render` costs no download. */
  processRequest(request: Request): void {
    const { meta } = request;
    this.optionsFor(request);
    // The spider may have passed on the meta of a rendered page.
    if (meta.renderGaps) for (const key of ['renderGaps', 'screenshot', 'evaluated']) delete meta[key];
  }

  processResponse(request: Request, response: Response): Response | Promise<Response> {
    const options = this.optionsFor(request);
    return options && this.isPage(request, response) ? this.render(request, response, options) : response;
  }

  async closeSpider(): Promise<void> {
    this.closed = true;
    await (await this.renderer)?.close();
  }

  private optionsFor(request: Request): RenderOptions | undefined {
    const { crawler, fallback } = this;
    const own = request.meta.render;
    // RENDER is not for side trips: robots.txt, files and a page's own requests are wanted as they were sent.
    const choice =
      own === undefined
        ? fallback && crawler.engine.currentSettle()?.request === request
        : renderChoice(own, 'meta.render');
    if (choice === true) return typeof fallback === 'object' ? fallback : {};
    return choice || undefined;
  }

  /** An error page is worth rendering only if it will reach the callback. */
  private isPage(request: Request, { status, type, body }: Response): boolean {
    if (body.length === 0 || type !== 'html') return false;
    if (status < 400) return status >= 200 && status < 300;
    return this.crawler.getComponent(HttpErrorMiddleware)?.isWanted(status, request) ?? true;
  }

  private async render(request: Request, response: Response, options: RenderOptions): Promise<Response> {
    if (!response.address.isWeb) {
      const problem = 'only http and https pages can be rendered. Serve it over HTTP, or set meta.render to false';
      throw new DownloadError(request, problem, { code: 'RENDER_FAILED' });
    }
    // Pages that kept their slots while they waited for a tab would starve the requests of those that have one.
    await this.crawler.engine.releaseHost(request);
    if (this.closed) throw new TscrapyError(`${request.toString()} cannot be rendered: the browser has been closed.`);
    this.renderer ??= import('./renderer.js').then(({ Renderer }) => new Renderer(this.crawler));
    return (await this.renderer).render(request, response, options);
  }
}
