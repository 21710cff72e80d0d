import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';

/**
 * One pass of a request through the downloader middlewares and the network, without its retries or redirects. Times are
 * those of `performance.now()`.
 */
export interface Attempt {
  readonly request: Request;
  /** When the request was sent. If it never was, this is when the pass began. */
  readonly sentAt: number;
  /** When the network's response or error arrived. If the request was never sent, this is when the pass ended. */
  readonly endedAt: number;
  /** The network's own response or error. It is missing if a middleware answered first, as the HTTP cache does. */
  readonly exchange: Response | Error | undefined;
  /** What came out of the middlewares: a response, an error, or a request to make instead, such as a retry. */
  readonly result: Response | Request | Error;
}
