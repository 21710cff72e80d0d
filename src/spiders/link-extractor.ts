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
import { anyMatches, toRegExps, urlFilter, type Patterns, type UrlFilterOptions } from './url-filter.js';

export interface LinkExtractorOptions extends UrlFilterOptions {
  /** Look only in and under the elements that these select. */
  restrictCss?: OneOrMany<string>;
  restrictXpaths?: OneOrMany<string>;
  /** Keep only links whose text matches one of these. */
  restrictText?: Patterns;
  /** The elements that hold links: by default `a` and `area`. */
  tags?: OneOrMany<string>;
  /** The attributes that hold links: by default `href`. */
  attrs?: OneOrMany<string>;
  /** Give canonical URLs. A server may answer those differently, so it is off by default. */
  canonicalize?: boolean;
  /** Give each URL once. On by default. */
  unique?: boolean;
  /** Gets each link as an absolute URL where it is one, and returns the link to use or `null` to skip it. */
  processValue?: (value: string) => string | null | undefined;
  /** Remove the white space around an attribute's value. On by default; off, it becomes part of the URL. */
  strip?: boolean;
}

const OPTIONS = new Set(
  'allow deny allowDomains denyDomains denyExtensions restrictCss restrictXpaths restrictText tags attrs canonicalize unique processValue strip'.split(
    ' ',
  ),
);

/** The options that decide where links are looked for and how they are read, as against which are kept. */
const READING = ['restrictCss', 'restrictXpaths', 'tags', 'attrs', 'processValue', 'strip'] as const;

/** Finds the links of a page. */
export class LinkExtractor {
  private readonly wants: (address: Address) => boolean;
  private readonly texts: readonly RegExp[];
  private readonly css: readonly string[];
  private readonly xpaths: readonly string[];
  private readonly tags: readonly string[];
  private readonly attrs: readonly string[];
  private readonly readsPlainly: boolean;

  constructor(private readonly options: LinkExtractorOptions = {}) {
    checkOptions('LinkExtractor', options, OPTIONS);
    this.wants = urlFilter(options);
    this.texts = toRegExps(options.restrictText, 'restrictText');
    this.css = toList(options.restrictCss);
    this.xpaths = toList(options.restrictXpaths);
    this.tags = toList(options.tags ?? ['a', 'area']);
    this.attrs = toList(options.attrs ?? 'href');
    this.readsPlainly = READING.every((name) => options[name] === undefined);
    // A bad query fails here, before the crawl, and not on every page.
    for (const query of this.css) compileCss(query);
    for (const query of this.xpaths) compileXpath(query);
  }

  /** Whether a URL passes the filters on URLs: patterns, domains and extensions. */
  matches(url: string): boolean {
    return this.wants(addressOf(url));
  }

  /** Whether the URL alone shows that a link is wanted. It cannot where links are chosen only by their place or text. */
  claims(url: string): boolean {
    const restricted = this.css.length + this.xpaths.length + this.texts.length > 0;
    return (!restricted || toList(this.options.allow).length > 0) && this.matches(url);
  }

  /** The page's links in document order, as absolute URLs. Broken links, and those to other schemes, are left out. */
  extractLinks(response: Response): Link[] {
    if (response.type === 'binary' || response.type === 'json') return [];
    const { canonicalize = false, unique = true } = this.options;
    const links: Link[] = [];
    const seen = new Set<string>();
    for (const { element, address } of this.anchorsOf(response)) {
      if (!this.wants(address)) continue;
      const url = canonicalize ? canonicalizeUrl(address.href) : address.href;
      if (unique && seen.has(url)) continue;
      const text = detach(textOf(element));
      if (this.texts.length > 0 && !anyMatches(this.texts, text)) continue;
      seen.add(url);
      const { rel } = element.attribs;
      links.push({ url, text, nofollow: rel !== undefined && /(?:^|[\s,])nofollow(?:$|[\s,])/i.test(rel) });
    }
    return links;
  }

  private anchorsOf(response: Response): readonly Anchor[] {
    const isShared = this.readsPlainly && response.selector.isAsParsed;
    if (isShared && response.anchors) return response.anchors;
    const anchors: Anchor[] = [];
    for (const element of this.elementsOf(response)) {
      for (const attribute of this.attrs) {
        const address = this.addressIn(attributeOf(element, attribute), response);
        if (address) anchors.push({ element, address });
      }
    }
    if (isShared) response.anchors = anchors;
    return anchors;
  }

  private elementsOf(response: Response): Element[] {
    if (this.xpaths.length + this.css.length === 0) return response.selector.elementsNamed(this.tags);
    const regions = [
      ...this.xpaths.flatMap((query) => response.xpath(query)),
      ...this.css.flatMap((query) => response.css(query)),
    ];
    return regions.flatMap((region) => region.elementsNamed(this.tags));
  }

  private addressIn(value: string | undefined, response: Response): Address | undefined {
    if (value === undefined) return undefined;
    const { processValue, strip = true } = this.options;
    // URL parsing itself drops the white space around a link, unless it is escaped.
    const written = strip ? value : value.replaceAll(' ', '%20');
    const reference = processValue ? processValue(response.resolve(written)?.href ?? written) : written;
    const address = typeof reference === 'string' ? response.resolve(reference) : undefined;
    return address?.isWeb || (address?.scheme === 'file' && response.address.scheme === 'file') ? address : undefined;
  }
}
