import { componentName, type DownloaderMiddleware, type DownloadHandler } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { isPromise } from '../base/async/awaitable.js';
import { describeValue, Interrupted, toError, TscrapyError } from '../base/errors/errors.js';
import { DownloadError } from '../http/errors.js';
import { Request } from '../http/request.js';
import { Response } from '../http/response.js';
import type { Parsing } from '../selectors/html/parse.js';
import { dataHandler } from './handlers/data.js';
import { fileHandler } from './handlers/file.js';
import { HttpHandler } from './handlers/http.js';
import { slipsOf } from './spelling-warnings.js';

/** Runs `send` once the limits allow it. */
export type Gate = (send: () => Promise<Response>) => Promise<Response>;

/** Takes a request through the downloader middlewares to the handler of its scheme, and the response back. */
export class Downloader {
  private readonly handlers: ReadonlyMap<string, DownloadHandler>;
  private readonly outward: readonly DownloaderMiddleware[];
  private readonly parsing: Parsing;
  private readonly warned = new Set<string>();

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly inward: readonly DownloaderMiddleware[],
    /** By scheme, in place of the built-in ones. `null` turns a scheme off. */
    own: Readonly<Record<string, DownloadHandler | null>> = {},
  ) {
    const http = new HttpHandler(crawler);
    const all = Object.entries<DownloadHandler | null>({
      http,
      https: http,
      data: dataHandler,
      file: fileHandler(crawler),
      ...own,
    });
    this.handlers = new Map(all.filter((pair): pair is [string, DownloadHandler] => pair[1] !== null));
    this.outward = inward.toReversed();
    const { settings } = crawler;
    this.parsing = {
      parser: settings.get('HTML_PARSER'),
      maxDepth: settings.get('MAX_NESTING_DEPTH'),
      maxNodes: settings.get('MAX_TREE_NODES'),
    };
  }

  /** Gives the response, or a request to make in its place, such as a retry. */
  async fetch(request: Request, gate: Gate, signal: AbortSignal): Promise<Response | Request> {
    const { spider } = this.crawler;
    let result = await this.obtain(request, gate, signal);
    for (const middleware of this.outward) {
      if (result instanceof Request) return result;
      if (!middleware.processResponse) continue;
      try {
        const pending = middleware.processResponse(request, result.adopt(request, this.parsing), spider);
        result = checked(isPromise(pending) ? await pending : pending, middleware, 'processResponse');
      } catch (error) {
        result = await this.recover(request, error, middleware);
      }
    }
    return result instanceof Request ? result : result.adopt(request, this.parsing);
  }

  async open(): Promise<void> {
    for (const handler of new Set(this.handlers.values())) await handler.open?.();
  }

  async close(): Promise<void> {
    for (const handler of new Set(this.handlers.values())) await handler.close?.();
  }

  private async obtain(request: Request, gate: Gate, signal: AbortSignal): Promise<Response | Request> {
    let current: DownloaderMiddleware | undefined;
    try {
      for (current of this.inward) {
        const pending = current.processRequest?.(request, this.crawler.spider);
        const result = isPromise(pending) ? await pending : pending;
        if (result !== undefined && result !== null) return checked(result, current, 'processRequest', request);
      }
      current = undefined;
      const handler = this.handlerFor(request);
      return await gate(() => this.transfer(handler, request, signal));
    } catch (error) {
      return this.recover(request, error, current);
    }
  }

  private handlerFor(request: Request): DownloadHandler {
    const handler = this.handlers.get(request.address.scheme);
    if (handler) return handler;
    const problem = `the scheme "${request.address.scheme}" is not one of ${[...this.handlers.keys()].join(', ')}. DOWNLOAD_HANDLERS can add it`;
    throw new DownloadError(request, problem, { code: 'UNSUPPORTED_SCHEME' });
  }

  private async transfer(handler: DownloadHandler, request: Request, signal: AbortSignal): Promise<Response> {
    const { logger, signals, spider } = this.crawler;
    for (const slip of slipsOf(request)) {
      if (!this.warned.has(slip)) logger.warn(`${request.toString()}: ${slip}`);
      this.warned.add(slip);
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

  /** Offers an error to every middleware but the one that threw it. If one throws in turn, the rest see that error. */
  private async recover(
    request: Request,
    thrown: unknown,
    thrower?: DownloaderMiddleware,
  ): Promise<Response | Request> {
    let error = toError(thrown);
    for (const middleware of this.outward) {
      if (error instanceof Interrupted) break;
      if (middleware === thrower || !middleware.processException) continue;
      try {
        const result = await middleware.processException(request, error, this.crawler.spider);
        if (result !== undefined && result !== null) return checked(result, middleware, 'processException');
      } catch (another) {
        error = toError(another);
      }
    }
    throw error;
  }
}

/** `own` is a request that the hook must not return. */
function checked(result: unknown, middleware: object, hook: string, own?: Request): Response | Request {
  if (result instanceof Response || (result instanceof Request && result !== own)) return result;
  const problem =
    own && result === own
      ? 'the request that it was given, which would queue it again. Return nothing to let it go on'
      : `${describeValue(result)}. Return a Response or a Request of tscrapy's`;
  throw new TscrapyError(`${componentName(middleware)}.${hook} returned ${problem}.`);
}
