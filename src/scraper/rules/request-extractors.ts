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
import { feedLinks } from './feed-links.js';
import { compileMatcher, isCrawler, ownOptions, type ResponseMatcher } from './matcher.js';

export interface RequestExtractorOptions {
  /** The responses to look in. By default that is all. */
  match?: ResponseMatcher;
  /** With none, the pages go to `CallbackRules` and `parse`. */
  callback?: Callback | string | null;
  errback?: Errback | string | null;
  cbKwargs?: unknown;
  priority?: number;
}

const OPTIONS = 'match callback errback cbKwargs priority';

/** Makes a request of each web link that `findLinks` gives. Extend it to find links another way. */
export abstract class RequestExtractor implements SpiderMiddleware {
  readonly replacesParse = true;
  private readonly matches: (response: Response) => boolean;
  private readonly fields: RequestOptions;

  constructor(options: RequestExtractorOptions | CrawlerContext = {}) {
    const own = ownOptions(new.target.name, options, OPTIONS);
    const callback = checkCallback(own, 'callback');
    const errback = checkCallback(own, 'errback');
    this.matches = compileMatcher(own.match);
    this.fields = { callback, errback, cbKwargs: own.cbKwargs, priority: own.priority } as RequestOptions;
  }

  /** URLs, which may be relative to the response. */
  protected abstract findLinks(response: Response): Awaitable<Iterable<string>>;

  openSpider(spider: SpiderLike): void {
    for (const method of [this.fields.callback, this.fields.errback]) if (method) bindMethod(spider, method);
  }

  async processResponse(response: Response): Promise<Request[]> {
    return this.matches(response) ? response.followAll(new Set(await this.findLinks(response)), this.fields) : [];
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

/** Follows what a pattern finds in the text, such as URLs in scripts: its groups, or else the whole match. */
export class RegexRequestExtractor extends RequestExtractor {
  private readonly pattern: RegExp;

  constructor(pattern: RegExp | string, options?: RequestExtractorOptions) {
    super(options);
    this.pattern = toGlobal(pattern);
  }

  protected findLinks({ type, text }: Response): string[] {
    if (type === 'binary') return [];
    const isMarkup = type === 'html' || type === 'xml';
    return findMatches(text, this.pattern)
      .filter(Boolean)
      .map((link) => (isMarkup ? decodeHTMLAttribute(link) : link).replaceAll('\\/', '/'));
  }
}

/** Follows the entries of RSS and Atom feeds. */
export class FeedRequestExtractor extends RequestExtractor {
  protected findLinks(response: Response): string[] {
    return feedLinks(response);
  }
}
