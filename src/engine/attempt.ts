import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';

/** One pass of a request through the downloader. Times are those of `performance.now()`. */
export interface Attempt {
  readonly request: Request;
  /** When the request went to the network, or else when the pass began. */
  readonly sentAt: number;
  /** When the network's answer came, or else when the pass ended. */
  readonly endedAt: number;
  /** What the network answered. It is missing if a middleware answered first, as the cache does. */
  readonly exchange: Response | Error | undefined;
  /** What the middlewares made of it: a response, a request to make instead, or an error. */
  readonly result: Response | Request | Error;
}
