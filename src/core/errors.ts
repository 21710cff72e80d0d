import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';

/** The base of every error that tscrapy raises. Its message is complete, so it is logged without our stack. */
export class TscrapyError extends Error {
  constructor(message?: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
  }
}

/** A wrong setting, spider argument or command line. The command exits with 2. */
export class UsageError extends TscrapyError {}

/** A CSS or XPath query that cannot be compiled or evaluated. */
export class SelectorError extends TscrapyError {
  constructor(
    language: 'CSS' | 'XPath',
    readonly query: string,
    /** Where the fault is, counted from 1. */
    readonly position: number,
    problem: string,
    options?: ErrorOptions,
  ) {
    super(`Bad ${language} query ${JSON.stringify(query)} at position ${position}: ${problem}.`, options);
  }
}

/** Thrown by a component's constructor to leave the component out. */
export class NotConfigured extends TscrapyError {}

/** Thrown by a downloader middleware or a `requestScheduled` handler to drop a request. */
export class IgnoreRequest extends TscrapyError {
  /** The short name under which the drop is counted. */
  readonly reason: string;
  /** The request was answered well, and only needs no callback. It counts as a success. */
  readonly succeeded: boolean;

  constructor(message?: string, options: ErrorOptions & { reason?: string; succeeded?: boolean } = {}) {
    super(message, options);
    this.reason = options.reason ?? 'ignored';
    this.succeeded = options.succeeded ?? false;
  }
}

/** Thrown by a pipeline to drop an item. */
export class DropItem extends TscrapyError {
  /** The level at which the drop is logged. */
  readonly logLevel: 'debug' | 'info' | 'warn' | 'error';

  constructor(message?: string, options: ErrorOptions & { logLevel?: DropItem['logLevel'] } = {}) {
    super(message, options);
    this.logLevel = options.logLevel ?? 'info';
  }
}

/** Thrown by a callback, middleware or pipeline to end the crawl once the requests in flight are done. */
export class CloseSpider extends TscrapyError {
  constructor(readonly reason = 'cancelled') {
    super(`The spider asked to close: ${reason}`);
  }
}

/** Thrown by a `spiderIdle` handler to keep the crawl open. */
export class DontCloseSpider extends TscrapyError {}

/** Thrown by a `headersReceived` or `bytesReceived` handler to end a download with what has come so far. */
export class StopDownload extends TscrapyError {
  /** Whether the errback gets this error. Otherwise the callback gets the response. */
  readonly fail: boolean;
  /** What had come. It is there when an errback gets the error. */
  readonly response: Response | undefined;

  constructor({ fail = true, response }: { fail?: boolean; response?: Response } = {}) {
    super(`${response ? `${response.request.toString()} failed: ` : ''}a signal handler stopped the download`);
    this.fail = fail;
    this.response = response;
  }
}

/** A request gave no usable response. */
export class DownloadError extends TscrapyError {
  /** Names the kind of failure: a system code such as `ECONNRESET`, or one of ours such as `TIMEOUT`. */
  readonly code: string;
  /** Whether another try may succeed. */
  readonly transient: boolean;

  constructor(
    readonly request: Request,
    /** What went wrong, without the request's name. */
    readonly problem: string,
    options: ErrorOptions & { code: string; transient?: boolean },
  ) {
    super(`${request.toString()} failed: ${problem}`, options);
    this.code = options.code;
    this.transient = options.transient ?? false;
  }
}

/** A response whose status the spider did not ask to handle. */
export class HttpError extends TscrapyError {
  constructor(readonly response: Response) {
    super(`${response.request.toString()} failed: HTTP status ${response.status}`);
  }
}

/** Ends work that a stopping crawl will not finish. The request goes back to the queue. */
export class Interrupted extends TscrapyError {
  constructor() {
    super('The crawl is stopping.');
  }
}

/** JavaScript can throw any value; hooks and logs always get an Error. */
export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new TscrapyError(describeValue(thrown), { cause: thrown });
}

/** The code of a system error, such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** Names a wrong value briefly, for a message. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
  if (typeof value === 'function') return value.name ? `the function ${value.name}` : 'an anonymous function';
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return 'an array';
  const kind = (value.constructor as { name?: string } | undefined)?.name;
  return kind && kind !== 'Object' ? `an instance of ${kind}` : 'an object';
}
