import type { ClientRequest } from 'node:http';
import { Socket } from 'node:net';
import { toError } from '../../../base/errors/errors.js';
import { keepsAlive, type Framing, type Head } from './head.js';
import { ResponseReader, type ReaderListener, type ReaderOptions } from './response-reader.js';

export interface MenderListener {
  /** The head as the site sent it. The HTTP client gets only what frames the body. */
  head(head: Head, framing: Framing): void;
  /** The connection ended in good order, but before the body did. The client is then told that the body has ended. */
  cutShort(missing: number): void;
  error(error: Error): void;
}

const LAST_CHUNK = '0\r\n\r\n';

/**
 * Stands between a socket and Node's HTTP parser for one response. That parser rejects much that browsers accept, even
 * in its lenient mode, so it is handed every body framed anew, in chunks. See sep/009-lenient-http.md.
 */
export class Mender implements ReaderListener {
  private readonly reader: ResponseReader;

  /** What is yet to be passed on before the next chunk. */
  private lead = '';
  private hasRoom = true;

  constructor(
    private readonly socket: Socket,
    private readonly outgoing: ClientRequest,
    private readonly options: ReaderOptions & { readonly throughProxy: boolean },
    private readonly listener: MenderListener,
  ) {
    this.reader = new ResponseReader(options, this);
    socket.push = (bytes: Buffer | null) => this.receive(bytes);
  }

  onHead(head: Head, framing: Framing): void {
    this.outgoing.shouldKeepAlive &&= keepsAlive(head, framing, this.options.throughProxy);
    this.listener.head(head, framing);

    // Node's agent closes a kept connection before the time that the server names.
    const kept = /\btimeout=\d{1,9}/.exec(head.headers.get('Keep-Alive') ?? '');
    this.lead = `HTTP/1.1 200 \r\nTransfer-Encoding: chunked\r\n${kept ? `Keep-Alive: ${kept[0]}\r\n` : ''}\r\n`;
  }

  onBody(pieces: Buffer[], excess: number | undefined): void {
    if (excess !== undefined) {
      if (excess > 0) this.outgoing.shouldKeepAlive = false;
      this.socket.push = refuseStrayBytes;
    }
    if (pieces.length > 0) {
      const chunk = pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces);
      this.pass(Buffer.from(`${this.lead}${chunk.length.toString(16)}\r\n`, 'latin1'));
      this.pass(chunk);
      this.lead = '\r\n';
    }
    if (excess === undefined) return;
    // A response to HEAD ends with its head.
    this.pass(Buffer.from(this.lead + (this.options.method === 'HEAD' ? '' : LAST_CHUNK), 'latin1'));
  }

  private receive(bytes: Buffer | null): boolean {
    try {
      if (bytes) this.reader.read(bytes);
      else {
        const missing = this.reader.end();
        if (missing !== undefined) {
          this.listener.cutShort(missing);
          this.onBody([], Infinity);
        }
        this.pass(null);
      }
    } catch (error) {
      this.listener.error(toError(error));
    }
    return this.hasRoom;
  }

  private pass(bytes: Buffer | null): void {
    if (!this.socket.destroyed) this.hasRoom = Socket.prototype.push.call(this.socket, bytes);
  }
}

/** A connection that speaks while nothing is asked of it is not used again. */
function refuseStrayBytes(this: Socket, bytes: Buffer | null): boolean {
  // Ending it in order lets a client that has paused still read the body.
  Socket.prototype.push.call(this, null);
  if (bytes) this.push = () => false;
  return false;
}
