import { TscrapyError } from '../base/errors/errors.js';
import type { Request } from './request.js';
import type { Response } from './response.js';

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
