import PQueue from 'p-queue';
import { andThen, isPromise, type Awaitable } from '../core/awaitable.js';
import { componentName, type Item, type SpiderMiddleware } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import { CloseSpider, describeValue, HttpError, Interrupted, toError, TscrapyError } from '../core/errors.js';
import { bindMethod, Delegation, methodName } from '../core/spider.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { definitionOf } from '../items/define-item.js';
import type { PipelineChain } from '../pipelines/pipeline-chain.js';
import { lacksParse } from '../spiders/spider.js';
import type { Outcomes } from '../stats/outcomes.js';
import { DefinedItems } from './defined-items.js';
import { OutputChain } from './output-chain.js';
import { toItem, toSequence } from './results.js';

/** Where processed output goes. A promise asks the scraper to wait. What it throws is not the spider's fault. */
export interface Sink {
  addRequest(request: Request): Awaitable<unknown>;
  addItem(item: Item, response: Response | null): Awaitable<unknown>;
}

/** The output of one response on its way to a sink. */
interface Flow {
  readonly response: Response | null;
  readonly sink: Sink;
  readonly seeds: boolean;
  lastItem?: Item;
  pipelining?: PQueue;
  interruption?: Error;
}

/** Runs callbacks, and takes what they give through the spider middlewares and the pipelines. */
export class Scraper {
  private readonly chain: OutputChain;
  private readonly defined: DefinedItems;
  /** A middleware does the work of `parse`, so a spider may have none. */
  private readonly parseIsOptional: boolean;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly middlewares: readonly SpiderMiddleware[],
    private readonly pipelines: PipelineChain,
    private readonly outcomes: Outcomes,
  ) {
    this.chain = new OutputChain(crawler, middlewares, outcomes);
    this.defined = new DefinedItems(crawler, outcomes);
    this.parseIsOptional = middlewares.some(({ replacesParse }) => replacesParse);
  }

  async scrapeResponse(response: Response, request: Request, sink: Sink): Promise<void> {
    const { spider } = this.crawler;
    const objection = await this.check(response, request);
    if (objection) return this.scrapeError(objection, request, sink, response);
    this.outcomes.succeeded += 1;
    const { callback, cbKwargs = {} } = request;
    const own = new Delegation(`The callback ${callback ? methodName(callback) : 'parse'}`.trim(), () =>
      callback ? bindMethod(spider, callback)(response, cbKwargs) : spider.defaultCallback(response, cbKwargs),
    );
    const added = this.fromMiddlewares('processResponse', (middleware) =>
      middleware.processResponse!(response, request, spider),
    );
    const replaced = this.parseIsOptional && !callback && lacksParse(spider);
    await this.run(replaced ? added : [...added, own], sink, response);
  }

  async scrapeError(
    error: Error,
    request: Request,
    sink: Sink,
    response = error instanceof HttpError ? error.response : null,
  ): Promise<void> {
    const { spider } = this.crawler;
    const errback = request.errback ?? (spider.errback ? 'errback' : null);
    this.outcomes.requestFailed(error, errback !== null);
    const sources = this.fromMiddlewares('processError', (middleware) =>
      middleware.processError!(error, request, spider),
    );
    if (errback)
      sources.push(
        new Delegation(`The errback of ${request.toString()}`, () => bindMethod(spider, errback)(error, request)),
      );
    await this.run(sources, sink, response, request);
  }

  /** What gives the start requests, in order. */
  startSources(): Delegation[] {
    const { spider } = this.crawler;
    const added = this.fromMiddlewares('startRequests', (middleware) => middleware.startRequests!(spider));
    return [new Delegation('startRequests', () => spider.startRequests()), ...added, ...this.idleSources()];
  }

  idleSources(): Delegation[] {
    return this.fromMiddlewares('nextRequest', (middleware) => middleware.nextRequest!(this.crawler.spider));
  }

  /** Runs each source to its end, and waits for its items to leave the pipelines. With no origin, requests are seeds. */
  async run(
    sources: readonly Delegation[],
    sink: Sink,
    response: Response | null = null,
    failed?: Request,
  ): Promise<void> {
    const flow: Flow = { response, sink, seeds: !response && !failed };
    try {
      for (const source of sources) await this.consume(source, flow);
    } finally {
      await flow.pipelining?.onIdle();
    }
    if (flow.interruption) throw flow.interruption;
  }

  /** Takes a request that a component made through the spider middlewares. */
  async inject(request: Request, sink: Sink): Promise<void> {
    await this.acceptRequest(request, { response: null, sink, seeds: false });
  }

  private fromMiddlewares(hook: keyof SpiderMiddleware, call: (middleware: SpiderMiddleware) => unknown): Delegation[] {
    const members = this.middlewares.filter((middleware) => hook in middleware);
    return members.map((middleware) => new Delegation(`${componentName(middleware)}.${hook}`, () => call(middleware)));
  }

  private async check(response: Response, request: Request): Promise<Error | undefined> {
    for (const middleware of this.middlewares) {
      try {
        const verdict = middleware.checkResponse?.(response, request, this.crawler.spider);
        const error = isPromise(verdict) ? await verdict : verdict;
        if (error) return toError(error);
      } catch (error) {
        this.outcomes.spiderThrew(error, `${componentName(middleware)}.checkResponse`, response);
      }
    }
    return undefined;
  }

  private async consume({ name, produce }: Delegation, flow: Flow): Promise<void> {
    try {
      const results = toSequence(await produce());
      if (Symbol.asyncIterator in results) {
        for await (const value of results) await this.accept(value, name, flow);
        return;
      }
      for (const value of results) {
        const pending = this.accept(value, name, flow);
        if (isPromise(pending)) await pending;
      }
    } catch (error) {
      this.outcomes.spiderThrew(error, name, flow.response);
      // The requests that it never gave have failed, so a crawl that it kept from starting is no success.
      if (name === 'startRequests' && !(error instanceof CloseSpider)) this.outcomes.failed += 1;
    }
  }

  private accept(value: unknown, source: string, flow: Flow): Awaitable<unknown> {
    if (value instanceof Request) return this.acceptRequest(value, flow);
    if (value === undefined || value === null) return undefined;
    if (value instanceof Delegation) return this.consume(value, flow);
    if (isPromise(value)) return value.then((awaited) => this.accept(awaited, source, flow));
    if (flow.interruption) throw new Interrupted();
    let item: Item;
    try {
      item = toItem(value);
      if (item === flow.lastItem)
        throw new TscrapyError(`it gave ${describeValue(item)} twice. Make a new one for each item.`);
      flow.lastItem = item;
    } catch (error) {
      return this.outcomes.spiderThrew(error, source, flow.response);
    }
    const definition = definitionOf(item);
    if (!definition) return this.acceptItem(item, flow);
    return this.defined.check(definition, item, flow.response).then((valid) => valid && this.acceptItem(valid, flow));
  }

  private acceptItem(item: Item, flow: Flow): Awaitable<unknown> {
    return andThen(this.chain.processItem(item, flow.response), (kept) => kept && this.pipe(kept, flow));
  }

  private acceptRequest(request: Request, { response, sink, seeds }: Flow): Awaitable<unknown> {
    // The mark may have come with a copy of a start page's meta.
    if (seeds || request.meta.isStartRequest) request.meta.isStartRequest = seeds;
    const kept = this.chain.processRequest(request, response);
    return isPromise(kept) ? addWhenKept(kept, sink) : kept && sink.addRequest(kept);
  }

  private pipe(item: Item, flow: Flow): Awaitable<unknown> {
    if (this.pipelines.isEmpty) return this.deliver(item, item, flow);

    const queue = (flow.pipelining ??= new PQueue({ concurrency: this.crawler.settings.get('CONCURRENT_ITEMS') }));
    void queue.add(async () => {
      try {
        const kept = await this.pipelines.process(item, flow.response);
        if (kept) await this.deliver(kept, item, flow);
      } catch (error) {
        flow.interruption ??= toError(error);
      }
    });
    return queue.size > 0 ? queue.onEmpty() : undefined;
  }

  private deliver(item: Item, scraped: Item, { response, sink }: Flow): Awaitable<unknown> {
    const serialized = this.defined.serialize(item, scraped, response);
    return serialized && sink.addItem(serialized, response);
  }
}

async function addWhenKept(pending: PromiseLike<Request | null>, sink: Sink): Promise<unknown> {
  const kept = await pending;
  return kept && sink.addRequest(kept);
}
