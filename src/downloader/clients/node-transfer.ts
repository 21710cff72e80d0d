import type { Socket } from 'node:net';
import { errorCode, toError } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import type { Dialer } from './dialer.js';
import type { Endpoint } from './endpoint.js';
import { Http1Attempt } from './http1/http1-attempt.js';
import type { Http1Client } from './http1/http1-client.js';
import type { Http1Pool, SocketSource } from './http1/http1-pool.js';
import type { Http2Pool } from './http2/http2-pool.js';
import { StreamFailure } from './http2/stream-failure.js';
import type { Attempt, ReceivedHead, Transfer, TransferListener } from './transport.js';

/** The errors that a request gets if the connection that it reused had died. */
const DEAD_CONNECTION_CODE = /^(?:ECONNRESET|ECONNABORTED|EPIPE|ETIMEDOUT|BAD_RESPONSE)$/;
/** How often a request is sent again to a server that refuses it, or that closes each connection before it is used. */
const MAX_REFUSALS = 5;
/** A server that speaks only HTTP/2 refuses this offer in the handshake, instead of answering with an error page. */
const ONLY_HTTP1 = ['http/1.1'];

/** What a `NodeTransfer` needs of its transport. */
export interface Pools {
  readonly dialer: Dialer;
  readonly http1Client: Http1Client;
  readonly http1: Http1Pool;
  readonly http2: Http2Pool | undefined;
  loadHttp2(): Promise<Http2Pool>;
}

/**
 * Carries one request over HTTP/2 or HTTP/1.1. That usually takes one attempt. In these cases, which are the fault of a
 * connection and not of the request, it makes another, and that does not count as a retry:
 * - An HTTP/2 server says that it has not acted on the request, as it does when it ends a connection with GOAWAY.
 * - HTTP/2 breaks down before the response starts, or the server asks for HTTP/1.1. If HTTP/1.1 then works, the later
 *   requests to that site use it too.
 * - A kept connection turns out to be dead, and the request is a GET or a HEAD, which is safe to repeat. A request with
 *   another method fails, and its retry opens a new connection.
 */
export class NodeTransfer implements Transfer, TransferListener, SocketSource {
  private attempt: Attempt | undefined;
  /** Aborts a connection that is still being opened. It is created only if one is needed. */
  private connecting: AbortController | undefined;
  /** A socket whose handshake has offered HTTP/2 and has chosen HTTP/1.1. */
  private spareSocket: Socket | undefined;
  /** The failure that has made this request fall back to HTTP/1.1, if one has. */
  private http2Failure: Error | undefined;
  private hasHead = false;
  private wasResentAfterDeadConnection = false;
  private refusals = 0;
  private isDestroyed = false;

  constructor(
    private readonly pools: Pools,
    private readonly request: Request,
    private readonly endpoint: Endpoint,
    private readonly offersHttp2: boolean,
    private readonly listener: TransferListener,
  ) {
    // The failure that has set this may have happened in another worker.
    if (request.meta.needsNewConnection) {
      delete request.meta.needsNewConnection;
      this.dropKeptConnections();
    }
    this.send();
  }

  pause(): void {
    this.attempt?.pause();
  }

  resume(): void {
    this.attempt?.resume();
  }

  destroy(hasTimedOut = false): void {
    this.isDestroyed = true;
    // A connection that a router or a firewall has forgotten gives no error. Its requests just get no answer.
    if (hasTimedOut && this.isWaitingOnKeptConnection) this.distrustKeptConnections();
    this.attempt?.destroy(hasTimedOut);
    this.connecting?.abort();
    this.discardSpareSocket();
  }

  openSocket(): Promise<Socket> {
    const { spareSocket } = this;
    this.spareSocket = undefined;
    if (spareSocket) return Promise.resolve(spareSocket);
    return this.pools.dialer.connect(this.endpoint, this.connectSignal, this.offersHttp2 ? ONLY_HTTP1 : undefined);
  }

  onHead(head: ReceivedHead): void {
    this.hasHead = true;
    if (this.http2Failure) this.pools.http2!.fallBackToHttp1(this.endpoint);
    // The socket is still here if another connection became idle at the same moment, and took the request.
    this.discardSpareSocket();
    this.listener.onHead(head);
  }

  onData(chunk: Buffer): void {
    this.listener.onData(chunk);
  }

  onEnd(): void {
    this.listener.onEnd();
  }

  onTruncated(missingBytes: number): void {
    this.listener.onTruncated(missingBytes);
  }

  onError(error: Error): void {
    if (this.isDestroyed) return;
    if (!this.prepareToResend(error)) {
      // If HTTP/1.1 gets no answer either, the first failure is the one that matters.
      this.listener.onError(this.hasHead ? error : (this.http2Failure ?? error));
      return;
    }
    try {
      this.send();
    } catch (sendError) {
      this.listener.onError(toError(sendError));
    }
  }

  private get connectSignal(): AbortSignal {
    this.connecting ??= new AbortController();
    if (this.isDestroyed) this.connecting.abort();
    return this.connecting.signal;
  }

  private get isWaitingOnKeptConnection(): boolean {
    return !this.hasHead && this.attempt?.isConnectionReused === true;
  }

  private send(): void {
    if (this.trySend()) return;
    this.connectAndSend().catch((error: unknown) => {
      if (!this.isDestroyed) this.listener.onError(toError(error));
    });
  }

  /** Starts an attempt, unless a handshake has to find out first whether the site speaks HTTP/2. */
  private trySend(): boolean {
    const { pools, request, endpoint } = this;
    if (!this.offersHttp2 || this.http2Failure || pools.http2?.needsHttp1(endpoint)) {
      this.attempt = new Http1Attempt(pools.http1Client, pools.http1, request, endpoint, this);
    } else {
      this.attempt = pools.http2?.trySend(request, endpoint, this);
    }
    return this.attempt !== undefined;
  }

  private async connectAndSend(): Promise<void> {
    const pool = this.pools.http2 ?? (await this.pools.loadHttp2());
    // A new connection may be full by the time that this request gets its turn. The download's timeout ends the loop.
    do {
      this.spareSocket = await pool.connect(this.endpoint, this.request.address.origin, this.connectSignal);
    } while (!this.isDestroyed && !this.trySend());
    if (this.isDestroyed) this.discardSpareSocket();
  }

  /** Draws the lessons from a failed attempt, and returns whether the request is to be sent again at once. */
  private prepareToResend(error: Error): boolean {
    if (error instanceof StreamFailure && error.fault !== 'cut') return this.prepareToResendStream(error);
    if (!this.isWaitingOnKeptConnection || !DEAD_CONNECTION_CODE.test(errorCode(error) ?? '')) return false;
    if (this.isSafeToRepeat && !this.wasResentAfterDeadConnection) {
      this.wasResentAfterDeadConnection = true;
      this.dropKeptConnections();
      return true;
    }
    this.distrustKeptConnections();
    return false;
  }

  private prepareToResendStream(failure: StreamFailure): boolean {
    // The connection has served other requests before its GOAWAY, so this cannot go on for ever.
    if (failure.fault === 'goaway') return true;
    if (failure.fault === 'refused') {
      this.refusals += 1;
      return this.refusals <= MAX_REFUSALS;
    }
    const canFallBack = failure.fault === 'http1-required' || (!this.hasHead && this.isSafeToRepeat);
    if (canFallBack) this.http2Failure = failure;
    return canFallBack;
  }

  private get isSafeToRepeat(): boolean {
    return this.request.method === 'GET' || this.request.method === 'HEAD';
  }

  /** When one kept connection has died, the others to the same endpoint have probably died with it. */
  private distrustKeptConnections(): void {
    this.dropKeptConnections();
    this.request.meta.needsNewConnection = true;
  }

  private dropKeptConnections(): void {
    this.pools.http1.closeIdle(this.endpoint);
    this.pools.http2?.retireAll(this.endpoint);
  }

  private discardSpareSocket(): void {
    this.spareSocket?.destroy();
    this.spareSocket = undefined;
  }
}
