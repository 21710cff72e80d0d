import type { CheerioAPI } from 'cheerio';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions } from '../base/options.js';
import type { Utf8Text } from '../base/text/utf8-text.js';
import type { JsonLdOptions } from '../selectors/extract/json-ld.js';
import type { ParseOptions } from '../selectors/html/parse.js';
import { JsonSelector, parseJson, type JsonSelectorList } from '../selectors/json/json-selector.js';
import { Selector, type SelectorList, type XpathVariables } from '../selectors/selector.js';
import { decodeLazily, decodeText, encodingNamed } from './encoding/encoding.js';
import { contentTypeOf, type ContentType } from './headers/content-type.js';
import { Headers, type HeadersInput } from './headers/headers.js';
import { referenceOf, type Anchor, type LinkTarget } from './link.js';
import type { RequestMeta } from './meta.js';
import { Request, type RequestOptions } from './request.js';
import { findEncoding, findType, type ResponseType } from './sniff.js';
import { addressOf, redact, resolveAddress, type Address } from './url/url.js';

export interface ResponseOptions {
  status?: number;
  headers?: HeadersInput;
  /** Text is taken as already decoded. */
  body?: string | Uint8Array;
  request?: Request;
  /** Overrides the encoding that the page declares. */
  encoding?: string;
}

const BASE_HREF = '//base[not(ancestor::template or ancestor::svg)]/@href';
const OPTIONS = new Set(['status', 'headers', 'body', 'request', 'encoding']);

/** A downloaded page. Its text and its tree are made on first use, once. */
export class Response {
  /** The parts of the URL. */
  readonly address: Address;
  readonly url: string;
  readonly status: number;
  readonly headers: Headers;
  readonly body: Buffer;
  /** @internal Its links as a link extractor's default options read them, so that many rules cost little more than one. */
  declare anchors: readonly Anchor[] | undefined;
  readonly #givenEncoding: string | undefined;
  #request: Request | undefined;
  #parsing: ParseOptions | undefined;
  #contentType: ContentType | undefined;
  #type: ResponseType | undefined;
  #encoding: string | undefined;
  #text: string | undefined;
  #utf8: Utf8Text | undefined;
  #selector: Selector | undefined;
  #json: JsonSelector | undefined;
  #base: Address | undefined;
  #mayBeEdited = false;

  constructor(url: string | URL | Address, options: ResponseOptions = {}) {
    checkOptions('A response', options, OPTIONS);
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
    this.#givenEncoding = typeof body === 'string' && body !== '' ? 'utf-8' : encodingNamed(encoding);
    this.#request = options.request;
  }

  get request(): Request {
    return (this.#request ??= new Request(this.url));
  }

  /** The request's `meta`. */
  get meta(): RequestMeta & { depth: number } {
    const { meta } = this.request;
    meta.depth ??= 0;
    return meta as RequestMeta & { depth: number };
  }

  get type(): ResponseType {
    return (this.#type ??= findType(this.#stated, this.body));
  }

  /** The encoding's WHATWG name, found as browsers find it. */
  get encoding(): string {
    return (this.#encoding ??= this.#givenEncoding ?? findEncoding(this.#stated, this.body, this.type));
  }

  get #stated(): ContentType {
    return (this.#contentType ??= contentTypeOf(this.headers));
  }

  get text(): string {
    return (this.#text ??= decodeText(this.body, this.encoding));
  }

  get selector(): Selector {
    const type = this.type === 'xml' ? 'xml' : 'html';
    return (this.#selector ??= new Selector(type === 'xml' ? this.text : this.#markup, { type, ...this.#parsing }));
  }

  get #markup(): Utf8Text {
    return (this.#utf8 ??= decodeLazily(this.body, this.encoding));
  }

  /** @internal Whether it is HTML in which a pattern of ASCII matches. This costs neither the text nor the tree. */
  mentions(pattern: RegExp): boolean {
    return this.type === 'html' && pattern.test(this.#markup.view);
  }

  /** cheerio, on the same tree as `css` and `xpath`. */
  get $(): CheerioAPI {
    this.#mayBeEdited = true;
    return this.selector.$;
  }

  /** What links are relative to: the page's `<base>`, or else its URL. */
  get base(): Address {
    if (this.#base) return this.#base;
    const href = this.mentions(/<base[\s/]/i) ? this.xpath(BASE_HREF).get() : null;
    const base = href === null ? undefined : resolveAddress(href, this.address, this.encoding);
    return (this.#base = base?.isWeb ? base : this.address);
  }

  /** The body as JSON. The type is the caller's word, and is not checked. */
  json<T = unknown>(): T {
    return parseJson(this.text, () => `The body of ${this.toString()}`) as T;
  }

  css(query: string): SelectorList {
    return this.selector.css(query);
  }

  xpath(query: string, variables?: XpathVariables): SelectorList {
    return this.selector.xpath(query, variables);
  }

  /** Selects by JMESPath in a body that is JSON. */
  jmespath(query: string): JsonSelectorList {
    return (this.#json ??= new JsonSelector(this.json())).jmespath(query);
  }

  /** The objects of the page's JSON-LD scripts. The type is the caller's word, and is not checked. */
  jsonLd<T = Record<string, unknown>>(options?: JsonLdOptions): T[] {
    return this.selector.jsonLd<T>(options);
  }

  /** The absolute URL of a link on this page. */
  urlJoin(target: LinkTarget | SelectorList): string {
    const reference = referenceOf(target);
    const address = reference === undefined ? undefined : this.resolve(reference);
    if (address) return address.href;
    const problem =
      reference === undefined ? 'the selector holds no link' : `${describeValue(redact(reference))} is not a URL`;
    throw new TscrapyError(`Cannot follow a link on ${redact(this.url)}: ${problem}.`);
  }

  /** Like `urlJoin`, but gives the URL in parts, and nothing for a link that is no URL. */
  resolve(reference: string): Address | undefined {
    return resolveAddress(reference, this.base, this.encoding);
  }

  /** A request for a link on this page. */
  follow<Kwargs = unknown>(target: LinkTarget | SelectorList, options?: RequestOptions<Kwargs>): Request {
    return this.#guarded(new Request(this.urlJoin(target), options));
  }

  /** A request for each link that leads to a web page. Others, such as `mailto:` and broken ones, are left out. */
  followAll<Kwargs = unknown>(targets: Iterable<LinkTarget>, options?: RequestOptions<Kwargs>): Request[] {
    if (typeof targets !== 'object' || targets === null || !(Symbol.iterator in targets)) {
      throw new TscrapyError(`followAll takes a list, such as response.css('a'), not ${describeValue(targets)}.`);
    }
    const requests: Request[] = [];
    for (const target of targets) {
      const reference = referenceOf(target);
      const address = reference === undefined ? undefined : this.resolve(reference);
      if (address?.isWeb) requests.push(this.#guarded(new Request(address, options)));
    }
    return requests;
  }

  /** A link of a public page carries the address guard itself, so that it holds wherever the request is then used. */
  #guarded(request: Request): Request {
    if (this.#request?.meta.publicOnly) request.meta.publicOnly ??= true;
    return request;
  }

  /** A copy with some fields changed. */
  replace({ url = this.url, ...changes }: ResponseOptions & { url?: string | URL } = {}): Response {
    const { status, headers, body } = this;
    const copy = new Response(url, {
      status,
      headers,
      body,
      request: this.#request,
      encoding: this.#givenEncoding,
      ...changes,
    });
    copy.#parsing = this.#parsing;
    return copy;
  }

  /** @internal Ties a response that a handler or a middleware made to the crawl. */
  adopt(request: Request, parsing: ParseOptions): this {
    this.#request ??= request;
    this.#parsing = parsing;
    return this;
  }

  /**
   * @internal Lets go of the text and the tree once the spider is done. The promises that waited for the download
   * are old by then, and would keep them alive until a full collection, which costs a quarter of a crawl's time.
   */
  shed(): void {
    if (this.anchors) this.anchors = undefined;
    if (!this.#mayBeEdited) this.#selector = this.#json = this.#text = this.#utf8 = undefined;
  }

  /** @internal How the shell and `console.log` show it. */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `<${this.toString()}>`;
  }

  /** The status and the URL, without any password. */
  toString(): string {
    return `${this.status} ${redact(this.url)}`;
  }
}
