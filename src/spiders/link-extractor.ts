import type { Element } from 'domhandler';
import { checkOptions, toList, type OneOrMany } from '../base/options.js';
import { detach } from '../base/text/detach.js';
import type { Anchor, Link } from '../http/link.js';
import type { Response } from '../http/response.js';
import { canonicalizeUrl } from '../http/url/canonical-url.js';
import { addressOf, type Address } from '../http/url/url.js';
import { compileCss } from '../selectors/css/compile.js';
import { attributeOf, textOf } from '../selectors/html/tree.js';
import { compileXpath } from '../selectors/xpath/compile.js';
import { anyMatches, toRegExps, createUrlFilter, type Patterns, type UrlFilterOptions } from './url-filter.js';

/** The options of the `LinkExtractor` constructor. */
export interface LinkExtractorOptions extends UrlFilterOptions {
  /** Look only in and under the elements that these CSS queries select. */
  restrictCss?: OneOrMany<string>;
  /** Look only in and under the elements that these XPath queries select. */
  restrictXpaths?: OneOrMany<string>;
  /** Keep only links whose text matches one of these patterns. */
  restrictText?: Patterns;
  /** The elements to take links from. The default is `a` and `area`. */
  tags?: OneOrMany<string>;
  /** The attributes to take links from. The default is `href`. */
  attrs?: OneOrMany<string>;
  /** Return canonical URLs (see `canonicalizeUrl`). A server may answer those differently, so it is off by default. */
  canonicalize?: boolean;
  /** Return each URL only once. It is on by default. */
  unique?: boolean;
  /** Receives each link, as an absolute URL if it is valid. Returns the link to use, or `null` to skip it. */
  processValue?: (value: string) => string | null | undefined;
  /**
   * Remove the white space around an attribute's value, which otherwise becomes part of the URL. It is on by default.
   */
  strip?: boolean;
}

const OPTION_NAMES = new Set(
  'allow deny allowDomains denyDomains denyExtensions restrictCss restrictXpaths restrictText tags attrs canonicalize unique processValue strip'.split(
    ' ',
  ),
);

/**
 * The options that change which anchors (link elements, each with its resolved URL) are found. The others only filter
 * the anchors.
 */
const ANCHOR_OPTIONS = ['restrictCss', 'restrictXpaths', 'tags', 'attrs', 'processValue', 'strip'] as const;

const REL_NOFOLLOW = /(?:^|[\s,])nofollow(?:$|[\s,])/i;

/**
 * Finds the links of a page, and filters them by URL, position and text.
 *
 * @example
 * const extractor = new LinkExtractor({ allow: '/book/', restrictCss: 'main' });
 * yield* response.followAll(extractor.extractLinks(response), { callback: this.parseBook });
 */
export class LinkExtractor {
  private readonly passesUrlFilter: (address: Address) => boolean;
  private readonly textPatterns: readonly RegExp[];
  private readonly restrictCssQueries: readonly string[];
  private readonly restrictXpathQueries: readonly string[];
  private readonly tags: readonly string[];
  private readonly attrs: readonly string[];
  private readonly usesDefaultAnchors: boolean;

  constructor(private readonly options: LinkExtractorOptions = {}) {
    checkOptions('LinkExtractor', options, OPTION_NAMES);
    this.passesUrlFilter = createUrlFilter(options);
    this.textPatterns = toRegExps(options.restrictText, 'restrictText');
    this.restrictCssQueries = toList(options.restrictCss);
    this.restrictXpathQueries = toList(options.restrictXpaths);
    this.tags = toList(options.tags ?? ['a', 'area']);
    this.attrs = toList(options.attrs ?? 'href');
    this.usesDefaultAnchors = ANCHOR_OPTIONS.every((name) => options[name] === undefined);
    // An invalid query must fail here, before the crawl, and not on every page.
    for (const query of this.restrictCssQueries) compileCss(query);
    for (const query of this.restrictXpathQueries) compileXpath(query);
  }

  /** Whether a URL passes the filters for patterns, domains and extensions. */
  matches(url: string): boolean {
    return this.passesUrlFilter(addressOf(url));
  }

  /**
   * Whether this extractor is meant for a URL that was not found on a page, such as a start URL. The URL must pass the
   * filters. An extractor that restricts links by position or text, and has no `allow` pattern, claims no URL.
   */
  claims(url: string): boolean {
    const isRestricted =
      this.restrictCssQueries.length + this.restrictXpathQueries.length + this.textPatterns.length > 0;
    return (!isRestricted || toList(this.options.allow).length > 0) && this.matches(url);
  }

  /**
   * Returns the page's links in document order, as absolute URLs. Invalid links are skipped, and so are schemes other
   * than `http` and `https`, except for `file:` links in a local file.
   */
  extractLinks(response: Response): Link[] {
    if (response.type === 'binary' || response.type === 'json') return [];
    const { canonicalize = false, unique = true } = this.options;
    const links: Link[] = [];
    const seen = new Set<string>();
    for (const { element, address } of this.anchorsOf(response)) {
      if (!this.passesUrlFilter(address)) continue;
      const url = canonicalize ? canonicalizeUrl(address.href) : address.href;
      if (unique && seen.has(url)) continue;
      // `detach` copies the string, so that keeping a link does not keep the complete page in memory.
      const text = detach(textOf(element));
      if (this.textPatterns.length > 0 && !anyMatches(this.textPatterns, text)) continue;
      seen.add(url);
      const { rel } = element.attribs;
      links.push({ url, text, nofollow: rel !== undefined && REL_NOFOLLOW.test(rel) });
    }
    return links;
  }

  /** Returns all links before filtering. Extractors with the default `ANCHOR_OPTIONS` share one list for each page. */
  private anchorsOf(response: Response): readonly Anchor[] {
    // The shared list may be stale once the spider has had the chance to edit the page's tree.
    const canShareAnchors = this.usesDefaultAnchors && response.selector.isUnmodified;
    if (canShareAnchors && response.anchors) return response.anchors;
    const anchors: Anchor[] = [];
    for (const element of this.findLinkElements(response)) {
      for (const attribute of this.attrs) {
        const address = this.resolveLinkValue(attributeOf(element, attribute), response);
        if (address) anchors.push({ element, address });
      }
    }
    if (canShareAnchors) response.anchors = anchors;
    return anchors;
  }

  private findLinkElements(response: Response): Element[] {
    if (this.restrictXpathQueries.length + this.restrictCssQueries.length === 0) {
      return response.selector.elementsNamed(this.tags);
    }
    const regions = [
      ...this.restrictXpathQueries.flatMap((query) => response.xpath(query)),
      ...this.restrictCssQueries.flatMap((query) => response.css(query)),
    ];
    return regions.flatMap((region) => region.elementsNamed(this.tags));
  }

  private resolveLinkValue(value: string | undefined, response: Response): Address | undefined {
    if (value === undefined) return undefined;
    const { processValue, strip = true } = this.options;
    // URL parsing drops the white space around a link, so white space that is to be kept must be escaped.
    const link = strip ? value : value.replaceAll(' ', '%20');
    const reference = processValue ? processValue(response.resolve(link)?.href ?? link) : link;
    const address = typeof reference === 'string' ? response.resolve(reference) : undefined;
    // Only a local file may link to another local file.
    const isLocalLink = address?.scheme === 'file' && response.address.scheme === 'file';
    return address?.isWeb || isLocalLink ? address : undefined;
  }
}
