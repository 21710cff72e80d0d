import { AsyncResource } from 'node:async_hooks';
import type { CrawlerContext } from '../../api/context.js';
import { AsyncQueue } from '../../base/async/async-queue.js';
import { Interrupted, toError, TscrapyError } from '../../base/errors/errors.js';
import { parseCookieHeader } from '../../http/cookies/cookie.js';
import { jarNameOf } from '../../http/cookies/session-jars.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { redact } from '../../http/url/url.js';
import { CookieBridge } from './cookie-bridge.js';
import { summarizeError } from './errors.js';
import { GapCollector } from './gap-collector.js';
import { htmlContentType, PageRequestFactory, toHeaderLines } from './page-request-factory.js';
import type { ResourceLoader } from './resource-loader.js';
import type { PausedRequest, Tab } from './tab.js';

/** The resource types that no page's content depends on, such as reports and prefetches. */
const NEVER_LOADED_TYPES = ['ping', 'cspviolationreport', 'prefetch', 'manifest', 'texttrack'];
/** The resource types that are cached and shared between pages. */
const CACHED_TYPES = new Set(['Script', 'Stylesheet', 'Font']);
/** A page can make any number of requests. At most this many go to the downloader at once, and the rest wait here. */
const MAX_CONCURRENT_REQUESTS = 8;

interface InterceptorOptions {
  /** The spider's request for the page. */
  readonly request: Request;
  /** The page as the downloader has fetched it, before any script has run. */
  readonly response: Response;
  /** The resource types that the user does not want loaded. */
  readonly skip: readonly string[];
  readonly maxNavigations: number;
  /**
   * Aborted when the rendering is over. Aborting it earlier fails the rendering, with the abort's reason as the error.
   */
  readonly abortController: AbortController;
}

/**
 * Answers the requests that one page makes while it is rendered. The browser has no network of its own, so each request
 * goes through the crawl's downloader, with its host limits, robots.txt rules, proxies and cookies.
 *
 * The tab's first navigation is answered with the response that the crawl has already downloaded. A later navigation,
 * such as a redirect by a script, is downloaded and becomes the new `document`. If that fails, the rendering fails. If
 * any other request fails, that is only recorded as a gap: a reason why the page may be incomplete.
 */
export class RequestInterceptor {
  /** The response of the page that the tab shows now. */
  document: Response;
  /** The responses that the tab showed before `document`, including the redirects between them. */
  readonly previousDocuments: Response[] = [];
  readonly gaps: GapCollector;
  /** The page's requests that have not been answered yet. */
  readonly pendingRequests = new Set<PausedRequest>();
  /** When the last request was answered, by `performance.now()`. */
  lastAnswerAtMs = 0;
  readonly requestFactory: PageRequestFactory;
  /** Keeps the browser's cookies in step with the crawl's jar. A page whose request uses no jar has no bridge. */
  private readonly cookieBridge: CookieBridge | undefined;
  private readonly queue = new AsyncQueue(MAX_CONCURRENT_REQUESTS);
  private readonly downloading = new Set<Request>();
  private readonly skippedTypes: readonly string[];
  private hasServedFirstPage = false;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly resourceLoader: ResourceLoader,
    private readonly tab: Tab,
    private readonly options: InterceptorOptions,
  ) {
    const { request, response } = options;
    this.document = response;
    this.skippedTypes = [...NEVER_LOADED_TYPES, ...options.skip];
    this.gaps = new GapCollector(tab, this.skippedTypes);
    this.requestFactory = new PageRequestFactory(crawler.settings, request);
    if (this.requestFactory.usesJar) {
      this.cookieBridge = new CookieBridge(crawler.cookies.jar(jarNameOf(request.meta)), tab.session);
    }
    // Without `bind`, the handler would run in the async context of the request that launched the browser.
    tab.onRequest = AsyncResource.bind((paused: PausedRequest) => void this.handleRequest(paused));
  }

  /** Whether the crawl's own limits, such as a download delay, keep one of the page's requests from being sent. */
  get isThrottled(): boolean {
    return [...this.downloading].some((request) => this.resourceLoader.isThrottled(request));
  }

  /** Whether the tab is waiting for a new main document. */
  get isNavigating(): boolean {
    return [...this.pendingRequests].some((paused) => this.tab.isNavigation(paused));
  }

  /** Stops answering the tab's requests. */
  close(): void {
    this.tab.onRequest = undefined;
    this.gaps.close();
  }

  /** Brings the crawl's cookie jar and the browser's cookies up to date with each other. */
  async syncCookies(): Promise<void> {
    await this.cookieBridge?.sync();
  }

  private async handleRequest(paused: PausedRequest): Promise<void> {
    const { tab } = this;
    if (this.isSkipped(paused)) {
      this.crawler.stats.incValue('browser/skipped_count');
      await tab.block(paused);
      return;
    }
    this.pendingRequests.add(paused);
    try {
      if (!tab.isNavigation(paused)) await this.queue.add(() => this.serveResource(paused));
      else if (this.hasServedFirstPage) await this.serveNavigation(paused);
      else await this.serveFirstPage(paused);
    } catch (error) {
      this.handleFailure(paused, toError(error));
      await tab.block(paused);
    } finally {
      this.pendingRequests.delete(paused);
      this.lastAnswerAtMs = performance.now();
    }
  }

  private isSkipped({ resourceType, request }: PausedRequest): boolean {
    const type = resourceType.toLowerCase();
    // The browser's own request for a favicon has the type "Other".
    const isIcon = type === 'other' && request.headers.Accept?.startsWith('image/');
    return isIcon || this.skippedTypes.includes(type);
  }

  /** Answers the tab's first navigation with the response that the crawl has already downloaded. */
  private async serveFirstPage(paused: PausedRequest): Promise<void> {
    const { request, response } = this.options;
    this.hasServedFirstPage = true;
    // Without a jar, the cookies in the request's own Cookie header are given to the browser directly.
    const headerCookies = this.cookieBridge ? [] : request.headers.getAll('Cookie').flatMap(parseCookieHeader);
    for (const cookie of headerCookies) {
      await this.tab.session.send('Network.setCookie', { ...cookie, url: paused.request.url, path: '/' });
    }
    // With a jar, the bridge supplies the response's cookies. Without one, the browser must read Set-Cookie itself.
    await this.answerNavigation(paused, response, !this.cookieBridge);
  }

  /** Downloads the page that the tab is going to, and makes it the `document`. */
  private async serveNavigation(paused: PausedRequest): Promise<void> {
    const response = await this.download(paused);
    // `dontMergeCookies` says that the request used no jar, so the browser must read Set-Cookie itself.
    const includeSetCookie = Boolean(response.meta.dontMergeCookies);
    // After a 204 or a 205, the browser stays on its current page.
    if (response.status === 204 || response.status === 205) {
      await this.answer(paused, response, includeSetCookie);
      return;
    }
    this.previousDocuments.push(this.document);
    if (this.previousDocuments.length > this.options.maxNavigations) {
      throw new DownloadError(response.request, 'it is past REDIRECT_MAX_TIMES navigations', {
        code: 'TOO_MANY_REDIRECTS',
      });
    }
    this.document = response;
    this.requestFactory.recordNavigation(response);
    await this.answerNavigation(paused, response, includeSetCookie);
  }

  /**
   * Answers a navigation, and makes the browser decode the page with the same encoding as the crawler. For anything but
   * HTML the browser gets an empty page, because it would otherwise treat the response as a file to save.
   */
  private answerNavigation(paused: PausedRequest, response: Response, includeSetCookie: boolean): Promise<void> {
    const isHtml = response.type === 'html' && response.body.length > 0;
    const headers = new Headers(response.headers);
    headers.delete('Content-Disposition');
    headers.set('Content-Type', isHtml ? htmlContentType(response, response.encoding) : 'text/html');
    return this.answer(
      paused,
      response.replace({ headers, body: isHtml ? response.body : '<html>' }),
      includeSetCookie,
    );
  }

  /** Downloads and answers a request for something in the page, such as a script or a frame. */
  private async serveResource(paused: PausedRequest): Promise<void> {
    if (paused.request.headers.Accept === 'text/event-stream') throw new TscrapyError('event streams are not loaded');
    const response = await this.download(paused);
    const { status } = response;
    if (status >= 400) {
      const isTransient = status >= 500 || status === 408 || status === 429;
      this.recordMissingResource(paused, `HTTP status ${status}`, { isTransient });
    }
    if (response.meta.dataLoss) this.recordMissingResource(paused, 'its body was cut short', { isTransient: true });
    await this.answer(paused, response, Boolean(response.meta.dontMergeCookies));
  }

  private async download(paused: PausedRequest): Promise<Response> {
    const { signal } = this.options.abortController;
    signal.throwIfAborted();
    const request = this.requestFactory.create(paused, this.tab.isNavigation(paused));
    await this.cookieBridge?.sync();
    this.crawler.stats.incValue('browser/request_count');
    this.downloading.add(request);
    try {
      return await this.resourceLoader.fetch(request, CACHED_TYPES.has(paused.resourceType), signal);
    } finally {
      this.downloading.delete(request);
    }
  }

  /**
   * Hands a response to the browser. With `includeSetCookie`, the browser reads the response's cookies itself.
   * Otherwise the jar has already stored them, and they are copied from the jar to the browser first.
   */
  private async answer(paused: PausedRequest, response: Response, includeSetCookie: boolean): Promise<void> {
    const isDocument = paused.resourceType === 'Document';
    const mayNeedJarCookies = !includeSetCookie && (isDocument || response.headers.has('Set-Cookie'));
    if (this.tab.isNavigation(paused) || mayNeedJarCookies) {
      await this.cookieBridge?.sync(isDocument ? paused.request.url : undefined);
    }
    await this.tab.fulfill(paused, response.status, toHeaderLines(response, includeSetCookie), response.body);
  }

  private recordMissingResource(
    paused: PausedRequest,
    problem: string,
    { isTransient }: { isTransient: boolean },
  ): void {
    const { url } = paused.request;
    // A recrawl does not replace a complete page by one that lacks a resource because of an outage of its own site.
    const mayBeOutage = isTransient && this.requestFactory.isOwnSite(url);
    this.gaps.add(url, problem, mayBeOutage);
  }

  /**
   * Handles a request that has failed. A failed resource is only a gap, but a failed navigation fails the rendering.
   */
  private handleFailure(paused: PausedRequest, error: Error): void {
    const { abortController } = this.options;
    // `Interrupted` means that the crawl was aborted or the rendering is over.
    if (error instanceof Interrupted) {
      abortController.abort(error);
    } else if (this.tab.isNavigation(paused)) {
      abortController.abort(this.toNavigationError(paused, error));
    } else {
      const isTransient = error instanceof DownloadError && error.transient;
      this.recordMissingResource(paused, describeProblem(error), { isTransient });
    }
  }

  /** Returns the error with which the page's own request fails when the page cannot navigate to another. */
  private toNavigationError(paused: PausedRequest, error: Error): Error {
    const message = `it goes on to ${redact(paused.request.url)}, and ${describeProblem(error)}`;
    if (error instanceof IgnoreRequest) return new IgnoreRequest(message, { cause: error, reason: error.reason });
    if (!(error instanceof DownloadError)) return error;
    // Only a GET may be retried, because another try would submit a form a second time.
    const transient = error.transient && paused.request.method === 'GET';
    return new DownloadError(this.options.request, message, { cause: error, code: error.code, transient });
  }
}

function describeProblem(error: Error): string {
  return error instanceof DownloadError ? error.problem : summarizeError(error);
}
