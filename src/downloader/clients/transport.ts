// The interface between an `Exchange`, which applies the crawl's limits to one download, and the code that carries the
// request over the network: HTTP/1.1, HTTP/2 or the impit client.
import type { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { ProxyRoute } from '../proxies/route.js';

/** What is known of a response when its status and headers have arrived. */
export interface ReceivedHead {
  readonly status: number;
  readonly headers: Headers;
  /** The number of body bytes that will follow, if the server has announced it. It is 0 for a response to HEAD. */
  readonly bodyLength: number | undefined;
  /** `h2`, `HTTP/1.1` or `HTTP/1.0`, or `null` if the client cannot tell. */
  readonly protocol: string | null;
  /** The address at the other end of the connection. Behind a proxy it is the proxy's. */
  readonly ipAddress: string | undefined;
}

/** Receives one response. A transport never calls it before `send` has returned. */
export interface TransferListener {
  onHead(head: ReceivedHead): void;
  onData(chunk: Buffer): void;
  /** The body is complete. */
  onEnd(): void;
  /** The server closed the connection cleanly, but at least `missingBytes` before the end of the body. */
  onTruncated(missingBytes: number): void;
  onError(error: Error): void;
}

/** Controls a download that is in progress. */
export interface Transfer {
  /** Stops reading the body, so that the server has to wait. */
  pause(): void;
  resume(): void;
  /** Gives the download up, and frees what it holds. `hasTimedOut` suggests that its connection may be dead. */
  destroy(hasTimedOut?: boolean): void;
}

/** Sends requests. It follows no redirect, keeps no cookie and has no limit on time or on the size of a body. */
export interface Transport {
  /** Starts to send a request, through the proxy `route` if there is one. It may throw for an invalid request. */
  send(request: Request, route: ProxyRoute | undefined, listener: TransferListener): Transfer;
  /** Closes all connections. */
  close(): void;
}

/** One sending of a request, on one connection. A `Transfer` over Node's sockets consists of one or more of them. */
export interface Attempt extends Transfer {
  /** Whether the connection had carried a response before, and so may have died since. */
  readonly isConnectionReused: boolean;
}
