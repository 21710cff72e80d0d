import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { checkOptions, isPlainObject } from '../base/options.js';
import { toCookieList, type CookieInput, type CookiesInput } from './cookies/cookie.js';
import { parseCurl } from './curl.js';
import { Headers, type HeadersInput } from './headers/headers.js';
import type { RequestMeta } from './meta.js';
import type { Response } from './response.js';
import { addressOf, redact, type Address } from './url/url.js';

// Any function fits a `void` result, and with it a callback can name itself without a return annotation.
/** Gets the response, with the spider as `this`, and gives requests and items. */
export type Callback<Kwargs = never> = (response: Response, cbKwargs: Kwargs) => void;
/** Gets the error of a failed request, with the spider as `this`, and may give requests and items. */
export type Errback = (error: Error, request: Request) => void;

/** A callback with its second argument, which is required if the callback requires it. */
export type CallbackOptions<Kwargs> = {
  /** A method of the spider or its name. By default it is `parse`. */
  callback?: Callback<Kwargs> | string | null;
  errback?: Errback | string | null;
} & (Record<string, never> extends Kwargs | undefined ? { cbKwargs?: NoInfer<Kwargs> } : { cbKwargs: NoInfer<Kwargs> });

export interface RequestFields {
  method?: string;
  headers?: HeadersInput;
  /** Text is sent as UTF-8. */
  body?: string | Uint8Array | null;
  cookies?: CookiesInput;
  meta?: RequestMeta;
  /** Higher goes first. */
  priority?: number;
  /** Fetch it even if an equal request was seen. */
  dontFilter?: boolean;
  /** The earliest time to send it: a date, or milliseconds since 1970. */
  notBefore?: Date | number;
}

export type RequestOptions<Kwargs = unknown> = RequestFields & CallbackOptions<Kwargs>;

/** The fields that `replace` can change. */
export interface RequestChanges extends RequestFields {
  url?: string | URL;
  callback?: Callback | string | null;
  errback?: Errback | string | null;
  cbKwargs?: unknown;
}

const FIELDS = 'method headers body cookies meta priority dontFilter notBefore callback errback cbKwargs';
export const REQUEST_OPTIONS: ReadonlySet<string> = new Set(FIELDS.split(' '));

/** Something to download, and what to do with the response. */
export class Request<Kwargs = unknown> {
  /** The parts of the URL. */
  readonly address: Address;
  readonly url: string;
  readonly method: string;
  readonly headers: Headers;
  readonly body: Buffer | null;
  readonly cookies: readonly CookieInput[];
  readonly meta: RequestMeta;
  priority: number;
  dontFilter: boolean;
  /** In milliseconds since 1970; 0 is at once. */
  notBefore: number;
  readonly callback: Callback | string | null;
  readonly errback: Errback | string | null;
  readonly cbKwargs: unknown;
  /** Made by `repeat`. */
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
    this.priority = Number.isFinite(priority) ? priority : refuse('priority', 'a number', priority);
    this.dontFilter = options.dontFilter ?? false;
    this.notBefore = Number.isFinite(Number(notBefore)) ? Number(notBefore) : refuse('notBefore', 'a date', notBefore);
    this.callback = checkCallback(options, 'callback');
    this.errback = checkCallback(options, 'errback');
    this.cbKwargs = options.cbKwargs;
  }

  /** The request that a `curl` command makes, as a browser's "Copy as cURL" writes it. `options` win over it. */
  static fromCurl<Kwargs = unknown>(command: string, options?: RequestOptions<Kwargs>): Request {
    const { url, ...fields } = parseCurl(command);
    return new Request(url, { ...fields, ...(options as RequestOptions) });
  }

  /** The name under which host limits apply. */
  get slot(): string {
    return this.meta.downloadSlot ?? this.address.hostname;
  }

  /** A copy with some fields changed. */
  replace(changes: RequestChanges = {}): Request {
    const { method, headers, body, cookies, meta, priority, dontFilter, notBefore, callback, errback, cbKwargs } = this;
    const same = { method, headers, body, cookies, meta, priority, dontFilter, notBefore, callback, errback, cbKwargs };
    const { url = this.url, ...options } = { ...same, ...changes };
    const copy = new Request(url, options as RequestOptions);
    if (this.constructor === Request) return copy;
    return Object.assign(Object.create(Object.getPrototypeOf(this) as object) as Request, this, copy);
  }

  /** A copy that passes the duplicate filter this once, as a retry must. What follows from it is filtered as usual. */
  repeat(changes?: RequestChanges): Request {
    return Object.assign(this.replace(changes), { isRepeat: true });
  }

  /** @internal How the shell and `console.log` show it. */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `<${this.toString()}>`;
  }

  /** The method and the URL, without any password. */
  toString(): string {
    return `${this.method} ${redact(this.url.length > 300 ? `${redact(this.url).slice(0, 300)}…` : this.url)}`;
  }
}

function refuse(field: string, expected: string, value: unknown): never {
  throw new TscrapyError(`A request's ${field} must be ${expected}, not ${describeValue(value)}.`);
}

function copyMeta(meta: unknown): RequestMeta {
  if (!isPlainObject(meta)) refuse('meta', 'an object', meta);
  // V8 is slow to add keys to a spread's copy, as middlewares do. But only a spread keeps `__proto__` a key.
  return Object.hasOwn(meta, '__proto__') ? { ...meta } : Object.assign({}, meta);
}

function checkMethod(method: unknown): string {
  const valid = typeof method === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(method);
  return valid ? method.toUpperCase() : refuse('method', 'a word such as GET', method);
}

function toBody(body: unknown): Buffer {
  if (Buffer.isBuffer(body)) return body;
  if (typeof body === 'string' || body instanceof Uint8Array) return Buffer.from(body);
  return refuse('body', 'text or bytes (JsonRequest and FormRequest take objects)', body);
}

/** An explicit `undefined` is almost always a misspelt method, which would otherwise send the response to `parse`. */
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
