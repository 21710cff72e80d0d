import { andThen, isPromise, type Awaitable } from '../core/awaitable.js';
import { componentName, type Item, type SpiderMiddleware } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import { describeValue, DropItem, IgnoreRequest, TscrapyError } from '../core/errors.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { keepKind } from '../items/define-item.js';
import type { Outcomes } from '../stats/outcomes.js';

/** One chained hook, with what to do when it drops its value or throws. */
interface ChainedHook<T> {
  readonly members: readonly SpiderMiddleware[];
  call(middleware: SpiderMiddleware, value: T, response: Response | null): Awaitable<unknown>;
  accepts(result: unknown): boolean;
  readonly expected: string;
  dropped(middleware: SpiderMiddleware, value: T, response: Response | null): void;
  threw(error: unknown, middleware: SpiderMiddleware, value: T, response: Response | null): void;
}

/** The chained hooks of the spider middlewares, from the spider toward the engine. Drops and errors give `null`. */
export class OutputChain {
  private readonly requests: ChainedHook<Request>;
  private readonly items: ChainedHook<Item>;

  constructor({ spider }: CrawlerContext, middlewares: readonly SpiderMiddleware[], outcomes: Outcomes) {
    const outward = middlewares.toReversed();
    const itemFailed: ChainedHook<Item>['threw'] = (error, middleware, item, response) =>
      void outcomes.itemFailed(error, `${componentName(middleware)}.processItem`, item, response);
    this.requests = {
      members: outward.filter((middleware) => 'processRequest' in middleware),
      call: (middleware, request, response) => middleware.processRequest!(request, response, spider),
      accepts: (result) => result instanceof Request,
      expected: 'a request',
      dropped: (middleware, request) => outcomes.requestDropped(request, dropReasonOf(middleware)),
      threw(error, middleware, request, response) {
        if (error instanceof IgnoreRequest) return outcomes.requestDropped(request, error.reason, error.message);
        outcomes.spiderThrew(error, `${componentName(middleware)}.processRequest`, response);
        outcomes.requestDropped(request, 'error');
      },
    };
    this.items = {
      members: outward.filter((middleware) => 'processItem' in middleware),
      call: (middleware, item, response) =>
        andThen(middleware.processItem!(item, response, spider), (kept) =>
          kept && typeof kept === 'object' ? keepKind(kept, item) : kept,
        ),
      accepts: (result) => typeof result === 'object' && !Array.isArray(result) && !(result instanceof Request),
      expected: 'an item',
      dropped: (middleware, item, response) => itemFailed(new DropItem(), middleware, item, response),
      threw: itemFailed,
    };
  }

  processRequest(request: Request, response: Response | null): Awaitable<Request | null> {
    return run(this.requests, 0, request, response);
  }

  processItem(item: Item, response: Response | null): Awaitable<Item | null> {
    return run(this.items, 0, item, response);
  }
}

/** Every link of every page comes this way, so it makes no promise until a hook does. */
function run<T>(hook: ChainedHook<T>, index: number, value: T, response: Response | null): Awaitable<T | null> {
  const middleware = hook.members[index];
  if (middleware === undefined) return value;
  let result: Awaitable<unknown>;
  try {
    result = hook.call(middleware, value, response);
  } catch (error) {
    return fail(hook, index, value, response, error);
  }
  return isPromise(result)
    ? proceedLater(hook, index, value, response, result)
    : proceed(hook, index, value, response, result);
}

/** Apart from `run`, which would otherwise keep its arguments on the heap for these closures. */
function proceedLater<T>(
  hook: ChainedHook<T>,
  index: number,
  value: T,
  response: Response | null,
  result: PromiseLike<unknown>,
): PromiseLike<T | null> {
  return result.then(
    (awaited) => proceed(hook, index, value, response, awaited),
    (error) => fail(hook, index, value, response, error),
  );
}

function proceed<T>(
  hook: ChainedHook<T>,
  index: number,
  value: T,
  response: Response | null,
  result: unknown,
): Awaitable<T | null> {
  if (result === null) {
    hook.dropped(hook.members[index]!, value, response);
    return null;
  }
  if (hook.accepts(result)) return run(hook, index + 1, result as T, response);
  const problem = `it returned ${describeValue(result)}. Return ${hook.expected}, or null to drop it.`;
  return fail(hook, index, value, response, new TscrapyError(problem));
}

function fail<T>(hook: ChainedHook<T>, index: number, value: T, response: Response | null, error: unknown): null {
  hook.threw(error, hook.members[index]!, value, response);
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
