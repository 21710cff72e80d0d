import { componentName, type SpiderMiddleware } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { bindMethod, Delegation, methodName } from '../api/spider.js';
import { AsyncQueue } from '../base/async/async-queue.js';
import { andThen, isPromise, type Awaitable } from '../base/async/awaitable.js';
import { CloseSpider, describeValue, Interrupted, toError, TscrapyError } from '../base/errors/errors.js';
import { pluralize } from '../base/text/wording.js';
import { HttpError } from '../http/errors.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { definitionOf } from '../items/define-item.js';
import type { Item } from '../items/item.js';
import type { ItemInFlight, PipelineChain } from '../pipelines/pipeline-chain.js';
import { toItem, toSequence } from '../spiders/callback-results.js';
import { lacksParse } from '../spiders/spider.js';
import type { Outcomes } from '../stats/outcomes.js';
import { DefinedItems } from './defined-items.js';
import { OutputChain, type ValueOrigin } from './output-chain.js';
import type { OutputHistory } from './output-history.js';
import type { Sink } from './sink.js';

/** The output of one response on its way to a sink. */
interface Flow extends ValueOrigin {
  readonly sink: Sink;
  readonly seeds: boolean;
  /** Set for the output of a page in a stored crawl. */
  readonly history?: OutputHistory;
  /** How many requests and items have been given. */
  given: number;
  itemsGiven: number;
  /** Items that may be changed forms of committed ones. They wait until the callback has ended. */
  undecided?: ItemInFlight[];
  lastItem?: Item;
  pipelining?: AsyncQueue;
  interruption?: Error;
}

function newFlow(sink: Sink, response: Response | null, seeds = false, history?: OutputHistory): Flow {
  return { response, failures: sink.failures, sink, seeds, history, given: 0, itemsGiven: 0 };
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
    const flow = newFlow(sink, response, false, sink.failures.history);
    const objection = await this.check(response, request, flow);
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
    await this.runFlow(replaced ? added : [...added, own], flow);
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
    if (sources.length > 0) await this.runFlow(sources, newFlow(sink, response));
    sink.failures.beginErrback();
    const flow = newFlow(sink, response, false, sink.failures.history);
    if (errback) {
      const produce = (): unknown => bindMethod(spider, errback)(error, request);
      await this.runFlow([new Delegation(`The errback of ${request.toString()}`, produce)], flow);
    }
    sink.failures.requestFailed(error, flow.given > 0);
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

  /** Runs sources that no response has led to. Their requests are start requests. */
  run(sources: readonly Delegation[], sink: Sink): Promise<void> {
    return this.runFlow(sources, newFlow(sink, null, true));
  }

  /** Takes a request that a component made through the spider middlewares. */
  async inject(request: Request, sink: Sink): Promise<void> {
    await this.acceptRequest(request, newFlow(sink, null));
  }

  /** Brings an item from a dead letter to the pipelines that have missed it. */
  async retryItem(source: ItemInFlight, sink: Sink): Promise<void> {
    const flow = newFlow(sink, null);
    await this.pipe(source, flow);
    await this.runFlow([], flow);
  }

  /** Runs each source to its end, and waits for its items to leave the pipelines. */
  private async runFlow(sources: readonly Delegation[], flow: Flow): Promise<void> {
    try {
      for (const source of sources) await this.consume(source, flow);
      if (flow.undecided) await this.passUndecidedItems(flow);
    } finally {
      await flow.pipelining?.onIdle();
    }
    if (flow.interruption) throw flow.interruption;
  }

  private fromMiddlewares(hook: keyof SpiderMiddleware, call: (middleware: SpiderMiddleware) => unknown): Delegation[] {
    const members = this.middlewares.filter((middleware) => hook in middleware);
    return members.map((middleware) => new Delegation(`${componentName(middleware)}.${hook}`, () => call(middleware)));
  }

  private async check(response: Response, request: Request, flow: Flow): Promise<Error | undefined> {
    for (const middleware of this.middlewares) {
      try {
        const verdict = middleware.checkResponse?.(response, request, this.crawler.spider);
        const error = isPromise(verdict) ? await verdict : verdict;
        if (error) return toError(error);
      } catch (error) {
        this.reportThrown(error, `${componentName(middleware)}.checkResponse`, flow);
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
      this.reportThrown(error, name, flow);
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
    const position = flow.itemsGiven;
    flow.itemsGiven += 1;
    let item: Item;
    try {
      item = toItem(value);
      if (item === flow.lastItem) {
        throw new TscrapyError(`it gave ${describeValue(item)} twice. Make a new one for each item.`);
      }
      flow.lastItem = item;
    } catch (error) {
      return this.reportThrown(error, source, flow);
    }
    flow.given += 1;
    const given = { item, response: flow.response, position, isInFeeds: false };
    const definition = definitionOf(item);
    if (!definition) return this.acceptItem(given, flow);
    const checked = this.defined.check(definition, given, flow.failures);
    return checked.then((valid) => valid && this.acceptItem({ ...given, item: valid }, flow));
  }

  /** Passes an item on, unless an earlier try at its page has committed it. */
  private acceptItem(source: ItemInFlight, flow: Flow): Awaitable<unknown> {
    const status = flow.history?.addItem(source.item, source.position) ?? 'new';
    if (status === 'new') return this.passItem(source, flow);
    if (status === 'committed') return this.passCommittedItem(source, flow);
    (flow.undecided ??= []).push(source);
    return undefined;
  }

  private async passUndecidedItems(flow: Flow): Promise<void> {
    let withheld = 0;
    for (const source of flow.undecided ?? []) {
      const isCommitted = flow.history!.standsForCommitted(source.position);
      if (isCommitted) withheld += 1;
      await (isCommitted ? this.passCommittedItem(source, flow) : this.passItem(source, flow));
    }
    if (withheld === 0) return;
    const { logger, stats } = this.crawler;
    stats.incValue('retry/changed_item_count', withheld);
    logger.warn(
      `The retry of ${String(flow.response?.request ?? 'a request')} leaves out ${pluralize(withheld, 'changed item')}, ` +
        'taken by position to be committed already. If the page lists other things by now, these are missing.',
    );
  }

  private passCommittedItem(source: ItemInFlight, flow: Flow): Awaitable<unknown> {
    return flow.failures.repeatsCommittedItems ? this.passItem({ ...source, isInFeeds: true }, flow) : undefined;
  }

  private passItem(source: ItemInFlight, flow: Flow): Awaitable<unknown> {
    const processed = this.chain.processItem(source, flow.failures);
    return andThen(processed, (item) => item && this.pipe(item === source.item ? source : { ...source, item }, flow));
  }

  private acceptRequest(request: Request, flow: Flow): Awaitable<unknown> {
    const { sink, seeds } = flow;
    flow.given += 1;
    // The mark may have come with a copy of a start page's meta.
    if (seeds || request.meta.isStartRequest) request.meta.isStartRequest = seeds;
    const kept = this.chain.processRequest(request, flow);
    return isPromise(kept) ? addWhenKept(kept, sink) : kept && sink.addRequest(kept);
  }

  private pipe(source: ItemInFlight, flow: Flow): Awaitable<unknown> {
    if (this.pipelines.isEmpty) return this.deliver(source.item, source, flow);

    const queue = (flow.pipelining ??= new AsyncQueue(this.crawler.settings.get('CONCURRENT_ITEMS')));
    void queue.add(async () => {
      try {
        flow.failures.enterPipelines(source);
        const kept = await this.pipelines.process(source, flow.failures);
        const delivered = kept && this.deliver(kept, source, flow);
        // The item's effects join the commit before any wait, so that they keep the order of the items.
        await Promise.all([delivered, flow.failures.leavePipelines(source)]);
      } catch (error) {
        flow.interruption ??= toError(error);
      }
    });
    return queue.waiting > 0 ? queue.onEmpty() : undefined;
  }

  private deliver(item: Item, source: ItemInFlight, { sink, failures }: Flow): Awaitable<unknown> {
    // The run that wrote the item to the feeds has announced it too.
    if (source.missedBy && source.isInFeeds) return undefined;
    const serialized = this.defined.serialize(item, source, failures);
    return serialized && sink.addItem(serialized, source);
  }

  private reportThrown(thrown: unknown, culprit: string, { response, failures }: ValueOrigin): void {
    this.outcomes.spiderThrew(thrown, culprit, response);
    failures.codeThrew(thrown);
  }
}

async function addWhenKept(pending: PromiseLike<Request | null>, sink: Sink): Promise<unknown> {
  const kept = await pending;
  return kept && sink.addRequest(kept);
}
