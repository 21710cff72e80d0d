import type { SpiderMiddleware } from '../../api/components.js';
import { bindMethod, OutputSource, methodName, type SpiderLike } from '../../api/spider.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { checkOptions } from '../../base/options.js';
import { checkCallback, type Callback, type Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { compileMatcher, type ResponseMatcher } from './matcher.js';

/** One rule of `CallbackRules`: which responses it applies to, and the callback that receives them. */
export interface CallbackRule {
  /** Selects the responses. Without it, the rule applies to every response that no earlier rule has matched. */
  match?: ResponseMatcher;
  /**
   * A method of the spider, or its name. With `null`, the rule calls nothing and keeps later rules from applying. The
   * spider's `parse` still receives the response.
   */
  callback: Callback | string | null;
  /**
   * Data for the callback's second argument. The request's own `cbKwargs` override it. It is not passed if the callback
   * is `parse`.
   */
  cbKwargs?: object;
}

const OPTION_NAMES = new Set(['match', 'callback', 'cbKwargs']);

/**
 * A spider middleware that chooses a callback by the response itself, and not by the link that led to it. A response
 * whose request names no callback goes to the callback of the first rule that matches. If the spider has a `parse`
 * method, that runs too, after the rule's callback and whether or not a rule has matched.
 */
export class CallbackRules implements SpiderMiddleware {
  /** Lets the spider do without a `parse` method. If the spider has one, it still runs. */
  readonly replacesParse = true;
  private readonly rules: readonly (CallbackRule & { matches(response: Response): boolean })[];

  constructor(rules: readonly CallbackRule[]) {
    if (!Array.isArray(rules)) {
      throw new TscrapyError('CallbackRules takes a list: new CallbackRules([{ match, callback }]).');
    }
    this.rules = rules.map((rule: CallbackRule) => {
      checkOptions('A callback rule', rule, OPTION_NAMES);
      // This returns the callback, and throws if it is missing or of the wrong type. `null` is allowed.
      const callback = checkCallback({ callback: rule.callback }, 'callback');
      return { ...rule, callback, matches: compileMatcher(rule.match) };
    });
  }

  /** Checks that the spider has every callback, so that a wrong name fails before the crawl starts. */
  openSpider(spider: SpiderLike): void {
    // `bindMethod` throws if the spider has no method of that name.
    for (const { callback } of this.rules) if (callback) bindMethod(spider, callback);
  }

  /** Returns a call of the matching rule's callback, for the scraper to run, or `undefined` if there is none to run. */
  processResponse(response: Response, request: Request, spider: SpiderLike): object | undefined {
    if (request.callback) return undefined;
    const { callback, cbKwargs } = this.rules.find((rule) => rule.matches(response)) ?? {};
    // The spider's `parse` receives the response anyway, and must not be called twice.
    const isParse = callback === 'parse' || callback === Reflect.get(spider, 'parse');
    if (!callback || isParse) return undefined;
    // An `OutputSource` is run like a callback, and its errors are reported under the given name. An anonymous function
    // has an empty name, hence the `trim`.
    return new OutputSource(`The callback ${methodName(callback)}`.trim(), () =>
      bindMethod(spider, callback)(response, { ...cbKwargs, ...(request.cbKwargs as object) }),
    );
  }
}
