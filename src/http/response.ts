import type { CheerioAPI } from 'cheerio';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions } from '../base/options.js';
import type { Utf8Text } from '../base/text/utf8-text.js';
import type { JsonLdOptions } from '../selectors/extract/json-ld.js';
import type { ParseOptions } from '../selectors/html/parse.js';
import { JsonSelector, parseJson, type JsonSelectorList } from '../selectors/json/json-selector.js';
import { Selector, type SelectorList, type XpathVariables } from '../selectors/selector.js';
import { decodeToUtf8, decodeText, encodingNamed } from './encoding/encoding.js';
import { contentTypeOf, type ContentType } from './headers/content-type.js';
import { Headers, type HeadersInput } from './headers/headers.js';
import { referenceOf, type Anchor, type LinkTarget } from './link.js';
import type { RequestMeta } from './meta.js';
import { Request, type RequestOptions } from './request.js';
import { findEncoding, findType, type ResponseType } from './sniff.js';
import { addressOf, redact, resolveAddress, type Address } from './url/url.js';

/** The options of the `Response` constructor. */
export interface ResponseOptions {
  /** The HTTP status. The default is 200. */
  status?: number;
  headers?: HeadersInput;
  /** A string is treated as text that is already decoded, whatever charset the headers state. */
  body?: string | Uint8Array;
  /** The request that this response answers. The default is a GET of the response's URL. */
  request?: Request;
  /** Overrides the encoding that the page declares. */
  encoding?: string;
  /** The version of HTTP that carried the response. */
  protocol?: string | null;
  /** The IP address that the response came from. */
  ipAddress?: string | null;
}

/** Browsers ignore a `<base>` inside a template or an SVG image. */
const BASE_HREF = '//base[not(ancestor::template or ancestor::svg)]/@href';
const OPTION_NAMES = new Set(['status', 'headers', 'body', 'request', 'encoding', 'protocol', 'ipAddress']);

/**
 * A downloaded page or file. Its body is decoded and parsed on first use, and only once.
 *
 * @example
 * *parse(response: Response) {
 *   yield { title: response.css('h1::text').get() };
 *   yield* response.followAll(response.css('a.next'));
 * }
 */
export class Response {
  /** The parts of the URL. */
  readonly address: Address;
  /** The URL that the response came from, which is the last URL if there were redirects. */
  readonly url: string;
  readonly status: number;
  readonly headers: Headers;
  /** The body as bytes. Use `text` for a string. */
  readonly body: Buffer;
  /**
   * The version of HTTP that carried the response: `h2`, `HTTP/1.1` or `HTTP/1.0`. It is `null` if the response did not
   * come over the network, as from the cache.
   */
  readonly protocol: string | null;
  /** The IP address of the server, or of the proxy if one was used. It is `null` if there was no connection. */
  readonly ipAddress: string | null;
  /**
   * @internal A cache of the page's links as a `LinkExtractor` with the default options finds them. With it, the many
   * rules of a `CrawlSpider` search the page only once.
   */
  declare anchors: readonly Anchor[] | undefined;
  readonly #givenEncoding: string | undefined;
  #request: Request | undefined;
  #parseOptions: ParseOptions | undefined;
  #contentType: ContentType | undefined;
  #type: ResponseType | undefined;
  #encoding: string | undefined;
  #text: string | undefined;
  #utf8: Utf8Text | undefined;
  #selector: Selector | undefined;
  #json: JsonSelector | undefined;
  #base: Address | undefined;
  /** True once the tree has been handed to cheerio, whose edits must outlive `releaseParsedData`. */
  #mayBeEdited = false;

  constructor(url: string | URL | Address, options: ResponseOptions = {}) {
    checkOptions('A response', options, OPTION_NAMES);
    const { status = 200, body = '', encoding } = options;
    if (typeof body !== 'string' && !(body instanceof Uint8Array)) {
      throw new TscrapyError(`A response's body must be text or bytes, not ${describeValue(body)}.`);
    }
    if (encoding !== undefined && !encodingNamed(encoding)) {
      throw new TscrapyError(`There is no encoding "${encoding}".`);
    }
    this.address = addressOf(url);
    this.url = this.address.href;
    this.status = status;
    this.headers = new Headers(options.headers);
    this.body = Buffer.isBuffer(body) ? body : Buffer.from(body);
    this.protocol = options.protocol ?? null;
    this.ipAddress = options.ipAddress ?? null;
    this.#givenEncoding = typeof body === 'string' && body !== '' ? 'utf-8' : encodingNamed(encoding);
    this.#request = options.request;
  }

  /** The request that this response answers. */
  get request(): Request {
    this.#request ??= new Request(this.url);
    return this.#request;
  }

  /** The request's `meta`. Its `depth` is set to 0 if it has none. */
  get meta(): RequestMeta & { depth: number } {
    const { meta } = this.request;
    meta.depth ??= 0;
    return meta as RequestMeta & { depth: number };
  }

  /** The kind of body, according to the Content-Type header, or to the first bytes if the header does not say. */
  get type(): ResponseType {
    this.#type ??= findType(this.#declaredType, this.body);
    return this.#type;
  }

  /** The WHATWG name of the body's encoding, which is detected as browsers detect it. */
  get encoding(): string {
    this.#encoding ??= this.#givenEncoding ?? findEncoding(this.#declaredType, this.body, this.type);
    return this.#encoding;
  }

  get #declaredType(): ContentType {
    this.#contentType ??= contentTypeOf(this.headers);
    return this.#contentType;
  }

  /** The body as a string, decoded with `encoding`. */
  get text(): string {
    this.#text ??= decodeText(this.body, this.encoding);
    return this.#text;
  }

  /** The selector for the complete document, on which `css` and `xpath` run. */
  get selector(): Selector {
    const type = this.type === 'xml' ? 'xml' : 'html';
    this.#selector ??= new Selector(type === 'xml' ? this.text : this.#markup, { type, ...this.#parseOptions });
    return this.#selector;
  }

  /** The body as UTF-8 bytes, which the HTML parser reads without decoding them. */
  get #markup(): Utf8Text {
    this.#utf8 ??= decodeToUtf8(this.body, this.encoding);
    return this.#utf8;
  }

  /** @internal Whether the body is HTML that matches an ASCII pattern. It builds neither `text` nor the tree. */
  htmlMatches(pattern: RegExp): boolean {
    return this.type === 'html' && pattern.test(this.#markup.latin1);
  }

  /** The cheerio API for the page. It shares its tree with `css` and `xpath`, so its edits are visible to them. */
  get $(): CheerioAPI {
    this.#mayBeEdited = true;
    return this.selector.$;
  }

  /** The URL that relative links are resolved against: the page's `<base>`, or else the page's own URL. */
  get base(): Address {
    if (this.#base) return this.#base;
    const href = this.htmlMatches(/<base[\s/]/i) ? this.xpath(BASE_HREF).get() : null;
    const base = href === null ? undefined : resolveAddress(href, this.address, this.encoding);
    this.#base = base?.isWeb ? base : this.address;
    return this.#base;
  }

  /** Parses the body as JSON. The type `T` is not checked at run time. */
  json<T = unknown>(): T {
    return parseJson(this.text, () => `The body of ${this.toString()}`) as T;
  }

  /** Selects by CSS, including `::text` and `::attr(name)`. */
  css(query: string): SelectorList {
    return this.selector.css(query);
  }

  /** Selects by XPath 1.0. `variables` supplies the query's `$variables`. */
  xpath(query: string, variables?: XpathVariables): SelectorList {
    return this.selector.xpath(query, variables);
  }

  /** Selects by JMESPath in a body that is JSON. */
  jmespath(query: string): JsonSelectorList {
    this.#json ??= new JsonSelector(this.json());
    return this.#json.jmespath(query);
  }

  /** Returns the objects of the page's JSON-LD scripts. The type `T` is not checked at run time. */
  jsonLd<T = Record<string, unknown>>(options?: JsonLdOptions): T[] {
    return this.selector.jsonLd<T>(options);
  }

  /** Returns the absolute URL of a link on this page. Throws if the link is not a valid URL. */
  urlJoin(target: LinkTarget | SelectorList): string {
    const reference = referenceOf(target);
    const address = reference === undefined ? undefined : this.resolve(reference);
    if (address) return address.href;
    const problem =
      reference === undefined ? 'the selector holds no link' : `${describeValue(redact(reference))} is not a URL`;
    throw new TscrapyError(`Cannot follow a link on ${redact(this.url)}: ${problem}.`);
  }

  /** Like `urlJoin`, but returns the parts of the URL, or `undefined` if the link is not a valid URL. */
  resolve(reference: string): Address | undefined {
    return resolveAddress(reference, this.base, this.encoding);
  }

  /**
   * Returns a request for a link on this page. The link may be relative, or a selected element or attribute. Of a list,
   * the first result is used. Throws if there is no link, or if it is not a valid URL.
   */
  follow<Kwargs = unknown>(target: LinkTarget | SelectorList, options?: RequestOptions<Kwargs>): Request {
    return this.#inheritAddressGuard(new Request(this.urlJoin(target), options));
  }

  /** Returns a request for each HTTP or HTTPS link. Other links, such as `mailto:` and invalid URLs, are skipped. */
  followAll<Kwargs = unknown>(targets: Iterable<LinkTarget>, options?: RequestOptions<Kwargs>): Request[] {
    if (typeof targets !== 'object' || targets === null || !(Symbol.iterator in targets)) {
      throw new TscrapyError(`followAll takes a list, such as response.css('a'), not ${describeValue(targets)}.`);
    }
    const requests: Request[] = [];
    for (const target of targets) {
      const reference = referenceOf(target);
      const address = reference === undefined ? undefined : this.resolve(reference);
      if (address?.isWeb) requests.push(this.#inheritAddressGuard(new Request(address, options)));
    }
    return requests;
  }

  /**
   * Passes `meta.publicOnly` on to a link's request, so that a public page cannot lead the crawl to a private address,
   * wherever the request is used later.
   */
  #inheritAddressGuard(request: Request): Request {
    if (this.#request?.meta.publicOnly) request.meta.publicOnly ??= true;
    return request;
  }

  /** Returns a copy with some fields changed. */
  replace({ url = this.url, ...changes }: ResponseOptions & { url?: string | URL } = {}): Response {
    const { status, headers, body, protocol, ipAddress } = this;
    const copy = new Response(url, {
      status,
      headers,
      body,
      protocol,
      ipAddress,
      request: this.#request,
      encoding: this.#givenEncoding,
      ...changes,
    });
    copy.#parseOptions = this.#parseOptions;
    return copy;
  }

  /** @internal Sets the request and the crawl's parser settings on a response that a handler or a middleware made. */
  attachToCrawl(request: Request, parseOptions: ParseOptions): this {
    this.#request ??= request;
    this.#parseOptions = parseOptions;
    return this;
  }

  /**
   * @internal Releases the text and the tree once the spider is done with them. The promises that waited for the
   * download are in V8's old generation by then, and would keep the text and the tree alive until a full garbage
   * collection. That would cost a quarter of a crawl's time.
   */
  releaseParsedData(): void {
    if (this.anchors) this.anchors = undefined;
    if (this.#mayBeEdited) return;
    this.#selector = undefined;
    this.#json = undefined;
    this.#text = undefined;
    this.#utf8 = undefined;
  }

  /** @internal Formats the response for `tscrapy shell` and `console.log`. */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `<${this.toString()}>`;
  }

  /** Returns the status and the URL, with any password hidden. */
  toString(): string {
    return `${this.status} ${redact(this.url)}`;
  }
}
