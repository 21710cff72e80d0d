import { componentName, type SpiderMiddleware } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { andThen, isPromise, type Awaitable } from '../base/async/awaitable.js';
import { describeValue, DropItem, TscrapyError } from '../base/errors/errors.js';
import { IgnoreRequest } from '../http/errors.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { keepKind } from '../items/define-item.js';
import type { Item } from '../items/item.js';
import type { ItemInFlight } from '../pipelines/pipeline-chain.js';
import type { Outcomes } from '../stats/outcomes.js';
import type { FailureRecorder } from './sink.js';

/** Where a value has come from, and who hears of its failure. */
export interface ValueOrigin {
  readonly response: Response | null;
  readonly failures: FailureRecorder;
}

/** The same for an item. */
type ItemOrigin = ValueOrigin & ItemInFlight;

/** One chained hook, with what to do when it drops its value or throws. */
interface ChainedHook<T, Origin> {
  readonly members: readonly SpiderMiddleware[];
  call(middleware: SpiderMiddleware, value: T, origin: Origin): Awaitable<unknown>;
  accepts(result: unknown): boolean;
  readonly expected: string;
  dropped(middleware: SpiderMiddleware, value: T, origin: Origin): void;
  threw(error: unknown, middleware: SpiderMiddleware, value: T, origin: Origin): void;
}

/** The chained hooks of the spider middlewares, from the spider toward the engine. Drops and errors give `null`. */
export class OutputChain {
  private readonly requests: ChainedHook<Request, ValueOrigin>;
  private readonly items: ChainedHook<Item, ItemOrigin>;

  constructor({ spider }: CrawlerContext, middlewares: readonly SpiderMiddleware[], outcomes: Outcomes) {
    const outward = middlewares.toReversed();
    const itemFailed: ChainedHook<Item, ItemOrigin>['threw'] = (error, middleware, item, origin) => {
      void outcomes.itemFailed(error, `${componentName(middleware)}.processItem`, item, origin.response);
      origin.failures.itemThrew(error, origin);
    };
    this.requests = {
      members: outward.filter((middleware) => 'processRequest' in middleware),
      call: (middleware, request, { response }) => middleware.processRequest!(request, response, spider),
      accepts: (result) => result instanceof Request,
      expected: 'a request',
      dropped: (middleware, request) => outcomes.requestDropped(request, dropReasonOf(middleware)),
      threw(error, middleware, request, { response, failures }) {
        if (error instanceof IgnoreRequest) return outcomes.requestDropped(request, error.reason, error.message);
        outcomes.spiderThrew(error, `${componentName(middleware)}.processRequest`, response);
        outcomes.requestDropped(request, 'error');
        failures.codeThrew(error);
      },
    };
    this.items = {
      members: outward.filter((middleware) => 'processItem' in middleware),
      call: (middleware, item, { response }) =>
        andThen(middleware.processItem!(item, response, spider), (kept) =>
          kept && typeof kept === 'object' ? keepKind(kept, item) : kept,
        ),
      accepts: (result) => typeof result === 'object' && !Array.isArray(result) && !(result instanceof Request),
      expected: 'an item',
      dropped: (middleware, item, origin) => itemFailed(new DropItem(), middleware, item, origin),
      threw: itemFailed,
    };
  }

  processRequest(request: Request, origin: ValueOrigin): Awaitable<Request | null> {
    return run(this.requests, 0, request, origin);
  }

  processItem(source: ItemInFlight, failures: FailureRecorder): Awaitable<Item | null> {
    if (this.items.members.length === 0) return source.item;
    return run(this.items, 0, source.item, { ...source, failures });
  }
}

/** Every link of every page comes this way, so it makes no promise until a hook does. */
function run<T, Origin>(hook: ChainedHook<T, Origin>, index: number, value: T, origin: Origin): Awaitable<T | null> {
  const middleware = hook.members[index];
  if (middleware === undefined) return value;
  let result: Awaitable<unknown>;
  try {
    result = hook.call(middleware, value, origin);
  } catch (error) {
    return fail(hook, index, value, origin, error);
  }
  return isPromise(result)
    ? proceedLater(hook, index, value, origin, result)
    : proceed(hook, index, value, origin, result);
}

/** Apart from `run`, which would otherwise keep its arguments on the heap for these closures. */
function proceedLater<T, Origin>(
  hook: ChainedHook<T, Origin>,
  index: number,
  value: T,
  origin: Origin,
  result: PromiseLike<unknown>,
): PromiseLike<T | null> {
  return result.then(
    (awaited) => proceed(hook, index, value, origin, awaited),
    (error) => fail(hook, index, value, origin, error),
  );
}

function proceed<T, Origin>(
  hook: ChainedHook<T, Origin>,
  index: number,
  value: T,
  origin: Origin,
  result: unknown,
): Awaitable<T | null> {
  if (result === null) {
    hook.dropped(hook.members[index]!, value, origin);
    return null;
  }
  if (hook.accepts(result)) return run(hook, index + 1, result as T, origin);
  const problem = `it returned ${describeValue(result)}. Return ${hook.expected}, or null to drop it.`;
  return fail(hook, index, value, origin, new TscrapyError(problem));
}

function fail<T, Origin>(hook: ChainedHook<T, Origin>, index: number, value: T, origin: Origin, error: unknown): null {
  hook.threw(error, hook.members[index]!, value, origin);
  return null;
}

function dropReasonOf(middleware: SpiderMiddleware): string {
  return (
    middleware.dropReason ??
    componentName(middleware)
      .replace(/(?<=.)Middleware$/, '')
      .toLowerCase()
  );
}
