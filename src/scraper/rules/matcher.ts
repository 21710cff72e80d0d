import { toList, type OneOrMany } from '../../base/options.js';
import type { Response } from '../../http/response.js';
import { toRegExps } from '../../spiders/url-filter.js';

/** Selects responses, by a regular expression for the URL or by a function. In a list, one match is enough. */
export type ResponseMatcher = OneOrMany<RegExp | string | ((response: Response) => boolean)>;

/** Turns a matcher into a predicate. Without a matcher, every response matches. */
export function compileMatcher(matcher: ResponseMatcher | undefined): (response: Response) => boolean {
  if (matcher === undefined) return () => true;
  const tests = toList(matcher).map((test) => {
    if (typeof test === 'function') return test;
    const [pattern] = toRegExps([test], 'match');
    return ({ url }: Response) => pattern!.test(url);
  });
  return (response) => tests.some((test) => test(response));
}
