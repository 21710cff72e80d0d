import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { LruCache } from '../../../base/lru-cache.js';
import type { Request } from '../../../http/request.js';
import type { IdleConnections } from '../../network/idle-connections.js';
import type { Dialer } from '../dialer.js';
import type { Endpoint } from '../endpoint.js';
import type { Attempt, TransferListener } from '../transport.js';
import { Http2Attempt } from './http2-attempt.js';
import { Http2Connection, type ConnectionOwner } from './http2-connection.js';

const OFFERED_PROTOCOLS = ['h2', 'http/1.1'];
const MAX_REMEMBERED_ENDPOINTS = 5000;
/** HTTP/2 recommends that a server allows at least this many concurrent streams. */
const USUAL_MAX_STREAMS = 100;

/**
 * A crawl's HTTP/2 connections. All requests to an endpoint share one connection, and a second is opened only if the
 * server's limit on concurrent streams calls for it.
 *
 * Whether a site speaks HTTP/2 is learnt in the TLS handshake, by ALPN. Requests wait while one of them makes that
 * handshake. If the site chooses HTTP/1.1, the pool remembers that and leaves the site to the HTTP/1.1 pool.
 */
export class Http2Pool implements ConnectionOwner {
  readonly idle: IdleConnections;
  /** All of these maps are by the key of an endpoint. */
  private readonly connections = new Map<string, Http2Connection[]>();
  private readonly handshakes = new Map<string, Promise<unknown>>();
  private readonly http1Endpoints = new LruCache<string, true>(MAX_REMEMBERED_ENDPOINTS);
  /**
   * The limits on concurrent streams that are lower than usual. A new connection sends requests before the server has
   * stated its limit, and the server would refuse those above it.
   */
  private readonly lowStreamLimits = new LruCache<string, number>(MAX_REMEMBERED_ENDPOINTS);

  constructor(
    private readonly dialer: Dialer,
    readonly maxHeadSize: number,
  ) {
    this.idle = dialer.idle;
  }

  /** Whether an endpoint is known to need HTTP/1.1. */
  needsHttp1({ key }: Endpoint): boolean {
    return this.http1Endpoints.get(key) ?? false;
  }

  /** Leaves an endpoint to HTTP/1.1 from now on. */
  fallBackToHttp1(endpoint: Endpoint): void {
    this.http1Endpoints.set(endpoint.key, true);
    this.retireAll(endpoint);
  }

  /** Sends a request if a connection to its endpoint has room for it. Otherwise `connect` must be called first. */
  trySend(request: Request, { key }: Endpoint, listener: TransferListener): Attempt | undefined {
    const connection = this.connections.get(key)?.find(({ hasRoom }) => hasRoom);
    return connection && new Http2Attempt(connection, request, this.maxHeadSize, listener);
  }

  /**
   * Makes a handshake with an endpoint, or waits for the one that is under way. The caller then tries again to send its
   * request. If its own handshake has chosen HTTP/1.1, it gets that socket to send the request on.
   */
  async connect(endpoint: Endpoint, origin: string, signal: AbortSignal): Promise<Socket | undefined> {
    const { key } = endpoint;
    const otherHandshake = this.handshakes.get(key);
    if (otherHandshake) {
      await otherHandshake;
      return undefined;
    }
    const handshake = this.handshake(endpoint, origin, signal);
    // The requests that wait share a failure of the site, but not the abort of the request that has made the handshake.
    const outcomeForOthers = handshake.catch((error: unknown) => {
      if (!signal.aborted) throw error;
    });
    // The failure is reported through `handshake`, so it is not unhandled if nobody else waits.
    outcomeForOthers.catch(() => undefined);
    this.handshakes.set(key, outcomeForOthers);
    return handshake;
  }

  /** Makes the next request to an endpoint open a new connection. The requests that are under way go on. */
  retireAll({ key }: Endpoint): void {
    for (const connection of this.connections.get(key) ?? []) connection.retire();
  }

  onStreamLimit({ key }: Http2Connection, maxStreams: number): void {
    if (maxStreams < USUAL_MAX_STREAMS) this.lowStreamLimits.set(key, Math.max(maxStreams, 1));
  }

  onClosed(closed: Http2Connection): void {
    const others = this.connections.get(closed.key)!.filter((connection) => connection !== closed);
    if (others.length > 0) this.connections.set(closed.key, others);
    else this.connections.delete(closed.key);
  }

  close(): void {
    for (const connection of [...this.connections.values()].flat()) connection.destroy();
  }

  private async handshake(endpoint: Endpoint, origin: string, signal: AbortSignal): Promise<Socket | undefined> {
    const { key } = endpoint;
    let socket: TLSSocket;
    try {
      socket = (await this.dialer.connect(endpoint, signal, OFFERED_PROTOCOLS)) as TLSSocket;
    } finally {
      this.handshakes.delete(key);
    }
    if (socket.alpnProtocol !== 'h2') {
      this.http1Endpoints.set(key, true);
      return socket;
    }
    const maxStreams = this.lowStreamLimits.get(key) ?? USUAL_MAX_STREAMS;
    const connection = new Http2Connection(key, origin, socket, maxStreams, this);
    this.connections.set(key, [...(this.connections.get(key) ?? []), connection]);
    return undefined;
  }
}
