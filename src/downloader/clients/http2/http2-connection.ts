import http2, { type ClientHttp2Session, type ClientHttp2Stream, type Settings } from 'node:http2';
import type { Socket } from 'node:net';
import { IDLE_TIMEOUT_MS, type IdleConnections } from '../../network/idle-connections.js';
import type { WireHeaders } from '../request-head.js';
import { StallWatch } from './stall-watch.js';

/** The flow-control windows are Chromium's. HTTP/2's default of 64 KB would make distant servers very slow. */
const STREAM_WINDOW_BYTES = 6 * 1024 * 1024;
const CONNECTION_WINDOW_BYTES = 15 * 1024 * 1024;
const HEADER_TABLE_BYTES = 64 * 1024;
/** Node's default of 10 MB would reset streams while a large body is being sent. The crawl has size limits of its own. */
const MAX_SESSION_MEGABYTES = 4096;
/** HTTP/2 counts this many bytes for each header besides its name and value. */
const HEADER_OVERHEAD_BYTES = 32;

/** What an `Http2Connection` needs of its pool. */
export interface ConnectionOwner {
  readonly idle: IdleConnections;
  /** The maximum size of a response's head, in bytes. */
  readonly maxHeadSize: number;
  /** The server has stated how many streams it allows at once on one connection. */
  onStreamLimit(connection: Http2Connection, maxStreams: number): void;
  onClosed(connection: Http2Connection): void;
}

/**
 * One HTTP/2 connection, which carries many requests at once, each on a stream of its own. A connection is "retired"
 * when the server has announced its end with GOAWAY, or when it seems dead. It then takes no new stream, and closes
 * when its last stream has ended.
 */
export class Http2Connection {
  readonly ipAddress: string | undefined;
  /** The error that has ended the connection, if one has. */
  error: Error | undefined;
  /** Whether the connection was closed because Node had stopped working on it. */
  hasStalled = false;
  /** Set by a GOAWAY: the server has not acted on any stream with a higher id, and never will. */
  lastAcceptedStreamId: number | undefined;
  /** The number of responses that have started to arrive. */
  responseCount = 0;
  private readonly session: ClientHttp2Session;
  private readonly idleTimer: NodeJS.Timeout;
  private readonly stallWatch: StallWatch;
  private readonly streams = new Set<ClientHttp2Stream>();
  private isRetired = false;
  private isDestroyed = false;

  constructor(
    /** The key of the connection's endpoint. */
    readonly key: string,
    origin: string,
    /** A TLS socket whose handshake has chosen HTTP/2. */
    private readonly socket: Socket,
    /** The limit on concurrent streams that applies until the server has stated its own. */
    private maxStreams: number,
    private readonly owner: ConnectionOwner,
  ) {
    this.ipAddress = socket.remoteAddress;
    this.session = http2.connect(origin, {
      createConnection: () => socket,
      maxSessionMemory: MAX_SESSION_MEGABYTES,
      maxHeaderListPairs: Math.ceil(owner.maxHeadSize / HEADER_OVERHEAD_BYTES),
      settings: {
        headerTableSize: HEADER_TABLE_BYTES,
        enablePush: false,
        initialWindowSize: STREAM_WINDOW_BYTES,
        maxHeaderListSize: Math.min(owner.maxHeadSize, 2 ** 32 - 1),
      },
    });
    this.session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    this.session.on('remoteSettings', ({ maxConcurrentStreams }: Settings) => {
      this.maxStreams = maxConcurrentStreams ?? Infinity;
      owner.onStreamLimit(this, this.maxStreams);
    });
    this.session.on('goaway', (_code: number, lastStreamId: number) => {
      this.lastAcceptedStreamId = lastStreamId;
      this.retire();
    });
    // Each open stream gets the error too, and reports it.
    this.session.on('error', (error: Error) => {
      this.error = error;
    });
    this.session.on('close', () => this.destroy());
    this.idleTimer = setTimeout(() => this.closeIfIdle(), IDLE_TIMEOUT_MS).unref();
    this.stallWatch = new StallWatch(this.session, socket, this.streams, () => {
      this.hasStalled = true;
      this.destroy();
    });
  }

  /** Whether the connection can take another request now. */
  get hasRoom(): boolean {
    return !this.isRetired && !this.session.destroyed && this.streams.size < this.maxStreams;
  }

  /** Whether the connection has ended, for whatever reason. */
  get isClosed(): boolean {
    return this.session.destroyed;
  }

  /** Sends the head of a request. The caller sends any body, and calls `releaseStream` when it is done. */
  openStream(headers: WireHeaders, hasBody: boolean): ClientHttp2Stream {
    const stream = this.session.request(headers, { endStream: !hasBody });
    this.streams.add(stream);
    if (this.streams.size === 1) {
      this.owner.idle.remove(this);
      this.session.ref();
    }
    return stream;
  }

  releaseStream(stream: ClientHttp2Stream): void {
    this.streams.delete(stream);
    if (this.streams.size > 0 || this.isDestroyed) return;
    if (this.isRetired) {
      this.destroy();
      return;
    }
    this.session.unref();
    this.idleTimer.refresh();
    this.owner.idle.add(this);
  }

  /** Takes no new stream, and closes the connection after those that are open. */
  retire(): void {
    this.isRetired = true;
    this.closeIfIdle();
  }

  destroy(): void {
    if (this.isDestroyed) return;
    this.isDestroyed = true;
    clearTimeout(this.idleTimer);
    this.stallWatch.stop();
    this.owner.idle.remove(this);
    this.owner.onClosed(this);
    this.session.destroy();
    // Node would wait for the server to close its side, which a dead server never does. The delay takes the socket's
    // end out of the HTTP/2 library's own callbacks.
    setImmediate(() => this.socket.destroy());
  }

  private closeIfIdle(): void {
    if (this.streams.size === 0) this.destroy();
  }
}
