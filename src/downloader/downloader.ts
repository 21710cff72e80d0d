import { componentName, type DownloaderMiddleware, type DownloadHandler } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { isPromise } from '../base/async/awaitable.js';
import { describeValue, Interrupted, toError, TscrapyError } from '../base/errors/errors.js';
import { WarnOnce } from '../base/warn-once.js';
import { DownloadError } from '../http/errors.js';
import { readFiles, unreadFormOf } from '../http/forms/unread-files.js';
import { Request } from '../http/request.js';
import { Response } from '../http/response.js';
import type { ParseOptions } from '../selectors/html/parse.js';
import { dataHandler } from './handlers/data.js';
import { fileHandler } from './handlers/file.js';
import { HttpHandler } from './handlers/http.js';
import { findSpellingWarnings } from './spelling-warnings.js';

/** Waits until the crawl's concurrency and host limits allow a download, and then calls `send`. */
export type SendGate = (send: () => Promise<Response>) => Promise<Response>;

/**
 * Downloads requests. A request passes through the middlewares' `processRequest` hooks in
 * order, and then to the handler for its URL's scheme. The response passes back through their `processResponse` hooks
 * in reverse order. An error at any stage is offered to their `processException` hooks, also in reverse order.
 *
 * The engine calls `fetch` once for each attempt at a request. Limits on concurrency are the engine's concern, and
 * reach this class only as a `SendGate`.
 */
export class Downloader {
  private readonly handlers: ReadonlyMap<string, DownloadHandler>;
  private readonly responseChain: readonly DownloaderMiddleware[];
  /** How responses parse their HTML. `attachToCrawl` gives each response these options and its request. */
  private readonly parsing: ParseOptions;
  private readonly warnings = new WarnOnce((message) => this.crawler.logger.warn(message));

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly requestChain: readonly DownloaderMiddleware[],
    /** Handlers by scheme, which replace the built-in handlers. `null` turns a scheme off. */
    customHandlers: Readonly<Record<string, DownloadHandler | null>> = {},
  ) {
    const http = new HttpHandler(crawler);
    const handlersByScheme = Object.entries<DownloadHandler | null>({
      http,
      https: http,
      data: dataHandler,
      file: fileHandler(crawler),
      ...customHandlers,
    });
    this.handlers = new Map(handlersByScheme.filter((pair): pair is [string, DownloadHandler] => pair[1] !== null));
    this.responseChain = requestChain.toReversed();
    const { settings } = crawler;
    this.parsing = {
      parser: settings.get('HTML_PARSER'),
      maxDepth: settings.get('MAX_NESTING_DEPTH'),
      maxNodes: settings.get('MAX_TREE_NODES'),
    };
  }

  /**
   * Returns the response, or a request to queue instead, such as a retry or a redirect. Throws an error that no
   * middleware has handled. `gate` is not called if a middleware answers the request itself, as the cache does.
   */
  async fetch(request: Request, gate: SendGate, signal: AbortSignal): Promise<Response | Request> {
    const { spider } = this.crawler;
    if (unreadFormOf(request)) await readFiles(request);
    let result = await this.runRequestChain(request, gate, signal);
    for (const middleware of this.responseChain) {
      if (result instanceof Request) return result;
      if (!middleware.processResponse) continue;
      try {
        const pending = middleware.processResponse(request, result.attachToCrawl(request, this.parsing), spider);
        result = checkResult(isPromise(pending) ? await pending : pending, middleware, 'processResponse');
      } catch (error) {
        result = await this.runExceptionChain(request, error, middleware);
      }
    }
    return result instanceof Request ? result : result.attachToCrawl(request, this.parsing);
  }

  async open(): Promise<void> {
    // One handler may serve several schemes.
    for (const handler of new Set(this.handlers.values())) await handler.open?.();
  }

  async close(): Promise<void> {
    for (const handler of new Set(this.handlers.values())) await handler.close?.();
  }

  /** Runs the `processRequest` hooks, and then downloads the request unless a hook has answered it. */
  private async runRequestChain(request: Request, gate: SendGate, signal: AbortSignal): Promise<Response | Request> {
    let current: DownloaderMiddleware | undefined;
    try {
      for (current of this.requestChain) {
        const pending = current.processRequest?.(request, this.crawler.spider);
        const result = isPromise(pending) ? await pending : pending;
        if (result !== undefined && result !== null) return checkResult(result, current, 'processRequest', request);
      }
      // An error from here on is not a middleware's, so every middleware is offered it.
      current = undefined;
      const handler = this.handlerFor(request);
      return await gate(() => this.runHandler(handler, request, signal));
    } catch (error) {
      return this.runExceptionChain(request, error, current);
    }
  }

  private handlerFor(request: Request): DownloadHandler {
    const handler = this.handlers.get(request.address.scheme);
    if (handler) return handler;
    const problem = `the scheme "${request.address.scheme}" is not one of ${[...this.handlers.keys()].join(', ')}. DOWNLOAD_HANDLERS can add it`;
    throw new DownloadError(request, problem, { code: 'UNSUPPORTED_SCHEME' });
  }

  private async runHandler(handler: DownloadHandler, request: Request, signal: AbortSignal): Promise<Response> {
    const { signals, spider } = this.crawler;
    for (const warning of findSpellingWarnings(request)) {
      // The second argument is the key of the warning, so each mistake is logged once and not for every request.
      this.warnings.warn(`${request.toString()}: ${warning}`, warning);
    }
    signals.emit('requestReachedDownloader', request, spider);
    try {
      const response: unknown = await handler.download(request, signal);
      if (!(response instanceof Response)) {
        throw new TscrapyError(
          `${componentName(handler)}.download returned ${describeValue(response)}. Return a Response of tscrapy's.`,
        );
      }
      signals.emit('responseDownloaded', response, request, spider);
      return response;
    } finally {
      signals.emit('requestLeftDownloader', request, spider);
    }
  }

  /**
   * Offers an error to every middleware except the one that threw it, until one returns a response or a request. If a
   * hook throws another error, the remaining hooks see that error instead.
   */
  private async runExceptionChain(
    request: Request,
    thrown: unknown,
    failedMiddleware?: DownloaderMiddleware,
  ): Promise<Response | Request> {
    let error = toError(thrown);
    for (const middleware of this.responseChain) {
      // `Interrupted` means that the crawl is stopping and the request goes back to the queue. That is not a failure.
      if (error instanceof Interrupted) break;
      if (middleware === failedMiddleware || !middleware.processException) continue;
      try {
        const result = await middleware.processException(request, error, this.crawler.spider);
        if (result !== undefined && result !== null) return checkResult(result, middleware, 'processException');
      } catch (nextError) {
        error = toError(nextError);
      }
    }
    throw error;
  }
}

/**
 * Checks what a middleware's hook returned. `forbidden` is the request that `processRequest` was given: returning it
 * would queue the same request for ever.
 */
function checkResult(result: unknown, middleware: object, hook: string, forbidden?: Request): Response | Request {
  if (result instanceof Response || (result instanceof Request && result !== forbidden)) return result;
  const problem =
    forbidden && result === forbidden
      ? 'the request that it was given, which would queue it again. Return nothing to let it go on'
      : `${describeValue(result)}. Return a Response or a Request of tscrapy's`;
  throw new TscrapyError(`${componentName(middleware)}.${hook} returned ${problem}.`);
}
