import type { CrawlerContext } from '../../api/context.js';
import { checkOptions, toList, type OneOrMany } from '../../base/options.js';
import type { Response } from '../../http/response.js';
import { toRegExps } from '../../spiders/url-filter.js';

/** Chooses responses: by a pattern on the URL, or by a function. Of several, any one may match. */
export type ResponseMatcher = OneOrMany<RegExp | string | ((response: Response) => boolean)>;

/** With no matcher, every response matches. */
export function compileMatcher(matcher: ResponseMatcher | undefined): (response: Response) => boolean {
  if (matcher === undefined) return () => true;
  const tests = toList(matcher).map((test) => {
    if (typeof test === 'function') return test;
    const [pattern] = toRegExps([test], 'match');
    return ({ url }: Response) => pattern!.test(url);
  });
  return (response) => tests.some((test) => test(response));
}

export const isCrawler = (value: unknown): value is CrawlerContext =>
  typeof value === 'object' && value !== null && 'signals' in value && 'settings' in value;

/** Checks a middleware's options. One that is listed as a class gets the crawler in their place, and so has none. */
export function ownOptions<T extends object>(owner: string, options: T | CrawlerContext, known: string): Partial<T> {
  if (isCrawler(options)) return {};
  checkOptions(owner, options, new Set(known.split(' ')));
  return options;
}
