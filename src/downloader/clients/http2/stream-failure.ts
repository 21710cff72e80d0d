import { TscrapyError } from '../../../base/errors/errors.js';

/** What may be done about a request whose HTTP/2 stream has failed. */
export type StreamFault =
  /** The server has announced the connection's end, and has answered other requests on it, but did not take this one. */
  | 'goaway'
  /** The server refused the request without acting on it. */
  | 'refused'
  /** The server asks for HTTP/1.1, and has not acted on the request. */
  | 'http1-required'
  /** The server has broken the rules of HTTP/2, or says that the client has. */
  | 'protocol'
  /** The server gave up the request, or the connection has ended. */
  | 'cut';

/** An HTTP/2 stream has ended without a complete response. The message is a clause that follows `GET URL failed:`. */
export class StreamFailure extends TscrapyError {
  constructor(
    readonly fault: StreamFault,
    /** The code of the `DownloadError`. */
    readonly code: 'ECONNRESET' | 'HTTP2_ERROR',
    problem: string,
    options?: ErrorOptions,
  ) {
    super(problem, options);
  }
}
