import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions, isPlainObject } from '../base/options.js';
import { toCookieList, type CookieInput, type CookiesInput } from './cookies/cookie.js';
import { parseCurl } from './curl.js';
import { Headers, type HeadersInput } from './headers/headers.js';
import type { RequestMeta } from './meta.js';
import type { Response } from './response.js';
import { addressOf, redact, type Address } from './url/url.js';

// Any function is assignable to a `void` result type. With `void`, a callback can also refer to itself without
// needing a return annotation.
/** Handles a response, and yields or returns requests and items. It is called with the spider as `this`. */
export type Callback<Kwargs = never> = (response: Response, cbKwargs: Kwargs) => void;
/** Handles the error of a failed request, and may yield requests and items. It is called with the spider as `this`. */
export type Errback = (error: Error, request: Request) => void;

/** The options that name a request's callback. `cbKwargs` is required if the callback's second parameter is. */
export type CallbackOptions<Kwargs> = {
  /** The method of the spider that handles the response, or the method's name. The default is `parse`. */
  callback?: Callback<Kwargs> | string | null;
  /** The method of the spider that handles a failure, or the method's name. */
  errback?: Errback | string | null;
} & (Record<string, never> extends Kwargs | undefined ? { cbKwargs?: NoInfer<Kwargs> } : { cbKwargs: NoInfer<Kwargs> });

/** The options of a request, other than its callbacks. */
export interface RequestFields {
  /** The HTTP method. The default is GET. */
  method?: string;
  headers?: HeadersInput;
  /** A string is sent as UTF-8. */
  body?: string | Uint8Array | null;
  cookies?: CookiesInput;
  /** Options for middlewares, and any data of your own. The object is copied. */
  meta?: RequestMeta;
  /** Requests with a higher priority are sent first. The default is 0. */
  priority?: number;
  /** Bypass the duplicate filter, so that the request is sent even if an equal request was seen before. */
  dontFilter?: boolean;
  /** The earliest time to send the request: a date, or milliseconds since 1970. */
  notBefore?: Date | number;
}

/** The options of the `Request` constructor. `Kwargs` is the type of the callback's second parameter. */
export type RequestOptions<Kwargs = unknown> = RequestFields & CallbackOptions<Kwargs>;

/** The fields that `replace` can change. */
export interface RequestChanges extends RequestFields {
  url?: string | URL;
  callback?: Callback | string | null;
  errback?: Errback | string | null;
  cbKwargs?: unknown;
}

const OPTION_NAMES = 'method headers body cookies meta priority dontFilter notBefore callback errback cbKwargs';
/** The names in `RequestOptions`, for reporting misspelt options. */
export const REQUEST_OPTIONS: ReadonlySet<string> = new Set(OPTION_NAMES.split(' '));

const MAX_DISPLAYED_URL_LENGTH = 300;
/** The characters that HTTP allows in a method. */
const HTTP_TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/**
 * A URL to download, and the callback that handles its response. Yield a request from a callback to queue it.
 *
 * @example
 * yield new Request('https://books.example/p/1', {
 *   callback: this.parseBook,
 *   cbKwargs: { category: 'poetry' },
 * });
 */
export class Request<Kwargs = unknown> {
  /** The parts of the URL. */
  readonly address: Address;
  /** The absolute, normalized URL. */
  readonly url: string;
  readonly method: string;
  readonly headers: Headers;
  readonly body: Buffer | null;
  /** The cookies that were given to this request. The cookies of the jar are added when it is sent. */
  readonly cookies: readonly CookieInput[];
  readonly meta: RequestMeta;
  /** Requests with a higher priority are sent first. */
  priority: number;
  /** Whether the request bypasses the duplicate filter. */
  dontFilter: boolean;
  /** The earliest time to send the request, in milliseconds since 1970. 0 means at once. */
  notBefore: number;
  readonly callback: Callback | string | null;
  readonly errback: Errback | string | null;
  /** The second argument of the callback. */
  readonly cbKwargs: unknown;
  /** Whether the request was made by `repeat`, and so bypasses the duplicate filter. */
  isRepeat = false;

  constructor(url: string | URL | Address, options?: RequestOptions<Kwargs>);
  constructor(url: string | URL | Address, options: RequestChanges = {}) {
    checkOptions('A request', options, REQUEST_OPTIONS);
    const { method, body, meta, priority = 0, notBefore = 0 } = options;
    this.address = addressOf(url);
    this.url = this.address.href;
    this.method = method === undefined ? 'GET' : checkMethod(method);
    this.headers = new Headers(options.headers);
    this.body = body === undefined || body === null ? null : toBody(body);
    this.cookies = toCookieList(options.cookies);
    this.meta = meta === undefined ? {} : copyMeta(meta);
    this.priority = Number.isFinite(priority) ? priority : throwInvalidField('priority', 'a number', priority);
    this.dontFilter = options.dontFilter ?? false;
    this.notBefore = Number.isFinite(Number(notBefore))
      ? Number(notBefore)
      : throwInvalidField('notBefore', 'a date', notBefore);
    this.callback = checkCallback(options, 'callback');
    this.errback = checkCallback(options, 'errback');
    this.cbKwargs = options.cbKwargs;
  }

  /** Creates the request that a curl command describes, as from a browser's "Copy as cURL". `options` override it. */
  static fromCurl<Kwargs = unknown>(command: string, options?: RequestOptions<Kwargs>): Request {
    const { url, ...fields } = parseCurl(command);
    return new Request(url, { ...fields, ...(options as RequestOptions) });
  }

  /** The name under which host limits apply: `meta.downloadSlot`, or else the host name. */
  get slot(): string {
    return this.meta.downloadSlot ?? this.address.hostname;
  }

  /**
   * Returns a copy with some fields changed. A changed field is replaced as a whole: new `headers` or `meta` are not
   * merged with the old ones.
   */
  replace(changes: RequestChanges = {}): Request {
    const { method, headers, cookies, meta, priority, dontFilter, notBefore, callback, errback, cbKwargs } = this;
    // A body that is being replaced is not looked at, because that of a form throws while its files are unread.
    const body = 'body' in changes ? null : this.body;
    const current = {
      method,
      headers,
      body,
      cookies,
      meta,
      priority,
      dontFilter,
      notBefore,
      callback,
      errback,
      cbKwargs,
    };
    const { url = this.url, ...options } = { ...current, ...changes };
    const copy = new Request(url, options as RequestOptions);
    if (this.constructor === Request) return copy;
    // A subclass's constructor may take other arguments, so its copy is assembled without calling that constructor.
    const subclassCopy = Object.create(Object.getPrototypeOf(this) as object) as Request;
    return Object.assign(subclassCopy, this, copy);
  }

  /**
   * Returns a copy that bypasses the duplicate filter, as a retry must. Unlike with `dontFilter`, the requests that
   * follow from the copy, such as its redirects, go through the filter as usual.
   */
  repeat(changes?: RequestChanges): Request {
    const copy = this.replace(changes);
    copy.isRepeat = true;
    return copy;
  }

  /** @internal Formats the request for `tscrapy shell` and `console.log`. */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `<${this.toString()}>`;
  }

  /** Returns the method and the URL, with any password hidden and a long URL shortened. */
  toString(): string {
    const isLong = this.url.length > MAX_DISPLAYED_URL_LENGTH;
    // The password is hidden before the URL is shortened, because the cut could remove the `@` that marks it.
    const url = isLong ? `${redact(this.url).slice(0, MAX_DISPLAYED_URL_LENGTH)}…` : this.url;
    return `${this.method} ${redact(url)}`;
  }
}

function throwInvalidField(field: string, expected: string, value: unknown): never {
  throw new TscrapyError(`A request's ${field} must be ${expected}, not ${describeValue(value)}.`);
}

function copyMeta(meta: unknown): RequestMeta {
  if (!isPlainObject(meta)) throwInvalidField('meta', 'an object', meta);
  // Middlewares add keys to `meta`, and V8 is slow to add keys to an object that a spread has made. Only a spread
  // copies a key named `__proto__`, however.
  return Object.hasOwn(meta, '__proto__') ? { ...meta } : Object.assign({}, meta);
}

function checkMethod(method: unknown): string {
  const isToken = typeof method === 'string' && HTTP_TOKEN.test(method);
  return isToken ? method.toUpperCase() : throwInvalidField('method', 'a word such as GET', method);
}

function toBody(body: unknown): Buffer {
  if (Buffer.isBuffer(body)) return body;
  if (typeof body === 'string' || body instanceof Uint8Array) return Buffer.from(body);
  return throwInvalidField('body', 'text or bytes (JsonRequest and FormRequest take objects)', body);
}

/**
 * Returns the callback or errback in `options`, or `null` if there is none. An explicit `undefined` is an error: it is
 * almost always a misspelt method, which would otherwise send the response to `parse`.
 */
export function checkCallback<Options extends object, Name extends keyof Options & string>(
  options: Options,
  name: Name,
): NonNullable<Options[Name]> | null {
  const value = options[name];
  if (typeof value === 'function' || typeof value === 'string') return value;
  if (value === null || !(name in options)) return null;
  const hint = value === undefined ? 'Check the spelling of the method.' : 'Pass the method without calling it.';
  throw new TscrapyError(
    `The ${name} must be a method of the spider or its name, not ${describeValue(value)}. ${hint}`,
  );
}
