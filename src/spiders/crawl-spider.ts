import { bindMethod, Delegation, methodName } from '../api/spider.js';
import { andThen } from '../base/async/awaitable.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import type { Link } from '../http/link.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { Rule } from './rule.js';
import { Spider } from './spider.js';

/** A spider that follows links by rules. The first rule to claim a link gets it. */
export class CrawlSpider extends Spider {
  /** Rules that depend on arguments are set in `opened`. */
  rules: readonly Rule[] = [];

  /** Gets the start pages. Without it, they go to the first rule with a callback whose URL patterns match them. */
  parseStartUrl?(response: Response, cbKwargs?: unknown): unknown;

  /** @internal */
  override compileSpider(): void | Promise<void> {
    const rules: unknown = this.rules;
    for (const rule of Array.isArray(rules) ? (rules as unknown[]) : [undefined]) {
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

  /** @internal */
  override *defaultCallback(response: Response, cbKwargs: unknown): Iterable<unknown> {
    const ownParse = this.parse !== Spider.prototype.parse && !response.meta.isStartRequest;
    if (ownParse) return void (yield this.#delegate('parse', response, cbKwargs));
    if (this.parseStartUrl) yield this.#delegate('parseStartUrl', response, cbKwargs);
    else {
      const rule = this.rules.find(({ callback, extractor }) => callback && extractor.claims?.(response.url));
      if (rule?.callback) yield this.#delegate(rule.callback, response, rule.cbKwargs ?? {});
    }
    yield* this.followRules(response);
  }

  /** The requests that the rules make of a page's links. */
  *followRules(response: Response): Iterable<Request | PromiseLike<Request | null> | null> {
    if (response.type !== 'html') return;
    const claimed = new Set<string>();
    for (const [index, { extractor, errback, cbKwargs, processLinks, processRequest }] of this.rules.entries()) {
      const found = extractor.extractLinks(response).filter(({ url }) => !claimed.has(url));
      for (const { url, text } of processLinks ? checkLinks(bindMethod(this, processLinks)(found, response)) : found) {
        claimed.add(url);
        // By name and index, so that the request can be stored whatever functions the rule holds.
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

  /** @internal The errback of the requests that rules with an errback make. */
  failByRule(error: Error, request: Request): unknown {
    const { errback } = this.#ruleOf(request);
    return errback && bindMethod(this, errback)(error, request);
  }

  #delegate(callback: NonNullable<Rule['callback']>, response: Response, cbKwargs: unknown): Delegation {
    return new Delegation(`The callback ${methodName(callback)}`, () => bindMethod(this, callback)(response, cbKwargs));
  }

  #ruleOf({ meta }: Request): Rule {
    const rule = this.rules[meta.rule ?? -1];
    if (rule) return rule;
    throw new TscrapyError(
      `Spider "${this.name}" has no rule number ${meta.rule}. When you replace a request's meta, keep its "rule".`,
    );
  }
}

/** The method that a request's response is for, which for one that a rule has made is the rule's. */
export function callbackOf({ callback, meta }: Request, spider: object): Request['callback'] {
  const byRule = callback === 'parseByRule' && spider instanceof CrawlSpider;
  return byRule ? (spider.rules[meta.rule ?? -1]?.callback ?? null) : (callback ?? 'parse');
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
