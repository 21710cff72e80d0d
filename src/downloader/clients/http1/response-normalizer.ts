import type { ClientRequest } from 'node:http';
import { Socket } from 'node:net';
import { toError } from '../../../base/errors/errors.js';
import { canReuseConnection, type Framing, type ResponseHead } from './head.js';
import { ResponseReader, type ReaderListener, type ReaderOptions } from './response-reader.js';

/** Receives what the HTTP client cannot learn from the normalized response. */
export interface NormalizerListener {
  /** Receives the real head. The HTTP client sees only a made-up head that frames the body. */
  onHead(head: ResponseHead, framing: Framing): void;
  /** The connection closed cleanly before the end of the body. The HTTP client then sees a normal end of the body. */
  onTruncated(missingBytes: number): void;
  onError(error: Error): void;
}

const LAST_CHUNK = '0\r\n\r\n';

/**
 * Sits between a socket and Node's HTTP parser for the duration of one response. Node's parser rejects much that
 * browsers accept, even in its lenient mode. This class therefore replaces the socket's `push` method, parses the
 * incoming bytes with a lenient `ResponseReader`, and hands Node a well-formed chunked response with the same body. See
 * sep/009-lenient-http.md.
 */
export class ResponseNormalizer implements ReaderListener {
  private readonly reader: ResponseReader;

  /** The text to send to Node's parser before the next chunk: the made-up head, or the end of the previous chunk. */
  private pendingPrefix = '';
  /** The last result of the real `push`. Returning it to the socket preserves backpressure. */
  private wantsMoreBytes = true;

  constructor(
    private readonly socket: Socket,
    private readonly outgoing: ClientRequest,
    private readonly options: ReaderOptions & { readonly throughProxy: boolean },
    private readonly listener: NormalizerListener,
  ) {
    this.reader = new ResponseReader(options, this);
    socket.push = (bytes: Buffer | null) => this.receive(bytes);
  }

  onHead(head: ResponseHead, framing: Framing): void {
    this.outgoing.shouldKeepAlive &&= canReuseConnection(head, framing, this.options.throughProxy);
    this.listener.onHead(head, framing);

    // Node's agent needs the server's idle timeout, in order to close a kept connection before the server does.
    const idleTimeout = /\btimeout=\d{1,9}/.exec(head.headers.get('Keep-Alive') ?? '');
    const keepAliveLine = idleTimeout ? `Keep-Alive: ${idleTimeout[0]}\r\n` : '';
    this.pendingPrefix = `HTTP/1.1 200 \r\nTransfer-Encoding: chunked\r\n${keepAliveLine}\r\n`;
  }

  onBody(pieces: Buffer[], excessBytes: number | undefined): void {
    // `excessBytes` is set only when the body has ended, and counts the bytes after it. A connection with such bytes
    // cannot be reused.
    if (excessBytes !== undefined) {
      if (excessBytes > 0) this.outgoing.shouldKeepAlive = false;
      this.socket.push = endOnUnexpectedBytes;
    }
    if (pieces.length > 0) {
      const chunk = pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces);
      this.pushToParser(Buffer.from(`${this.pendingPrefix}${chunk.length.toString(16)}\r\n`, 'latin1'));
      this.pushToParser(chunk);
      this.pendingPrefix = '\r\n';
    }
    if (excessBytes === undefined) return;
    // Node's parser expects no body after the head of a response to HEAD.
    const ending = this.options.method === 'HEAD' ? '' : LAST_CHUNK;
    this.pushToParser(Buffer.from(this.pendingPrefix + ending, 'latin1'));
  }

  /** Stands in for `socket.push`. `null` means that the server has closed the connection. */
  private receive(bytes: Buffer | null): boolean {
    try {
      if (bytes) this.reader.read(bytes);
      else this.onConnectionEnd();
    } catch (error) {
      this.listener.onError(toError(error));
    }
    return this.wantsMoreBytes;
  }

  private onConnectionEnd(): void {
    const missingBytes = this.reader.end();
    if (missingBytes !== undefined) {
      this.listener.onTruncated(missingBytes);
      // Reporting excess bytes ends the body and keeps the connection from being reused.
      this.onBody([], Infinity);
    }
    this.pushToParser(null);
  }

  private pushToParser(bytes: Buffer | null): void {
    if (!this.socket.destroyed) this.wantsMoreBytes = Socket.prototype.push.call(this.socket, bytes);
  }
}

/**
 * Stands in for `socket.push` between responses. If the server sends bytes at that time, the connection is ended and
 * not reused.
 */
function endOnUnexpectedBytes(this: Socket, bytes: Buffer | null): boolean {
  // Ending the stream, instead of destroying it, lets a client that has paused still read the body.
  Socket.prototype.push.call(this, null);
  if (bytes) this.push = () => false;
  return false;
}
