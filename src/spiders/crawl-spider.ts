import { bindMethod, OutputSource, methodName } from '../api/spider.js';
import { andThen } from '../base/async/awaitable.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import type { Link } from '../http/link.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { Rule } from './rule.js';
import { Spider } from './spider.js';

/**
 * A spider that follows links by rules. Each link is handled by the first rule that extracts it.
 *
 * @example
 * class Books extends CrawlSpider {
 *   startUrls = ['https://books.example/'];
 *   rules = [
 *     new Rule(new LinkExtractor({ allow: '/book/' }), { callback: this.parseBook }),
 *     new Rule(new LinkExtractor({ restrictCss: '.pager' })),
 *   ];
 *
 *   *parseBook(response: Response) {
 *     yield { title: response.css('h1::text').get() };
 *   }
 * }
 */
export class CrawlSpider extends Spider {
  /** The rules, in order of precedence. Set rules that depend on the spider's arguments in `opened`. */
  rules: readonly Rule[] = [];

  /**
   * Handles the start pages. Without this method, a start page goes to the callback of the first rule that has a
   * callback and whose URL patterns match the page. Either way, the rules are applied to the page's links.
   */
  parseStartUrl?(response: Response, cbKwargs?: unknown): unknown;

  /** @internal Checks the rules, and that every method that they name exists. */
  override compileSpider(): void | Promise<void> {
    const rules: unknown = this.rules;
    // A value that is not an array is reported by the same error as a bad element.
    const candidates: unknown[] = Array.isArray(rules) ? rules : [undefined];
    for (const rule of candidates) {
      if (!(rule instanceof Rule)) {
        throw new TscrapyError(
          `The rules of spider "${this.name}" must be a list of Rule, and hold ${describeValue(rule ?? rules)}.`,
        );
      }
      for (const method of [rule.callback, rule.errback, rule.processLinks, rule.processRequest]) {
        if (method) bindMethod(this, method);
      }
    }
  }

  /**
   * @internal Handles the response to a request that names no callback. If the spider has its own `parse`, that method
   * receives every such response but the start pages, and the rules are not applied to them. All other responses are
   * handled as start pages.
   */
  override *defaultCallback(response: Response, cbKwargs: unknown): Iterable<unknown> {
    const hasOwnParse = this.parse !== Spider.prototype.parse;
    if (hasOwnParse && !response.meta.isStartRequest) {
      yield this.#delegate('parse', response, cbKwargs);
      return;
    }
    if (this.parseStartUrl) {
      yield this.#delegate('parseStartUrl', response, cbKwargs);
    } else {
      // `claims` tests a URL against the patterns of a link extractor. A custom extractor may lack it.
      const rule = this.rules.find(({ callback, extractor }) => callback && extractor.claims?.(response.url));
      if (rule?.callback) yield this.#delegate(rule.callback, response, rule.cbKwargs ?? {});
    }
    yield* this.followRules(response);
  }

  /**
   * Yields the requests that the rules make from a page's links. Call it to apply the rules in a callback of your own.
   */
  *followRules(response: Response): Iterable<Request | PromiseLike<Request | null> | null> {
    if (response.type !== 'html') return;
    const claimedUrls = new Set<string>();
    for (const [index, { extractor, errback, cbKwargs, processLinks, processRequest }] of this.rules.entries()) {
      const found = extractor.extractLinks(response).filter(({ url }) => !claimedUrls.has(url));
      const links = processLinks ? checkLinks(bindMethod(this, processLinks)(found, response)) : found;
      for (const { url, text } of links) {
        claimedUrls.add(url);
        // The request refers to its rule by index, so that it can be stored even if the rule has anonymous functions.
        const meta = { rule: index, linkText: text };
        const request = new Request(url, { callback: 'parseByRule', errback: errback && 'failByRule', cbKwargs, meta });
        yield processRequest ? andThen(bindMethod(this, processRequest)(request, response), checkRequest) : request;
      }
    }
  }

  /** @internal The callback of the requests that rules make. */
  *parseByRule(response: Response, cbKwargs: unknown): Iterable<unknown> {
    const { callback, follow } = this.#ruleOf(response.request);
    if (callback) yield this.#delegate(callback, response, cbKwargs);
    if (follow) yield* this.followRules(response);
  }

  /** @internal The errback of the requests whose rule has an errback. */
  failByRule(error: Error, request: Request): unknown {
    const { errback } = this.#ruleOf(request);
    return errback && bindMethod(this, errback)(error, request);
  }

  /**
   * Returns a deferred call of `callback`, to be yielded. The scraper (the part of the engine that consumes a
   * callback's output) runs it and handles its results. If the callback throws, that is reported and the links are
   * still followed.
   */
  #delegate(callback: NonNullable<Rule['callback']>, response: Response, cbKwargs: unknown): OutputSource {
    return new OutputSource(`The callback ${methodName(callback)}`, () =>
      bindMethod(this, callback)(response, cbKwargs),
    );
  }

  #ruleOf({ meta }: Request): Rule {
    const rule = this.rules[meta.rule ?? -1];
    if (rule) return rule;
    throw new TscrapyError(
      `Spider "${this.name}" has no rule number ${meta.rule}. When you replace a request's meta, keep its "rule".`,
    );
  }
}

/**
 * Returns the callback that will handle a request's response. For a request from a rule, it is the rule's callback, or
 * `null` if the rule has none.
 */
export function callbackOf({ callback, meta }: Request, spider: object): Request['callback'] {
  const isFromRule = callback === 'parseByRule' && spider instanceof CrawlSpider;
  if (!isFromRule) return callback ?? 'parse';
  return spider.rules[meta.rule ?? -1]?.callback ?? null;
}

function checkLinks(links: unknown): Iterable<Link> {
  if (typeof links === 'object' && links !== null && Symbol.iterator in links) return links as Iterable<Link>;
  throw new TscrapyError(`A rule's processLinks returned ${describeValue(links)}. Return the links to follow.`);
}

function checkRequest(request: unknown): Request | null {
  if (request === null || request instanceof Request) return request;
  throw new TscrapyError(
    `A rule's processRequest returned ${describeValue(request)}. Return a request, or null to skip it.`,
  );
}
