import type { ClientRequest } from 'node:http';
import type { Request } from '../../../http/request.js';

/** Receives the body of a response from an `Http1Client`. */
export interface BodyListener {
  onData(chunk: Buffer): void;
  onEnd(): void;
  onError(error: Error): void;
}

/** Controls the body that an `Http1Client` is reading. */
export interface BodyStream {
  pause(): unknown;
  resume(): unknown;
  destroy(): unknown;
}

/**
 * What `HTTP_CLIENT` selects for HTTP/1.1. It calls `open` to create Node's request, which has its connection and
 * headers. It then writes the request's body, and passes the response's body to `listener`.
 */
export type Http1Client = (request: Request, open: () => ClientRequest, listener: BodyListener) => BodyStream;
