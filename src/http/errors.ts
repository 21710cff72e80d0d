import { TscrapyError } from '../base/errors/errors.js';
import type { Request } from './request.js';
import type { Response } from './response.js';

/** Thrown by a downloader middleware or a `requestScheduled` handler to drop a request. */
export class IgnoreRequest extends TscrapyError {
  /** The short name under which the drop is counted in the stats. */
  readonly reason: string;
  /** True if the request was answered correctly and merely needs no callback. It then counts as a success. */
  readonly succeeded: boolean;

  constructor(message?: string, options: ErrorOptions & { reason?: string; succeeded?: boolean } = {}) {
    super(message, options);
    this.reason = options.reason ?? 'ignored';
    this.succeeded = options.succeeded ?? false;
  }
}

/** Thrown by a `headersReceived` or `bytesReceived` handler to end a download with the bytes received so far. */
export class StopDownload extends TscrapyError {
  /** If true, the errback receives this error. Otherwise the callback receives the partial response. */
  readonly fail: boolean;
  /** The partial response. It is set on the error that an errback receives. */
  readonly response: Response | undefined;

  constructor({ fail = true, response }: { fail?: boolean; response?: Response } = {}) {
    const prefix = response ? `${response.request.toString()} failed: ` : '';
    super(`${prefix}a signal handler stopped the download`);
    this.fail = fail;
    this.response = response;
  }
}

/** A request failed without a usable response, for example because of a timeout or a refused connection. */
export class DownloadError extends TscrapyError {
  /** The kind of failure: a system code such as `ECONNRESET`, or a code of tscrapy's such as `TIMEOUT`. */
  readonly code: string;
  /** Whether a retry may succeed. */
  readonly transient: boolean;

  constructor(
    readonly request: Request,
    /** What went wrong, as a clause that follows `GET URL failed:` in the message. An "it" there is the request. */
    readonly problem: string,
    options: ErrorOptions & { code: string; transient?: boolean },
  ) {
    super(`${request.toString()} failed: ${problem}`, options);
    this.code = options.code;
    this.transient = options.transient ?? false;
  }
}

/** The error that an errback receives for a response whose status the spider did not ask to handle. */
export class HttpError extends TscrapyError {
  constructor(readonly response: Response) {
    super(`${response.request.toString()} failed: HTTP status ${response.status}`);
  }
}

/** The error of a request whose response was still blocked (`spider.isBlocked`) in the last session that it tried. */
export class BlockedError extends DownloadError {
  constructor(
    /** The last response that was blocked. */
    readonly response: Response,
    problem: string,
  ) {
    super(response.request, problem, { code: 'BLOCKED' });
  }
}
