import { AsyncResource } from 'node:async_hooks';
import type { CrawlerContext } from '../../api/context.js';
import { AsyncQueue } from '../../base/async/async-queue.js';
import { Interrupted, toError, TscrapyError } from '../../base/errors/errors.js';
import { parseCookieHeader } from '../../http/cookies/cookie.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { redact } from '../../http/url/url.js';
import { CookieBridge } from './cookie-bridge.js';
import { gist } from './errors.js';
import { Gaps } from './gap-collector.js';
import { headerLines, htmlType, PageRequests } from './page-request-factory.js';
import type { Resources } from './resource-loader.js';
import type { PausedRequest, Tab } from './tab.js';

/** Reports and guesses at what comes next, on which no page's content depends. */
const NEVER_LOADED = ['ping', 'cspviolationreport', 'prefetch', 'manifest', 'texttrack'];
const ASSETS = new Set(['Script', 'Stylesheet', 'Font']);
/** A page can ask without end. This many of its requests are with the downloader, and the rest wait here. */
const AT_ONCE = 8;

interface TrafficOptions {
  readonly request: Request;
  /** The page as the downloader brought it. */
  readonly response: Response;
  readonly skip: readonly string[];
  readonly mostNavigations: number;
  /** Aborted when the rendering is over. Aborting it with an error fails the rendering. */
  readonly ending: AbortController;
}

/** Answers the requests of one page, through the downloader. */
export class Traffic {
  /** What the tab shows now, as it was downloaded. */
  document: Response;
  /** Those that it showed before, and the redirects between them. */
  readonly earlier: Response[] = [];
  readonly gaps: Gaps;
  /** The requests that have no answer yet, and when the last one got it. */
  readonly open = new Set<PausedRequest>();
  lastAnswerAt = 0;
  readonly requests: PageRequests;
  private readonly cookies: CookieBridge | undefined;
  private readonly queue = new AsyncQueue(AT_ONCE);
  private readonly downloading = new Set<Request>();
  private readonly skipped: readonly string[];
  private begun = false;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly resources: Resources,
    private readonly tab: Tab,
    private readonly options: TrafficOptions,
  ) {
    const { request, response } = options;
    this.document = response;
    this.skipped = [...NEVER_LOADED, ...options.skip];
    this.gaps = new Gaps(tab, this.skipped);
    this.requests = new PageRequests(crawler.settings, request);
    if (this.requests.usesJar) {
      this.cookies = new CookieBridge(crawler.cookies.jar(request.meta.cookiejar), tab.session);
    }
    // The browser's events would otherwise run on behalf of the request that launched it.
    tab.onRequest = AsyncResource.bind((paused: PausedRequest) => void this.serve(paused));
  }

  /** Whether the crawl's own limits keep one of the page's requests from being sent. */
  get isHeldUp(): boolean {
    return [...this.downloading].some((request) => this.resources.isHeldUp(request));
  }

  get isNavigating(): boolean {
    return [...this.open].some((paused) => this.tab.isNavigation(paused));
  }

  close(): void {
    this.tab.onRequest = undefined;
    this.gaps.close();
  }

  async syncCookies(): Promise<void> {
    await this.cookies?.sync();
  }

  private async serve(paused: PausedRequest): Promise<void> {
    const { tab } = this;
    if (this.isSkipped(paused)) {
      this.crawler.stats.incValue('browser/skipped_count');
      return tab.refuse(paused);
    }
    this.open.add(paused);
    try {
      if (!tab.isNavigation(paused)) await this.queue.add(() => this.load(paused));
      else await (this.begun ? this.navigate(paused) : this.begin(paused));
    } catch (error) {
      this.report(paused, toError(error));
      await tab.refuse(paused);
    } finally {
      this.open.delete(paused);
      this.lastAnswerAt = performance.now();
    }
  }

  private isSkipped({ resourceType, request }: PausedRequest): boolean {
    const kind = resourceType.toLowerCase();
    const isIcon = kind === 'other' && request.headers.Accept?.startsWith('image/');
    return isIcon || this.skipped.includes(kind);
  }

  private async begin(paused: PausedRequest): Promise<void> {
    const { request, response } = this.options;
    this.begun = true;
    const own = this.cookies ? [] : request.headers.getAll('Cookie').flatMap(parseCookieHeader);
    for (const cookie of own) {
      await this.tab.session.send('Network.setCookie', { ...cookie, url: paused.request.url, path: '/' });
    }
    await this.show(paused, response, !this.cookies);
  }

  private async navigate(paused: PausedRequest): Promise<void> {
    const response = await this.download(paused);
    const withCookies = Boolean(response.meta.dontMergeCookies);
    // These leave the browser where it is.
    if (response.status === 204 || response.status === 205) return this.answer(paused, response, withCookies);
    if (this.earlier.push(this.document) > this.options.mostNavigations) {
      throw new DownloadError(response.request, 'it is past REDIRECT_MAX_TIMES navigations', {
        code: 'TOO_MANY_REDIRECTS',
      });
    }
    this.document = response;
    this.requests.arrivedAt(response);
    await this.show(paused, response, withCookies);
  }

  /** The browser reads a page as the crawler would. For anything but HTML it gets an empty one, not a file to save. */
  private show(paused: PausedRequest, response: Response, withCookies: boolean): Promise<void> {
    const isHtml = response.type === 'html' && response.body.length > 0;
    const headers = new Headers(response.headers);
    headers.delete('Content-Disposition');
    headers.set('Content-Type', isHtml ? htmlType(response, response.encoding) : 'text/html');
    return this.answer(paused, response.replace({ headers, body: isHtml ? response.body : '<html>' }), withCookies);
  }

  private async load(paused: PausedRequest): Promise<void> {
    if (paused.request.headers.Accept === 'text/event-stream') throw new TscrapyError('event streams are not loaded');
    const response = await this.download(paused);
    const { status } = response;
    if (status >= 400) this.lack(paused, `HTTP status ${status}`, status >= 500 || status === 408 || status === 429);
    if (response.meta.dataLoss) this.lack(paused, 'its body was cut short', true);
    await this.answer(paused, response, Boolean(response.meta.dontMergeCookies));
  }

  private async download(paused: PausedRequest): Promise<Response> {
    const { signal } = this.options.ending;
    signal.throwIfAborted();
    const request = this.requests.from(paused, this.tab.isNavigation(paused));
    await this.cookies?.sync();
    this.crawler.stats.incValue('browser/request_count');
    this.downloading.add(request);
    try {
      return await this.resources.fetch(request, ASSETS.has(paused.resourceType), signal);
    } finally {
      this.downloading.delete(request);
    }
  }

  /** Without `withCookies`, the jar has taken the response's cookies, and the browser gets them from there. */
  private async answer(paused: PausedRequest, response: Response, withCookies: boolean): Promise<void> {
    const isDocument = paused.resourceType === 'Document';
    if (this.tab.isNavigation(paused) || (!withCookies && (isDocument || response.headers.has('Set-Cookie')))) {
      await this.cookies?.sync(isDocument ? paused.request.url : undefined);
    }
    await this.tab.answer(paused, response.status, headerLines(response, withCookies), response.body);
  }

  private lack({ request: { url } }: PausedRequest, problem: string, mayPass: boolean): void {
    this.gaps.note(url, problem, mayPass && this.requests.isOwnSite(url));
  }

  /** A page does without a resource, but not without the page that it leaves for. */
  private report(paused: PausedRequest, error: Error): void {
    const { ending, request } = this.options;
    const problem = error instanceof DownloadError ? error.problem : gist(error);
    if (error instanceof Interrupted) return ending.abort(error);
    if (!this.tab.isNavigation(paused)) {
      return this.lack(paused, problem, error instanceof DownloadError && error.transient);
    }
    const where = `it goes on to ${redact(paused.request.url)}, and ${problem}`;
    if (error instanceof IgnoreRequest) {
      return ending.abort(new IgnoreRequest(where, { cause: error, reason: error.reason }));
    }
    if (!(error instanceof DownloadError)) return ending.abort(error);
    // Another try would send a form a second time.
    const transient = error.transient && paused.request.method === 'GET';
    ending.abort(new DownloadError(request, where, { cause: error, code: error.code, transient }));
  }
}
