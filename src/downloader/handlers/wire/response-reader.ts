import { Headers } from '../../../http/headers/headers.js';
import { Chunks } from './chunks.js';
import { framingOf, locationOf, parseHead, WireError, type Framing, type Head } from './head.js';

/** Chromium looks this far for the status line, since some servers end a response with a line too many. */
const SLACK = 4;

export interface ReaderOptions {
  readonly method: string;
  /** The most bytes of all heads together, those of 1xx responses included. */
  readonly maxHeadSize: number;
  /** Bytes with no status line are a body, as in HTTP/0.9. */
  readonly mayLackHead: boolean;
}

export interface ReaderListener {
  onHead(head: Head, framing: Framing): void;
  /** `excess` comes with the last pieces: the number of bytes that followed the body. */
  onBody(pieces: Buffer[], excess: number | undefined): void;
}

/** Finds one response in a connection's bytes, as leniently as a browser does. Throws a `WireError`. */
export class ResponseReader {
  private start = '';
  /** The last bytes of `start`, in which a blank line may have begun. */
  private tail = '';
  private room: number;
  private body: Chunks | number | undefined;

  constructor(
    private readonly options: ReaderOptions,
    private readonly listener: ReaderListener,
  ) {
    this.room = options.maxHeadSize;
  }

  read(bytes: Buffer): void {
    let rest: Buffer | undefined = bytes;
    while (rest && this.body === undefined) rest = this.readHead(rest);
    if (rest) this.readBody(rest);
  }

  /** The connection has ended. Gives the bytes that the body lacks, as far as is known, if it has been cut. */
  end(): number | undefined {
    if (this.body === undefined) {
      const head = parseHead(this.start.trimStart());
      // Browsers take a head with no blank line after it. Only a redirect has then said all that it had to say.
      if (!locationOf(head) || !this.start.endsWith('\n')) return undefined;
      this.listener.onHead(head, 0);
    } else if (this.body instanceof Chunks) {
      if (!this.body.isWhole) return this.body.missing;
    } else if (this.body !== Infinity) return this.body;
    this.listener.onBody([], Infinity);
    return undefined;
  }

  /** Gives the bytes after the head, once that is whole. */
  private readHead(bytes: Buffer): Buffer | undefined {
    const known = this.start.length;
    const likelyEnd = bytes.indexOf('\r\n\r\n');
    const { tail } = this;
    const added = bytes.toString('latin1', 0, likelyEnd < 0 ? bytes.length : likelyEnd + 4);
    this.start += added;
    this.tail = (tail + added.slice(-2)).slice(-2);
    // Only the new text is searched, so that a head that comes a byte at a time costs no more.
    if (known < SLACK + 4 && this.start.length >= SLACK + 4 && !/http/i.test(this.start.slice(0, SLACK + 4))) {
      return this.lackHead(Buffer.concat([Buffer.from(this.start.slice(0, known), 'latin1'), bytes]));
    }
    const blankLine = /\n\r?\n/g;
    blankLine.lastIndex = Math.max(SLACK - known + tail.length, 0);
    const length = blankLine.test(tail + added) ? known - tail.length + blankLine.lastIndex : undefined;
    if ((length ?? this.start.length) > this.room) throw new WireError('HEAD_TOO_LARGE', 'its head is too large');
    if (length === undefined) return added.length < bytes.length ? bytes.subarray(added.length) : undefined;

    const head = parseHead(this.start.slice(this.start.search(/http/i), length));
    this.start = this.tail = '';
    this.room -= length;
    if (head.status === 101) throw new WireError('BAD_RESPONSE', 'it switches to another protocol (status 101)');
    if (head.status < 100 || head.status >= 200) this.begin(head, framingOf(head, this.options.method));
    return bytes.subarray(length - known);
  }

  private lackHead(body: Buffer): Buffer {
    if (!this.options.mayLackHead) throw new WireError('BAD_RESPONSE', 'it does not start with a status line');
    this.begin({ status: 200, headers: new Headers(), modern: false }, 'close');
    return body;
  }

  private begin(head: Head, framing: Framing): void {
    this.body = framing === 'chunks' ? new Chunks(this.room) : framing === 'close' ? Infinity : framing;
    this.listener.onHead(head, framing);
  }

  private readBody(bytes: Buffer): void {
    if (this.body instanceof Chunks) return this.listener.onBody(this.body.read(bytes), this.body.excess);
    const taken = Math.min(bytes.length, this.body!);
    this.body = this.body! - taken;
    const pieces = taken === 0 ? [] : [taken === bytes.length ? bytes : bytes.subarray(0, taken)];
    this.listener.onBody(pieces, this.body === 0 ? bytes.length - taken : undefined);
  }
}
