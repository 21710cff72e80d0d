import { TscrapyError } from '../base/errors/errors.js';
import { didYouMean } from '../base/text/spelling.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { SpiderMiddleware } from './components.js';
import type { CrawlerContext, Logger } from './context.js';
import type { ComponentEntry, Settings, SettingsInput } from './settings/settings.js';
import type { Stats } from './stats.js';

/** The spider as components see it. `Spider` is the class to extend. */
export interface SpiderLike {
  readonly name: string;
  readonly startUrls: readonly string[];
  readonly allowedDomains: readonly string[];
  readonly customSettings: SettingsInput;
  readonly middlewares: readonly (ComponentEntry<SpiderMiddleware> | readonly unknown[])[];
  readonly handleHttpstatusList: readonly number[];
  readonly crawler: CrawlerContext;
  readonly settings: Settings;
  readonly stats: Stats;
  readonly logger: Logger;
  readonly state: Record<string, unknown>;
  readonly httpUser?: string;
  readonly httpPass?: string;
  readonly httpAuthDomain?: string;
  /**
   * Set this if start URLs arrive from outside while the crawl runs, as they do from a message queue. The first request
   * may then be for any site, so HTTP credentials are sent only if `httpAuthDomain` names their domain.
   */
  readonly hasExternalStartUrls?: boolean;
  startRequests(): unknown;
  /** @internal */
  defaultCallback(response: Response, cbKwargs: unknown): unknown;
  errback?(error: Error, request: Request): unknown;
}

/** The callback through which a stored crawl gets back an item that was past its last run's limit. */
export const HELD_ITEM_CALLBACK = 'giveHeldItem';

/** Yielded by one callback to run another in its place, whatever its shape. If that one throws, the first goes on. */
export class Delegation {
  constructor(
    readonly name: string,
    readonly produce: () => unknown,
  ) {}
}

/** A callback that was given as a function or by name, ready to be called with the spider as `this`. */
export function bindMethod(
  spider: SpiderLike,
  method: string | ((...args: never[]) => unknown),
): (...args: unknown[]) => unknown {
  const found: unknown = typeof method === 'string' ? Reflect.get(spider, method) : method;
  if (typeof found === 'function') return (...args) => found.apply(spider, args) as unknown;
  const name = String(method);
  throw new TscrapyError(`Spider "${spider.name}" has no method "${name}".${didYouMean(name, memberNames(spider))}`);
}

export const methodName = (method: string | { name: string }): string =>
  typeof method === 'string' ? method : method.name;

/** The names of an object's fields and methods, inherited ones included. Getters are not, since reading one may throw. */
export function memberNames(target: object | null): string[] {
  if (target === null || target === Object.prototype) return [];
  const own = Object.entries(Object.getOwnPropertyDescriptors(target)).filter(([, member]) => 'value' in member);
  return [...own.map(([name]) => name), ...memberNames(Object.getPrototypeOf(target) as object | null)];
}
