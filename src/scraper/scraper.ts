// The scraper runs the spider's code for one response, and routes each value that the code produces:
//
//   request ─► spider middlewares ─► sink
//   item ─► schema (defineItem) ─► retry check ─► spider middlewares ─► pipelines ─► sink
//
// The sink is the engine's task, which commits the output. The retry check leaves out the items that an earlier try at
// the same page has already committed (see output-history.ts). Many methods return `Awaitable` instead of being async,
// since they run for every link and item, and most hooks are synchronous.
//
// To commit output is to store it for good, together with the fact that its request is done. `outcomes` logs and counts
// what happens, and `sink.failures` records failures so that a crawl in a job directory or in Redis can keep them for a
// retry (as dead letters). An `OutputSource` is a named function that produces output, such as a callback or a hook.
// "Seeds" are start requests.
import { componentName, type SpiderMiddleware } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { bindMethod, OutputSource, methodName } from '../api/spider.js';
import { AsyncQueue } from '../base/async/async-queue.js';
import { andThen, isPromise, type Awaitable } from '../base/async/awaitable.js';
import { CloseSpider, describeValue, Interrupted, toError, TscrapyError } from '../base/errors/errors.js';
import { pluralize } from '../base/text/wording.js';
import { HttpError } from '../http/errors.js';
import { readFiles, unreadFormOf } from '../http/forms/unread-files.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { definitionOf } from '../items/define-item.js';
import type { Item } from '../items/item.js';
import type { ItemInFlight, PipelineChain } from '../pipelines/pipeline-chain.js';
import { toItem, toSequence } from '../spiders/callback-results.js';
import { lacksParse } from '../spiders/spider.js';
import type { OutcomeReporter } from '../stats/outcome-reporter.js';
import { DefinedItems } from './defined-items.js';
import { OutputChain, type ValueOrigin } from './output-chain.js';
import { newScrapeState, type ScrapeState } from './scrape-state.js';
import type { Sink } from './sink.js';

const START_REQUESTS = 'startRequests';

/** The parts that a scraper is built from. */
export interface ScraperParts {
  readonly middlewares: readonly SpiderMiddleware[];
  readonly pipelines: PipelineChain;
  readonly outcomes: OutcomeReporter;
  /** Produces the crawl's start requests. */
  readonly startRequests: () => unknown;
}

/** Runs callbacks and errbacks, and passes their output through the spider middlewares and the pipelines. */
export class Scraper {
  private readonly middlewares: readonly SpiderMiddleware[];
  private readonly pipelines: PipelineChain;
  private readonly outcomes: OutcomeReporter;
  private readonly startRequests: () => unknown;
  private readonly outputChain: OutputChain;
  private readonly definedItems: DefinedItems;
  /** A middleware does the work of `parse`, so the spider does not need that method. */
  private readonly isParseOptional: boolean;

  constructor(
    private readonly crawler: CrawlerContext,
    { middlewares, pipelines, outcomes, startRequests }: ScraperParts,
  ) {
    this.middlewares = middlewares;
    this.pipelines = pipelines;
    this.outcomes = outcomes;
    this.startRequests = startRequests;
    this.outputChain = new OutputChain(crawler, middlewares, outcomes);
    this.definedItems = new DefinedItems(crawler, outcomes);
    this.isParseOptional = middlewares.some(({ replacesParse }) => replacesParse);
  }

  /** Runs the request's callback, or its errback if a middleware rejects the response. */
  async scrapeResponse(response: Response, request: Request, sink: Sink): Promise<void> {
    const { spider } = this.crawler;
    const state = newScrapeState(sink, response, sink.failures.history);
    const rejection = await this.checkResponse(response, request, state);
    if (rejection) return this.scrapeError(rejection, request, sink, response);
    this.outcomes.succeeded += 1;

    const sources = this.hookSources('processResponse', (middleware) =>
      middleware.processResponse!(response, request, spider),
    );
    const skipsCallback = this.isParseOptional && !request.callback && lacksParse(spider);
    if (!skipsCallback) sources.push(this.callbackSource(response, request));
    await this.runSources(sources, state);
  }

  /** Runs the `processError` hooks and the errback of a request that has failed for good. */
  async scrapeError(
    error: Error,
    request: Request,
    sink: Sink,
    response = error instanceof HttpError ? error.response : null,
  ): Promise<void> {
    const { spider } = this.crawler;
    const errback = request.errback ?? (spider.errback ? 'errback' : null);
    this.outcomes.requestFailed(error, errback !== null);
    const hooks = this.hookSources('processError', (middleware) => middleware.processError!(error, request, spider));
    if (hooks.length > 0) await this.runSources(hooks, newScrapeState(sink, response));

    sink.failures.beginErrback();
    const state = newScrapeState(sink, response, sink.failures.history);
    if (errback) {
      const produce = (): unknown => bindMethod(spider, errback)(error, request);
      await this.runSources([new OutputSource(`The errback of ${request.toString()}`, produce)], state);
    }
    // An errback that produces output has dealt with the failure, so the request need not be kept for a retry.
    const isRecovered = state.outputCount > 0;
    sink.failures.requestFailed(error, isRecovered);
  }

  /** Returns all that produces start requests, in the order in which it runs. */
  startSources(): OutputSource[] {
    const { spider } = this.crawler;
    const hooks = this.hookSources('startRequests', (middleware) => middleware.startRequests!(spider));
    return [new OutputSource(START_REQUESTS, this.startRequests), ...hooks, ...this.idleSources()];
  }

  /** Returns the `nextRequest` hooks, which may produce requests whenever the crawl is idle. */
  idleSources(): OutputSource[] {
    return this.hookSources('nextRequest', (middleware) => middleware.nextRequest!(this.crawler.spider));
  }

  /** Runs sources that belong to no response. The requests that they produce are start requests. */
  scrapeSeeds(sources: readonly OutputSource[], sink: Sink): Promise<void> {
    const state = newScrapeState(sink, null);
    state.isSeeding = true;
    return this.runSources(sources, state);
  }

  /** Passes a request that a component has made through the spider middlewares. */
  async injectRequest(request: Request, sink: Sink): Promise<void> {
    await this.handleRequest(request, newScrapeState(sink, null));
  }

  /**
   * Passes an item of `Settle.deferItem` through the spider middlewares and the pipelines. Such an item has waited in
   * the request queue, for example because it was past the item limit of an earlier run.
   */
  scrapeDeferredItem(item: unknown, sink: Sink): Promise<void> {
    const source = new OutputSource('A deferred item', () => item);
    return this.runSources([source], newScrapeState(sink, null, sink.failures.history));
  }

  /** Passes an item from a dead letter to the pipelines that have not stored it yet. */
  async retryItem(source: ItemInFlight, sink: Sink): Promise<void> {
    const state = newScrapeState(sink, null);
    await this.runPipelines(source, state);
    // With no sources, this only waits for the item to leave the pipelines.
    await this.runSources([], state);
  }

  private callbackSource(response: Response, request: Request): OutputSource {
    const { spider } = this.crawler;
    const { callback, cbKwargs = {} } = request;
    if (!callback) return new OutputSource('The callback parse', () => spider.defaultCallback(response, cbKwargs));
    // An anonymous function has an empty name.
    const name = `The callback ${methodName(callback)}`.trim();
    return new OutputSource(name, () => bindMethod(spider, callback)(response, cbKwargs));
  }

  /** Returns a source for each middleware that has `hook`. */
  private hookSources(hook: keyof SpiderMiddleware, call: (middleware: SpiderMiddleware) => unknown): OutputSource[] {
    const withHook = this.middlewares.filter((middleware) => hook in middleware);
    return withHook.map(
      (middleware) => new OutputSource(`${componentName(middleware)}.${hook}`, () => call(middleware)),
    );
  }

  /** Returns the error of the first middleware that rejects the response, if one does. */
  private async checkResponse(response: Response, request: Request, state: ScrapeState): Promise<Error | undefined> {
    for (const middleware of this.middlewares) {
      try {
        const result = middleware.checkResponse?.(response, request, this.crawler.spider);
        const rejection = isPromise(result) ? await result : result;
        if (rejection) return toError(rejection);
      } catch (error) {
        this.reportThrown(error, `${componentName(middleware)}.checkResponse`, state);
      }
    }
    return undefined;
  }

  /** Runs each source to its end, and waits for all items to leave the pipelines. */
  private async runSources(sources: readonly OutputSource[], state: ScrapeState): Promise<void> {
    try {
      for (const source of sources) await this.runSource(source, state);
      if (state.undecidedItems) await this.processUndecidedItems(state);
    } finally {
      await state.pipelineQueue?.onIdle();
    }
    if (state.interruption) throw state.interruption;
  }

  private async runSource({ name, produce }: OutputSource, state: ScrapeState): Promise<void> {
    try {
      const results = toSequence(await produce());
      if (Symbol.asyncIterator in results) {
        for await (const value of results) await this.handleValue(value, name, state);
        return;
      }
      for (const value of results) {
        const pending = this.handleValue(value, name, state);
        if (isPromise(pending)) await pending;
      }
    } catch (error) {
      this.reportThrown(error, name, state);
      // Start requests that were never produced count as a failed request, so that such a crawl is no success.
      if (name === START_REQUESTS && !(error instanceof CloseSpider)) this.outcomes.failed += 1;
    }
  }

  private handleValue(value: unknown, sourceName: string, state: ScrapeState): Awaitable<unknown> {
    if (value instanceof Request) return this.handleRequest(value, state);
    if (value === undefined || value === null) return undefined;
    if (value instanceof OutputSource) return this.runSource(value, state);
    if (isPromise(value)) return value.then((awaited) => this.handleValue(awaited, sourceName, state));
    return this.handleItem(value, sourceName, state);
  }

  private handleRequest(request: Request, state: ScrapeState): Awaitable<unknown> {
    if (unreadFormOf(request)) return this.handleUpload(request, state);
    const { sink, isSeeding } = state;
    state.outputCount += 1;
    // A callback that copies its start page's `meta` would otherwise mark its own requests as start requests.
    if (isSeeding || request.meta.isStartRequest) request.meta.isStartRequest = isSeeding;
    const kept = this.outputChain.processRequest(request, state);
    if (isPromise(kept)) return addWhenKept(kept, sink);
    return kept ? sink.addRequest(kept) : undefined;
  }

  /** Reads a form's files before the middlewares see the request. An unreadable file loses only this request. */
  private async handleUpload(request: Request, state: ScrapeState): Promise<unknown> {
    try {
      await readFiles(request);
    } catch (error) {
      this.reportThrown(error, 'An upload', state);
      this.outcomes.requestDropped(request, 'unreadable file');
      return undefined;
    }
    return this.handleRequest(request, state);
  }

  private handleItem(value: unknown, sourceName: string, state: ScrapeState): Awaitable<unknown> {
    if (state.interruption) throw new Interrupted();
    const position = state.nextItemPosition;
    state.nextItemPosition += 1;
    let item: Item;
    try {
      item = toItem(value);
      if (item === state.lastItem) {
        // The log puts the callback's name before this text.
        throw new TscrapyError(`it gave ${describeValue(item)} twice. Make a new one for each item.`);
      }
      state.lastItem = item;
    } catch (error) {
      this.reportThrown(error, sourceName, state);
      return undefined;
    }
    state.outputCount += 1;

    const source = { item, response: state.response, position, isInFeeds: false };
    const definition = definitionOf(item);
    if (!definition) return this.processUnlessCommitted(source, state);
    return this.definedItems.check(definition, source, state.failures).then((validItem) => {
      return validItem ? this.processUnlessCommitted({ ...source, item: validItem }, state) : undefined;
    });
  }

  /** Processes an item, unless an earlier try at its page has committed it. */
  private processUnlessCommitted(source: ItemInFlight, state: ScrapeState): Awaitable<unknown> {
    const status = state.history?.addItem(source.item, source.position) ?? 'new';
    if (status === 'new') return this.processItem(source, state);
    if (status === 'committed') return this.processCommittedItem(source, state);
    state.undecidedItems ??= [];
    state.undecidedItems.push(source);
    return undefined;
  }

  /** Now that the callback has ended, the history can tell which items are changed forms of committed ones. */
  private async processUndecidedItems(state: ScrapeState): Promise<void> {
    let changedCount = 0;
    for (const source of state.undecidedItems ?? []) {
      if (state.history!.matchCommittedByPosition(source.position)) {
        changedCount += 1;
        await this.processCommittedItem(source, state);
      } else {
        await this.processItem(source, state);
      }
    }
    if (changedCount === 0) return;
    const { logger, stats } = this.crawler;
    const page = String(state.response?.request ?? 'a request');
    stats.incValue('retry/changed_item_count', changedCount);
    logger.warn(
      `The retry of ${page} leaves out ${pluralize(changedCount, 'changed item')}, ` +
        'taken by position to be committed already. If the page lists other things by now, these are missing.',
    );
  }

  /** A committed item is skipped, unless a pipeline has failed to store it and so must see it again. */
  private processCommittedItem(source: ItemInFlight, state: ScrapeState): Awaitable<unknown> {
    if (!state.failures.repeatsCommittedItems) return undefined;
    return this.processItem({ ...source, isInFeeds: true }, state);
  }

  /** Passes an item through the spider middlewares, and then the pipelines. */
  private processItem(source: ItemInFlight, state: ScrapeState): Awaitable<unknown> {
    const processed = this.outputChain.processItem(source, state.failures);
    return andThen(processed, (item) => {
      if (!item) return undefined;
      return this.runPipelines(item === source.item ? source : { ...source, item }, state);
    });
  }

  /** Starts an item through the pipelines. It makes the callback wait only if `CONCURRENT_ITEMS` are already there. */
  private runPipelines(source: ItemInFlight, state: ScrapeState): Awaitable<unknown> {
    if (this.pipelines.isEmpty) return this.deliverItem(source.item, source, state);

    state.pipelineQueue ??= new AsyncQueue(this.crawler.settings.get('CONCURRENT_ITEMS'));
    const queue = state.pipelineQueue;
    void queue.add(async () => {
      try {
        state.failures.enterPipelines(source);
        const kept = await this.pipelines.process(source, state.failures);
        const delivered = kept ? this.deliverItem(kept, source, state) : undefined;
        // `leavePipelines` adds the item's effects to the commit. It runs before any wait, to keep them in item order.
        await Promise.all([delivered, state.failures.leavePipelines(source)]);
      } catch (error) {
        // A pipeline's own errors are handled in `process`. What arrives here is the abort of the crawl or of the task.
        state.interruption ??= toError(error);
      }
    });
    return queue.waiting > 0 ? queue.onEmpty() : undefined;
  }

  private deliverItem(item: Item, source: ItemInFlight, { sink, failures }: ScrapeState): Awaitable<unknown> {
    // This item was retried for one pipeline only. An earlier run has written it to the feeds and sent `itemScraped`.
    // `missedBy` names the pipeline that had failed on the item.
    if (source.missedBy && source.isInFeeds) return undefined;
    const serialized = this.definedItems.serialize(item, source, failures);
    return serialized ? sink.addItem(serialized, source) : undefined;
  }

  private reportThrown(thrown: unknown, sourceName: string, { response, failures }: ValueOrigin): void {
    this.outcomes.spiderFailed(thrown, sourceName, response);
    failures.codeThrew(thrown);
  }
}

/** This is a function of its own so that `handleRequest` creates no closure when the middlewares are synchronous. */
async function addWhenKept(pending: PromiseLike<Request | null>, sink: Sink): Promise<unknown> {
  const kept = await pending;
  return kept ? sink.addRequest(kept) : undefined;
}
