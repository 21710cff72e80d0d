import { decodeHTMLAttribute } from 'entities/decode';
import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { bindMethod, type SpiderLike } from '../../api/spider.js';
import type { Awaitable } from '../../base/async/awaitable.js';
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { checkCallback, type Callback, type Errback, type Request, type RequestOptions } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { findMatches, toGlobal } from '../../selectors/query/pattern.js';
import { LinkExtractor } from '../../spiders/link-extractor.js';
import type { LinkSource } from '../../spiders/rule.js';
import { extractFeedLinks } from './feed-links.js';
import { compileMatcher, type ResponseMatcher } from './matcher.js';
import { isCrawler, readOptions } from './middleware-options.js';

/** The options of a `RequestExtractor`. All but `match` are given to each request that it makes. */
export interface RequestExtractorOptions {
  /** The responses to look for links in. By default it looks in all. */
  match?: ResponseMatcher;
  /** Without a callback, the responses go to `CallbackRules` and to the spider's `parse`. */
  callback?: Callback | string | null;
  errback?: Errback | string | null;
  cbKwargs?: unknown;
  priority?: number;
}

const OPTION_NAMES = ['match', 'callback', 'errback', 'cbKwargs', 'priority'];

/**
 * The base class of the spider middlewares that follow links. It makes a request for each web link that `findLinks`
 * returns. Extend it to find links in another way.
 */
export abstract class RequestExtractor implements SpiderMiddleware {
  /** Lets the spider do without a `parse` method. If the spider has one, it still runs. */
  readonly replacesParse = true;
  private readonly matches: (response: Response) => boolean;
  private readonly linkRequestOptions: RequestOptions;

  // When the settings list the class and not an instance, the argument is the crawler, and the defaults apply.
  constructor(options: RequestExtractorOptions | CrawlerContext = {}) {
    const givenOptions = readOptions(new.target.name, options, OPTION_NAMES);
    const callback = checkCallback(givenOptions, 'callback');
    const errback = checkCallback(givenOptions, 'errback');
    this.matches = compileMatcher(givenOptions.match);
    this.linkRequestOptions = {
      callback,
      errback,
      cbKwargs: givenOptions.cbKwargs,
      priority: givenOptions.priority,
    } as RequestOptions;
  }

  /** Returns the URLs to follow, which may be relative to the response. */
  protected abstract findLinks(response: Response): Awaitable<Iterable<string>>;

  /** Checks that the spider has the callback and the errback, so that a wrong name fails before the crawl starts. */
  openSpider(spider: SpiderLike): void {
    for (const method of [this.linkRequestOptions.callback, this.linkRequestOptions.errback]) {
      // `bindMethod` throws if the spider has no method of that name.
      if (method) bindMethod(spider, method);
    }
  }

  async processResponse(response: Response): Promise<Request[]> {
    if (!this.matches(response)) return [];
    const links = new Set(await this.findLinks(response));
    return response.followAll(links, this.linkRequestOptions);
  }
}

/** Follows the links of HTML pages. */
export class LinkRequestExtractor extends RequestExtractor {
  private readonly extractor: LinkSource;

  constructor(source?: LinkSource | CrawlerContext, options?: RequestExtractorOptions) {
    super(options);
    const extractor = source === undefined || isCrawler(source) ? new LinkExtractor() : source;
    if (typeof extractor?.extractLinks !== 'function') {
      throw new TscrapyError(
        `new LinkRequestExtractor() takes a LinkExtractor first, not ${describeValue(extractor)}.`,
      );
    }
    this.extractor = extractor;
  }

  protected findLinks(response: Response): string[] {
    return response.type === 'html' ? this.extractor.extractLinks(response).map(({ url }) => url) : [];
  }
}

/**
 * Follows the URLs that a regular expression finds in a response's text, such as those in scripts. The URLs are the
 * pattern's groups, or the whole match if it has no group.
 */
export class RegexRequestExtractor extends RequestExtractor {
  private readonly pattern: RegExp;

  constructor(pattern: RegExp | string, options?: RequestExtractorOptions) {
    super(options);
    this.pattern = toGlobal(pattern);
  }

  protected findLinks({ type, text }: Response): string[] {
    if (type === 'binary') return [];
    const isMarkup = type === 'html' || type === 'xml';
    // A URL in markup has entities such as `&amp;`, and one in JSON or a script may have `\/` for a slash.
    return findMatches(text, this.pattern)
      .filter(Boolean)
      .map((link) => (isMarkup ? decodeHTMLAttribute(link) : link).replaceAll('\\/', '/'));
  }
}

/** Follows the entries of RSS and Atom feeds. */
export class FeedRequestExtractor extends RequestExtractor {
  protected findLinks(response: Response): string[] {
    return extractFeedLinks(response);
  }
}
