import type { Awaitable } from '../base/async/awaitable.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions } from '../base/options.js';
import type { Link } from '../http/link.js';
import { checkCallback, type Callback, type CallbackOptions, type Errback, type Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { LinkExtractor } from './link-extractor.js';

/** The part of `LinkExtractor` that a rule uses. Implement it to find links in your own way. */
export type LinkSource = Pick<LinkExtractor, 'extractLinks'> & Partial<Pick<LinkExtractor, 'claims'>>;

interface RuleFields {
  /**
   * Apply the rules to the pages that this rule reaches. The default is true for a rule without a callback, and false
   * for a rule with one.
   */
  follow?: boolean;
  /** Filters or changes the links of each page. */
  processLinks?: ((links: Link[], response: Response) => Iterable<Link>) | string | null;
  /** Receives each request, and returns that request, another request, or `null` to skip the link. */
  processRequest?: ((request: Request, response: Response) => Awaitable<Request | null>) | string | null;
}

/** The options of the `Rule` constructor. Each function can also be given as the name of a method of the spider. */
export type RuleOptions<Kwargs = unknown> = RuleFields & CallbackOptions<Kwargs>;

const OPTION_NAMES = new Set(['callback', 'errback', 'cbKwargs', 'follow', 'processLinks', 'processRequest']);

/** Tells a `CrawlSpider` which links to follow, and which method handles their pages. */
export class Rule<Kwargs = unknown> {
  readonly extractor: LinkSource;
  readonly callback: Callback | string | null;
  readonly errback: Errback | string | null;
  readonly cbKwargs: unknown;
  readonly follow: boolean;
  readonly processLinks: Required<RuleFields>['processLinks'];
  readonly processRequest: Required<RuleFields>['processRequest'];

  constructor(extractor?: LinkSource, options?: RuleOptions<Kwargs>);
  constructor(extractor: LinkSource = new LinkExtractor(), options: RuleOptions = {}) {
    if (typeof extractor?.extractLinks !== 'function') {
      throw new TscrapyError(`A Rule takes a LinkExtractor first, not ${describeValue(extractor)}.`);
    }
    checkOptions('Rule', options, OPTION_NAMES);
    this.extractor = extractor;
    this.callback = checkCallback(options, 'callback');
    this.errback = checkCallback(options, 'errback');
    this.cbKwargs = options.cbKwargs;
    this.follow = options.follow ?? this.callback === null;
    this.processLinks = checkCallback(options, 'processLinks');
    this.processRequest = checkCallback(options, 'processRequest');
  }
}
