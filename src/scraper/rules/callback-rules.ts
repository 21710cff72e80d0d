import type { SpiderMiddleware } from '../../api/components.js';
import { bindMethod, Delegation, methodName, type SpiderLike } from '../../api/spider.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { checkOptions } from '../../base/options.js';
import { checkCallback, type Callback, type Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { compileMatcher, type ResponseMatcher } from './matcher.js';

export interface CallbackRule {
  /** Left out, the rule takes every response that reaches it. */
  match?: ResponseMatcher;
  /** A method of the spider or its name. `null` gives the response to no rule. */
  callback: Callback | string | null;
  cbKwargs?: object;
}

const OPTIONS = new Set(['match', 'callback', 'cbKwargs']);

/** Gives each response whose request names no callback to the first rule that matches, however it was reached. */
export class CallbackRules implements SpiderMiddleware {
  readonly replacesParse = true;
  private readonly rules: readonly (CallbackRule & { matches(response: Response): boolean })[];

  constructor(rules: readonly CallbackRule[]) {
    if (!Array.isArray(rules)) {
      throw new TscrapyError('CallbackRules takes a list: new CallbackRules([{ match, callback }]).');
    }
    this.rules = rules.map((rule: CallbackRule) => {
      checkOptions('A callback rule', rule, OPTIONS);
      const callback = checkCallback({ callback: rule.callback }, 'callback');
      return { ...rule, callback, matches: compileMatcher(rule.match) };
    });
  }

  openSpider(spider: SpiderLike): void {
    for (const { callback } of this.rules) if (callback) bindMethod(spider, callback);
  }

  processResponse(response: Response, request: Request, spider: SpiderLike): object | undefined {
    if (request.callback) return undefined;
    const { callback, cbKwargs } = this.rules.find((rule) => rule.matches(response)) ?? {};
    // `parse` gets the response in any case.
    if (!callback || callback === 'parse' || callback === Reflect.get(spider, 'parse')) return undefined;
    return new Delegation(`The callback ${methodName(callback)}`.trim(), () =>
      bindMethod(spider, callback)(response, { ...cbKwargs, ...(request.cbKwargs as object) }),
    );
  }
}
