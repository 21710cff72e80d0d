import type { ClientRequest, IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { toError } from '../../../base/errors/errors.js';
import type { Request } from '../../../http/request.js';
import type { Endpoint } from '../endpoint.js';
import { headersFromList } from '../response-head.js';
import type { Attempt, TransferListener } from '../transport.js';
import { canReuseConnection, type ResponseHead } from './head.js';
import type { BodyListener, BodyStream, Http1Client } from './http1-client.js';
import type { Http1Pool, SocketSource } from './http1-pool.js';
import { ResponseRepairer } from './response-repairer.js';

/**
 * One request and its response over HTTP/1.1. The response's bytes take this way:
 *
 *     socket → ResponseRepairer → Node's parser → the client (got or node:http) → the listener
 *
 * For the duration of the response, the repairer stands in for the socket's `push` method, through which Node hands a
 * socket the bytes that it has read. The repairer also finds out when a body is truncated or broken. Node is not told
 * of that, since it and got would drop the bytes that they still hold. The listener is told once it has those bytes.
 */
export class Http1Attempt implements Attempt, BodyListener {
  private readonly body: BodyStream;
  private outgoing: ClientRequest | undefined;
  private repairer: ResponseRepairer | undefined;
  private hasHead = false;
  private receivedBodyBytes = 0;
  /** Tells the listener of a truncated or broken body. It waits here until the bytes before that point have arrived. */
  private pendingReport: (() => void) | undefined;
  private isDestroyed = false;

  constructor(
    client: Http1Client,
    private readonly pool: Http1Pool,
    private readonly request: Request,
    private readonly endpoint: Endpoint,
    private readonly listener: TransferListener & SocketSource,
  ) {
    this.body = client(request, () => this.open(), this);
  }

  get isConnectionReused(): boolean {
    return this.outgoing?.reusedSocket ?? false;
  }

  pause(): void {
    this.body.pause();
  }

  resume(): void {
    this.body.resume();
  }

  destroy(): void {
    this.isDestroyed = true;
    this.body.destroy();
    this.outgoing?.destroy();
  }

  onData(chunk: Buffer): void {
    if (this.isDestroyed) return;
    this.receivedBodyBytes += chunk.length;
    this.listener.onData(chunk);
    this.reportIfCaughtUp();
  }

  onEnd(): void {
    if (!this.isDestroyed) this.listener.onEnd();
  }

  onError(error: Error): void {
    if (this.isDestroyed) return;
    this.destroy();
    this.listener.onError(error);
  }

  private open(): ClientRequest {
    const outgoing = this.pool.open(this.request, this.endpoint, this.listener);
    this.outgoing = outgoing;
    outgoing.once('socket', (socket) => this.attachRepairer(socket, outgoing));
    outgoing.once('response', (incoming) => this.handleHead(incoming, outgoing));
    return outgoing;
  }

  private attachRepairer(socket: Socket, outgoing: ClientRequest): void {
    const { method, address } = this.request;
    // A response without a status line is accepted as HTTP/0.9 only on a new connection to the default port. On
    // another port, it more likely comes from a service that does not speak HTTP.
    const usesDefaultPort = address.origin.endsWith(address.hostname);
    const mayLackHead = usesDefaultPort && !outgoing.reusedSocket;

    // Returning the last result of the real `push` to the socket preserves back-pressure.
    let wantsMoreBytes = true;
    const pushToParser = (bytes: Buffer | null): void => {
      if (!socket.destroyed) wantsMoreBytes = Socket.prototype.push.call(socket, bytes);
    };
    const repairer = new ResponseRepairer({ method, maxHeadSize: this.pool.maxHeadSize, mayLackHead }, pushToParser);
    this.repairer = repairer;

    // `null` means that the server has closed the connection.
    socket.push = (bytes: Buffer | null): boolean => {
      try {
        if (bytes) repairer.read(bytes);
        else if (this.handleConnectionEnd(repairer)) pushToParser(null);
      } catch (error) {
        this.reportAfterBody(() => this.onError(toError(error)));
      }
      if (repairer.hasExcessBytes || !bytes) outgoing.shouldKeepAlive = false;
      if (this.pendingReport) socket.push = ignoreBytes;
      else if (repairer.isComplete) socket.push = endOnUnexpectedBytes;
      return wantsMoreBytes;
    };
  }

  /** Returns whether Node is to be told that the connection has ended, which is so unless the body is truncated. */
  private handleConnectionEnd(repairer: ResponseRepairer): boolean {
    const missingBytes = repairer.end();
    if (missingBytes === undefined) return true;
    this.reportAfterBody(() => {
      this.destroy();
      this.listener.onTruncated(missingBytes);
    });
    return false;
  }

  private handleHead(incoming: IncomingMessage, outgoing: ClientRequest): void {
    if (this.isDestroyed) return;
    const { framing = 'close', repairedHead } = this.repairer!;
    let head: ResponseHead;
    try {
      head = repairedHead ?? {
        status: incoming.statusCode!,
        headers: headersFromList(incoming.rawHeaders),
        isHttp11: incoming.httpVersionMinor > 0,
      };
    } catch (error) {
      this.onError(toError(error));
      return;
    }
    outgoing.shouldKeepAlive &&= canReuseConnection(head, framing, this.endpoint.route?.forwardsRequests ?? false);
    this.hasHead = true;
    this.listener.onHead({
      status: head.status,
      headers: head.headers,
      bodyLength: typeof framing === 'number' ? framing : undefined,
      protocol: head.isHttp11 ? 'HTTP/1.1' : 'HTTP/1.0',
      ipAddress: incoming.socket.remoteAddress,
    });
    this.reportIfCaughtUp();
  }

  private reportAfterBody(report: () => void): void {
    this.pendingReport = report;
    this.reportIfCaughtUp();
  }

  private reportIfCaughtUp(): void {
    if (!this.pendingReport || this.isDestroyed) return;
    const { framing, bodyBytes } = this.repairer!;
    const isHeadOnItsWay = framing !== undefined && !this.hasHead;
    if (!isHeadOnItsWay && this.receivedBodyBytes >= bodyBytes) this.pendingReport();
  }
}

function ignoreBytes(): boolean {
  return false;
}

/**
 * Stands in for `socket.push` between responses. If the server sends bytes at that time, the connection is ended and
 * not reused.
 */
function endOnUnexpectedBytes(this: Socket, bytes: Buffer | null): boolean {
  // Ending the stream, instead of destroying it, lets a client that has paused still read the body.
  Socket.prototype.push.call(this, null);
  if (bytes) this.push = ignoreBytes;
  return false;
}
