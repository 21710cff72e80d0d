import { TscrapyError } from '../base/errors/errors.js';
import { didYouMean } from '../base/text/spelling.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { SpiderMiddleware } from './components.js';
import type { CrawlerContext, Logger } from './context.js';
import type { Session } from './session.js';
import type { ComponentEntry, Settings, SettingsInput } from './settings/settings.js';
import type { Stats } from './stats.js';

/** The spider as components see it. To write a spider, extend the class `Spider`, which documents these members. */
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
   * may then be for any site, so HTTP credentials need `httpAuthDomain` to say which site they are for.
   */
  readonly hasExternalStartUrls?: boolean;
  startRequests(): unknown;
  /** @internal Handles a response whose request names no callback. */
  defaultCallback(response: Response, cbKwargs: unknown): unknown;
  errback?(error: Error, request: Request): unknown;
  /** @internal */
  openSession?(session: Session): unknown;
  /** @internal */
  isBlocked?(response: Response): unknown;
}

/**
 * A function that produces requests and items, with a name for error messages. A callback may yield one of these to
 * have the scraper run another callback at that point. If the other callback throws, the first one still continues.
 */
export class OutputSource {
  constructor(
    readonly name: string,
    readonly produce: () => unknown,
  ) {}
}

/** Returns a callback that was given as a function or as a method's name, bound to the spider. */
export function bindMethod(
  spider: SpiderLike,
  method: string | ((...args: never[]) => unknown),
): (...args: unknown[]) => unknown {
  const found: unknown = typeof method === 'string' ? Reflect.get(spider, method) : method;
  if (typeof found === 'function') return (...args) => found.apply(spider, args) as unknown;
  const name = String(method);
  throw new TscrapyError(`Spider "${spider.name}" has no method "${name}".${didYouMean(name, memberNames(spider))}`);
}

/** Returns the name of a callback that was given as a function or as a method's name. */
export function methodName(method: string | { name: string }): string {
  return typeof method === 'string' ? method : method.name;
}

/**
 * Returns the names of an object's fields and methods, inherited ones included. Getters are left out, since callers
 * read the members and a getter may throw.
 */
export function memberNames(target: object | null): string[] {
  if (target === null || target === Object.prototype) return [];
  const descriptors = Object.entries(Object.getOwnPropertyDescriptors(target));
  const ownNames = descriptors.filter(([, descriptor]) => 'value' in descriptor).map(([name]) => name);
  const inheritedNames = memberNames(Object.getPrototypeOf(target) as object | null);
  return [...ownNames, ...inheritedNames];
}
