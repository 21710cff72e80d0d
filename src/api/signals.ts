import { isPromise } from '../base/async/awaitable.js';
import { toError, TscrapyError, type DropItem } from '../base/errors/errors.js';
import { didYouMean } from '../base/text/spelling.js';
import type { Headers } from '../http/headers/headers.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Item } from '../items/item.js';
import type { Failure } from './failures.js';
import type { SpiderLike } from './spider.js';
import type { Stats, StatsValues } from './stats.js';

/** What a feed has written. The handlers of `feedSlotClosed` receive this. */
export interface FeedReport {
  readonly uri: string;
  readonly format: string;
  readonly itemCount: number;
}

/** Every signal, with the arguments that its handlers get. */
export interface SignalMap {
  engineStarted: [];
  engineStopped: [];
  /** The last queued request has been taken. Requests in flight may still add more. */
  schedulerEmpty: [];
  spiderOpened: [spider: SpiderLike];
  /** A handler may add work or throw `DontCloseSpider`. */
  spiderIdle: [spider: SpiderLike];
  spiderClosed: [spider: SpiderLike, reason: string];
  spiderError: [error: Error, response: Response | null, spider: SpiderLike];
  /** A handler may throw `IgnoreRequest`. */
  requestScheduled: [request: Request, spider: SpiderLike];
  requestDropped: [request: Request, reason: string, spider: SpiderLike];
  requestReachedDownloader: [request: Request, spider: SpiderLike];
  requestLeftDownloader: [request: Request, spider: SpiderLike];
  /** A handler may throw `StopDownload`, here and on `bytesReceived`. */
  headersReceived: [headers: Headers, bodyLength: number | null, request: Request, spider: SpiderLike];
  bytesReceived: [data: Buffer, request: Request, spider: SpiderLike];
  responseDownloaded: [response: Response, request: Request, spider: SpiderLike];
  responseReceived: [response: Response, request: Request, spider: SpiderLike];
  itemScraped: [item: Item, response: Response | null, spider: SpiderLike];
  itemDropped: [item: Item, response: Response | null, error: DropItem, spider: SpiderLike];
  itemError: [item: Item, response: Response | null, error: Error, spider: SpiderLike];
  /** A request or an item has failed for good. Under `--workers` this signal is sent in the supervisor. */
  failureRecorded: [failure: Failure];
  /** A host answers again after an outage. `host` is `null` if it was this process's own network that had failed. */
  outageEnded: [host: string | null];
  /**
   * A feed has left out an item that it could not filter or encode. For a gzipped, remote or batched feed, `item` may be
   * a copy with only the feed's fields.
   */
  feedItemError: [item: Item, error: Error];
  /** A feed has finished a file or a stream. A feed with batches sends this for each batch. */
  feedSlotClosed: [feed: FeedReport];
  /** All feeds are closed. It is not sent if the crawl has none. */
  feedExporterClosed: [];
  /** A line was logged at `level`, such as `ERROR`. Lines that a handler logs itself do not send the signal again. */
  logWritten: [level: string];
  statsSpiderOpened: [spider: SpiderLike, stats: Stats];
  statsSpiderClosing: [spider: SpiderLike, reason: string, stats: Stats];
  statsSpiderClosed: [spider: SpiderLike, reason: string, values: StatsValues];
}

export type SignalName = keyof SignalMap;
/**
 * A handler of one signal. The type is taken from a method, whose parameters TypeScript compares loosely, so that a
 * handler can declare its `spider` parameter as the user's own class.
 */
export type SignalHandler<Name extends SignalName> = { handle(...args: SignalMap[Name]): unknown }['handle'];
type Handlers<Names extends SignalName = SignalName> = { [Name in Names]: readonly SignalHandler<Name>[] };
type ErrorClass<E> = abstract new (...args: never[]) => E;

/** Calls the handlers of one crawler's signals. If a handler throws, the error is logged and the others still run. */
export class Signals {
  private readonly handlers: Handlers = {
    engineStarted: [],
    engineStopped: [],
    schedulerEmpty: [],
    spiderOpened: [],
    spiderIdle: [],
    spiderClosed: [],
    spiderError: [],
    requestScheduled: [],
    requestDropped: [],
    requestReachedDownloader: [],
    requestLeftDownloader: [],
    headersReceived: [],
    bytesReceived: [],
    responseDownloaded: [],
    responseReceived: [],
    itemScraped: [],
    itemDropped: [],
    itemError: [],
    failureRecorded: [],
    outageEnded: [],
    feedItemError: [],
    feedSlotClosed: [],
    feedExporterClosed: [],
    logWritten: [],
    statsSpiderOpened: [],
    statsSpiderClosing: [],
    statsSpiderClosed: [],
  };

  constructor(private readonly onError: (name: SignalName, error: Error) => void) {}

  /** Calls `handler` whenever the signal `name` is sent, and returns a function that disconnects it. */
  connect<Name extends SignalName>(name: Name, handler: SignalHandler<Name>): () => void {
    if (!Object.hasOwn(this.handlers, name)) {
      throw new TscrapyError(`There is no signal "${name}".${didYouMean(name, Object.keys(this.handlers))}`);
    }
    const handlers: Handlers<Name> = this.handlers;
    handlers[name] = [...handlers[name], handler];
    return () => this.disconnect(name, handler);
  }

  disconnect<Name extends SignalName>(name: Name, handler: SignalHandler<Name>): void {
    const handlers: Handlers<Name> = this.handlers;
    handlers[name] = handlers[name].filter((other) => other !== handler);
  }

  /** Calls the handlers and does not wait for those that are async. */
  emit<Name extends SignalName>(name: Name, ...args: SignalMap[Name]): void {
    void this.dispatch(name, args);
  }

  /** Calls the handlers. If any is async, the promise returned waits for them all. */
  send<Name extends SignalName>(name: Name, ...args: SignalMap[Name]): Promise<unknown> | undefined {
    return this.dispatch<Name, never>(name, args);
  }

  /** Like `send`, but a handler may object by throwing an error of the class `veto`. Returns the first such error. */
  ask<Name extends SignalName, Veto extends Error>(
    name: Name,
    veto: ErrorClass<Veto>,
    ...args: SignalMap[Name]
  ): Promise<Veto | undefined> | Veto | undefined {
    return this.dispatch(name, args, veto);
  }

  /** This runs for every link of every page, so it creates no promise or closure unless a handler is async. */
  private dispatch<Name extends SignalName, Veto extends Error = never>(
    name: Name,
    args: SignalMap[Name],
    veto?: ErrorClass<Veto>,
  ): Promise<Veto | undefined> | Veto | undefined {
    let pending: PromiseLike<unknown>[] | undefined;
    let firstVeto: Veto | undefined;
    for (const handler of this.handlers[name]) {
      try {
        const result = handler(...args);
        if (isPromise(result)) {
          pending ??= [];
          pending.push(result);
        }
      } catch (error) {
        const thrownVeto = this.vetoOrReport(name, error, veto);
        firstVeto ??= thrownVeto;
      }
    }
    return pending ? this.awaitAll(name, pending, veto, firstVeto) : firstVeto;
  }

  private async awaitAll<Veto extends Error>(
    name: SignalName,
    pending: readonly PromiseLike<unknown>[],
    veto: ErrorClass<Veto> | undefined,
    firstVeto: Veto | undefined,
  ): Promise<Veto | undefined> {
    const vetoes = await Promise.all(
      pending.map((result) =>
        result.then(
          () => undefined,
          (error) => this.vetoOrReport(name, error, veto),
        ),
      ),
    );
    return firstVeto ?? vetoes.find(Boolean);
  }

  /** Returns what a handler has thrown if that is a veto. Any other error is reported. */
  private vetoOrReport<Veto extends Error>(
    name: SignalName,
    thrown: unknown,
    veto?: ErrorClass<Veto>,
  ): Veto | undefined {
    if (veto && thrown instanceof veto) return thrown;
    this.onError(name, toError(thrown));
    return undefined;
  }
}
