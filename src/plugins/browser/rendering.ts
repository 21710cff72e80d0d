import { setMaxListeners } from 'node:events';
import type { CrawlerContext } from '../../api/context.js';
import type { RenderAction, RenderOptions } from '../../api/settings/browser-settings.js';
import { sleep, unlessAborted } from '../../base/async/abortable.js';
import { Interrupted, toError, TscrapyError } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { describeAction, performAction } from './actions.js';
import { browserCrashError, summarizeError } from './errors.js';
import { PageClock } from './page-clock.js';
import { htmlContentType } from './page-request-factory.js';
import { RequestInterceptor } from './request-interceptor.js';
import type { ResourceLoader } from './resource-loader.js';
import type { Tab } from './tab.js';

const POLL_MS = 20;
const MAX_LOGGED_URL_LENGTH = 100;
/** Playwright's errors for a call that a navigation has interrupted. */
const NAVIGATION_MESSAGE = /is navigating|context was destroyed|interrupted by another navigation/;
/** Playwright's errors for a call to a tab or a browser that is gone. */
const CRASH_MESSAGE = /(?:Target|Page) crashed|has been closed/;

/**
 * Renders one downloaded page in a browser tab. It loads the page, performs the request's actions, waits until the page
 * is ready, and reads the resulting HTML. A page is ready when `waitFor` matches. Without `waitFor`, it is ready when
 * it is quiet: it is loaded, and has had no request open for `BROWSER_QUIET_TIME`.
 *
 * Meanwhile a `RequestInterceptor` answers the page's requests, and a `PageClock` triggers the checks of the time
 * limits.
 *
 * The clock's `activeSeconds` leave out the time for which the crawl's own delays held the page's requests back. A gap
 * is a reason why the page may be incomplete. It is reported in `meta.renderGaps`, and fails nothing.
 */
export class Rendering {
  /**
   * Aborted when the rendering is over. Aborting it earlier fails the rendering, with the abort's reason as the error.
   */
  private readonly abortController = new AbortController();
  private readonly interceptor: RequestInterceptor;
  private readonly clock: PageClock;
  private readonly evaluated: unknown[] = [];
  /** Describes the current step, for error messages. */
  private currentStep = 'loading the page';

  constructor(
    private readonly crawler: CrawlerContext,
    resourceLoader: ResourceLoader,
    private readonly tab: Tab,
    private readonly input: { request: Request; response: Response; options: RenderOptions },
  ) {
    const { request, response, options } = input;
    const skip = options.skip ?? crawler.settings.get('BROWSER_SKIP');
    // Each action may cause two more navigations, because it may submit a form whose response redirects.
    const maxNavigations = crawler.settings.get('REDIRECT_MAX_TIMES') + 2 * (options.actions?.length ?? 0);
    // Each of the page's requests listens to this signal, so Node's warning of many listeners is turned off.
    setMaxListeners(0, this.abortController.signal);
    this.interceptor = new RequestInterceptor(crawler, resourceLoader, tab, {
      request,
      response,
      skip,
      maxNavigations,
      abortController: this.abortController,
    });
    this.clock = new PageClock(
      () => this.interceptor.isThrottled,
      () => this.abortIfNeeded(),
    );
  }

  /** Returns the rendered page, and stores the other results, such as `renderGaps`, in the request's `meta`. */
  async run(): Promise<Response> {
    const { tab, abortController } = this;
    try {
      return await unlessAborted(this.runSteps(), abortController.signal);
    } catch (thrown) {
      const error = toError(thrown);
      if (error instanceof TscrapyError) throw error;
      // A call to a crashed browser can fail before the event that sets `isDead` arrives.
      if (tab.isDead || CRASH_MESSAGE.test(error.message)) throw browserCrashError(this.input.request);
      throw new DownloadError(this.input.request, `${this.currentStep}: ${summarizeError(error)}`, {
        code: 'RENDER_FAILED',
      });
    } finally {
      this.clock.stop();
      this.interceptor.close();
      // This cancels the page's unfinished requests. No middleware retries or counts a request that ends with
      // `Interrupted`.
      abortController.abort(new Interrupted());
    }
  }

  private async runSteps(): Promise<Response> {
    const { response, options } = this.input;
    const { actions = [], waitFor, screenshot } = options;
    const { page } = this.tab;
    const url = response.address.bare + new URL(response.url).hash;
    // `commit` waits only for the response. The page may navigate on at once, which is no failure.
    await page.goto(url, { waitUntil: 'commit' }).catch(ignoreNavigationError);
    // A page's buttons do nothing until its scripts have loaded.
    if (actions.length > 0) await this.waitUntilQuiet();
    for (const [index, action] of actions.entries()) await this.runAction(action, `actions[${index}], `);
    if (waitFor === undefined) await this.waitUntilQuietOrRecordGap();
    else await this.runAction({ waitFor });
    this.currentStep = 'reading the page';
    const rendered = await this.readPage();
    this.currentStep = 'taking the screenshot';
    const screenshotOptions = typeof screenshot === 'object' ? screenshot : {};
    const image = screenshot ? await page.screenshot({ fullPage: true, ...screenshotOptions }) : undefined;
    await this.interceptor.syncCookies();
    this.abortController.signal.throwIfAborted();
    this.storeResults(image);
    return rendered;
  }

  private async runAction(action: RenderAction, stepPrefix = ''): Promise<void> {
    const { evaluated, abortController, tab } = this;
    this.currentStep = stepPrefix + describeAction(action);
    await performAction(action, {
      page: tab.page,
      signal: abortController.signal,
      evaluated,
      waitUntilQuiet: () => this.waitUntilQuiet(),
    });
  }

  /** Waits until the page is quiet. Returns `false` if it is still busy after `BROWSER_QUIET_TIMEOUT`. */
  private async waitUntilQuiet(): Promise<boolean> {
    const { clock, crawler, interceptor } = this;
    const deadlineSeconds = clock.activeSeconds + (crawler.settings.get('BROWSER_QUIET_TIMEOUT') || Infinity);
    const quietMs = crawler.settings.get('BROWSER_QUIET_TIME') * 1000;
    let lastBusyAtMs = performance.now();
    while (clock.activeSeconds < deadlineSeconds) {
      const polledAtMs = performance.now();
      const readyState = await this.tab.page.evaluate('document.readyState').catch(ignoreNavigationError);
      // A page whose scripts are running answers the poll late, and may be about to make more requests.
      const isRunningScripts = performance.now() - polledAtMs > quietMs + POLL_MS;
      if (readyState !== 'complete' || interceptor.pendingRequests.size > 0 || isRunningScripts) {
        lastBusyAtMs = performance.now();
      } else {
        const quietSinceMs = Math.max(lastBusyAtMs, interceptor.lastAnswerAtMs);
        if (polledAtMs - quietSinceMs >= quietMs) return true;
      }
      await sleep(Math.max(POLL_MS, quietMs / 4), this.abortController.signal);
    }
    return false;
  }

  /** Waits until the page is quiet. If it stays busy, that is recorded as a reason why the page may be incomplete. */
  private async waitUntilQuietOrRecordGap(): Promise<void> {
    const { tab, interceptor } = this;
    this.currentStep = "waiting for the page's requests to end";
    if (await this.waitUntilQuiet()) return;
    const pendingUrls = [...interceptor.pendingRequests].map(({ request }) => request.url);
    const urls = pendingUrls.length > 0 ? pendingUrls : [tab.page.url()];
    for (const url of urls) {
      interceptor.gaps.add(
        url,
        'it was still busy after BROWSER_QUIET_TIMEOUT. Say with waitFor when the page is ready',
      );
    }
  }

  /** Returns the page's current HTML as a response. If the page is navigating, it waits and reads the new page. */
  private async readPage(): Promise<Response> {
    const { tab, interceptor } = this;
    for (;;) {
      // `document` is the downloaded response of the page that the tab shows.
      const { document } = interceptor;
      if (!interceptor.isNavigating) {
        await tab.page.waitForLoadState('domcontentloaded');
        const html = await tab.page.content().catch(ignoreNavigationError);
        const isSameDocument = document === interceptor.document && !interceptor.isNavigating;
        if (html !== undefined && isSameDocument) return this.toRenderedResponse(document, html);
      }
      await sleep(POLL_MS, this.abortController.signal);
    }
  }

  private toRenderedResponse(document: Response, html: string): Response {
    const { request } = this.input;
    const url = this.tab.page.url();
    if (!/^https?:/.test(url)) {
      throw new DownloadError(request, `it left the web, for ${url.slice(0, MAX_LOGGED_URL_LENGTH)}`, {
        code: 'RENDER_FAILED',
      });
    }
    // The page has navigated to something that is not HTML, which is returned as it was downloaded.
    if (document.type !== 'html' || document.body.length === 0) return document.replace({ request });
    const headers = new Headers(document.headers);
    headers.delete('Content-Length');
    headers.set('Content-Type', htmlContentType(document, 'utf-8'));
    return document.replace({ url, headers, body: html, request });
  }

  /** Stores the results in the request's `meta`. The page's navigations are listed there as redirects. */
  private storeResults(screenshot: Buffer | undefined): void {
    const { meta } = this.input.request;
    const { previousDocuments, gaps, requestFactory } = this.interceptor;
    meta.renderGaps = [...gaps.all];
    if (screenshot) meta.screenshot = screenshot;
    if (this.evaluated.length > 0) meta.evaluated = this.evaluated;
    if (requestFactory.isPublicOnly) meta.publicOnly = true;
    if (previousDocuments.length === 0) return;
    const reasons = previousDocuments.map(({ status }) => (status >= 300 && status < 400 ? status : 'navigation'));
    meta.redirectUrls = [...(meta.redirectUrls ?? []), ...previousDocuments.map(({ url }) => url)];
    meta.redirectReasons = [...(meta.redirectReasons ?? []), ...reasons];
  }

  /**
   * Ends the rendering if the crawl was aborted, the tab has crashed, or a time limit has passed. A limit of 0 is none.
   */
  private abortIfNeeded(): void {
    const error = this.findAbortReason();
    if (error) this.abortController.abort(error);
  }

  private findAbortReason(): Error | undefined {
    const { engine, settings } = this.crawler;
    const { options, request } = this.input;
    if (engine.signal.aborted) return new Interrupted();
    if (this.tab.isDead) return browserCrashError(request);

    const { activeSeconds, totalSeconds } = this.clock;
    const renderLimit = options.timeout ?? settings.get('BROWSER_TIMEOUT');
    if (renderLimit && activeSeconds > renderLimit) {
      return this.timeoutError(options.timeout ? 'render.timeout' : 'BROWSER_TIMEOUT', renderLimit);
    }
    const { downloadTimeout } = request.meta;
    const downloadLimit = downloadTimeout ?? settings.get('DOWNLOAD_TIMEOUT');
    if (downloadLimit && totalSeconds > downloadLimit) {
      return this.timeoutError(downloadTimeout ? 'meta.downloadTimeout' : 'DOWNLOAD_TIMEOUT', downloadLimit);
    }
    return undefined;
  }

  private timeoutError(limitName: string, limitSeconds: number): DownloadError {
    const [firstGap] = this.interceptor.gaps.all;
    const hint = firstGap ? `. The cause may be ${firstGap.url}: ${firstGap.problem}` : '';
    const problem = `rendering it took longer than ${limitName} (${limitSeconds} s), at ${this.currentStep}${hint}`;
    return new DownloadError(this.input.request, problem, { code: 'TIMEOUT', transient: true });
  }
}

/** A handler for `catch` that ignores the error of a call that a navigation has interrupted, and rethrows any other. */
function ignoreNavigationError(error: Error): undefined {
  if (!NAVIGATION_MESSAGE.test(error.message)) throw error;
}
