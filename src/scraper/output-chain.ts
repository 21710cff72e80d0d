// Runs the `processRequest` and `processItem` hooks of the spider middlewares. Each hook gets the result of the one
// before it, from the spider's side toward the engine. A hook that drops its value or throws ends the chain with
// `null`.
//
// The scraper calls this for each value that a callback produces. `outcomes` logs and counts drops and errors.
// `failures` records an error with the value's page, so that a crawl in a job directory or in Redis can retry that
// page. An `ItemInFlight` is an item together with its response and its position among the page's items.
import { componentName, type SpiderMiddleware } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import type { SpiderLike } from '../api/spider.js';
import { andThen, isPromise, type Awaitable } from '../base/async/awaitable.js';
import { describeValue, DropItem, TscrapyError } from '../base/errors/errors.js';
import { IgnoreRequest } from '../http/errors.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { inheritDefinition } from '../items/define-item.js';
import type { Item } from '../items/item.js';
import type { ItemInFlight } from '../pipelines/pipeline-chain.js';
import type { OutcomeReporter } from '../stats/outcome-reporter.js';
import type { FailureRecorder } from './sink.js';

/** The response that a request or an item came from, and the recorder of that response's failures. */
export interface ValueOrigin {
  readonly response: Response | null;
  readonly failures: FailureRecorder;
}

type ItemOrigin = ValueOrigin & ItemInFlight;

/** Describes one chained hook: which middlewares have it, how to call it, and what a drop or an error means. */
interface ChainedHook<T, Origin> {
  readonly middlewares: readonly SpiderMiddleware[];
  call(middleware: SpiderMiddleware, value: T, origin: Origin): Awaitable<unknown>;
  isValidResult(result: unknown): boolean;
  /** A valid result in words, for the error message. */
  readonly expected: string;
  onDrop(middleware: SpiderMiddleware, value: T, origin: Origin): void;
  onError(error: unknown, middleware: SpiderMiddleware, value: T, origin: Origin): void;
}

/** Passes the spider's requests and items through the spider middlewares. */
export class OutputChain {
  private readonly requestHook: ChainedHook<Request, ValueOrigin>;
  private readonly itemHook: ChainedHook<Item, ItemOrigin>;

  constructor({ spider }: CrawlerContext, middlewares: readonly SpiderMiddleware[], outcomes: OutcomeReporter) {
    const towardEngine = middlewares.toReversed();
    this.requestHook = createRequestHook(towardEngine, spider, outcomes);
    this.itemHook = createItemHook(towardEngine, spider, outcomes);
  }

  /** Returns the request as the middlewares leave it, or `null` if one has dropped it or thrown. */
  processRequest(request: Request, origin: ValueOrigin): Awaitable<Request | null> {
    return runChain(this.requestHook, 0, request, origin);
  }

  /** Returns the item as the middlewares leave it, or `null` if one has dropped it or thrown. */
  processItem(source: ItemInFlight, failures: FailureRecorder): Awaitable<Item | null> {
    if (this.itemHook.middlewares.length === 0) return source.item;
    return runChain(this.itemHook, 0, source.item, { ...source, failures });
  }
}

function createRequestHook(
  middlewares: readonly SpiderMiddleware[],
  spider: SpiderLike,
  outcomes: OutcomeReporter,
): ChainedHook<Request, ValueOrigin> {
  return {
    middlewares: middlewares.filter((middleware) => 'processRequest' in middleware),
    call: (middleware, request, { response }) => middleware.processRequest!(request, response, spider),
    isValidResult: (result) => result instanceof Request,
    expected: 'a request',
    onDrop: (middleware, request) => outcomes.requestDropped(request, dropReasonOf(middleware)),
    onError(error, middleware, request, { response, failures }) {
      // Throwing this is a deliberate drop with a reason of its own, and no failure.
      if (error instanceof IgnoreRequest) {
        outcomes.requestDropped(request, error.reason, error.message);
        return;
      }
      outcomes.spiderFailed(error, `${componentName(middleware)}.processRequest`, response);
      outcomes.requestDropped(request, 'error');
      failures.codeThrew(error);
    },
  };
}

function createItemHook(
  middlewares: readonly SpiderMiddleware[],
  spider: SpiderLike,
  outcomes: OutcomeReporter,
): ChainedHook<Item, ItemOrigin> {
  function onError(error: unknown, middleware: SpiderMiddleware, item: Item, origin: ItemOrigin): void {
    void outcomes.itemFailed(error, `${componentName(middleware)}.processItem`, item, origin.response);
    origin.failures.itemThrew(error, origin);
  }
  return {
    middlewares: middlewares.filter((middleware) => 'processItem' in middleware),
    call(middleware, item, { response }) {
      const result = middleware.processItem!(item, response, spider);
      // A middleware that returns a copy of an item must not make it lose its `defineItem` kind.
      return andThen(result, (kept) => (kept && typeof kept === 'object' ? inheritDefinition(kept, item) : kept));
    },
    isValidResult: (result) => typeof result === 'object' && !Array.isArray(result) && !(result instanceof Request),
    expected: 'an item',
    // Returning `null` counts as throwing `DropItem`, which `onError` reports as a drop and not as a failure.
    onDrop: (middleware, item, origin) => onError(new DropItem(), middleware, item, origin),
    onError,
  };
}

/**
 * Runs the hook of the middleware at `index`, and then the rest of the chain. This runs for every link of every page,
 * so it creates no promise unless a hook returns one.
 */
function runChain<T, Origin>(
  hook: ChainedHook<T, Origin>,
  index: number,
  value: T,
  origin: Origin,
): Awaitable<T | null> {
  const middleware = hook.middlewares[index];
  if (middleware === undefined) return value;
  let result: Awaitable<unknown>;
  try {
    result = hook.call(middleware, value, origin);
  } catch (error) {
    return handleError(hook, index, value, origin, error);
  }
  if (isPromise(result)) return handleAsyncResult(hook, index, value, origin, result);
  return handleResult(hook, index, value, origin, result);
}

/** These closures are kept out of `runChain`, where they would make V8 put its arguments on the heap at every call. */
function handleAsyncResult<T, Origin>(
  hook: ChainedHook<T, Origin>,
  index: number,
  value: T,
  origin: Origin,
  result: PromiseLike<unknown>,
): PromiseLike<T | null> {
  return result.then(
    (awaited) => handleResult(hook, index, value, origin, awaited),
    (error) => handleError(hook, index, value, origin, error),
  );
}

function handleResult<T, Origin>(
  hook: ChainedHook<T, Origin>,
  index: number,
  value: T,
  origin: Origin,
  result: unknown,
): Awaitable<T | null> {
  if (result === null) {
    hook.onDrop(hook.middlewares[index]!, value, origin);
    return null;
  }
  if (hook.isValidResult(result)) return runChain(hook, index + 1, result as T, origin);
  // The log puts the hook's name before this text.
  const problem = `it returned ${describeValue(result)}. Return ${hook.expected}, or null to drop it.`;
  return handleError(hook, index, value, origin, new TscrapyError(problem));
}

function handleError<T, Origin>(
  hook: ChainedHook<T, Origin>,
  index: number,
  value: T,
  origin: Origin,
  error: unknown,
): null {
  hook.onError(error, hook.middlewares[index]!, value, origin);
  return null;
}

/** Returns the name under which a middleware's drops are counted, such as `depth` for `DepthMiddleware`. */
function dropReasonOf(middleware: SpiderMiddleware): string {
  return middleware.dropReason ?? defaultDropReason(componentName(middleware));
}

function defaultDropReason(className: string): string {
  return className.replace(/(?<=.)Middleware$/, '').toLowerCase();
}
