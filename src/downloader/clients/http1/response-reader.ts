import { Headers } from '../../../http/headers/headers.js';
import { ChunkedDecoder } from './chunks.js';
import { framingOf, redirectLocationOf, parseHead, WireError, type Framing, type ResponseHead } from './head.js';

/** How many bytes may precede the status line, as in Chromium. Some servers end a response with an extra line break. */
const MAX_JUNK_BYTES = 4;
/** Within this many bytes, a response must have shown the `HTTP` of its status line. */
const STATUS_PROBE_BYTES = MAX_JUNK_BYTES + 'HTTP'.length;
const END_OF_HEAD = '\r\n\r\n';
/** A blank line is at most three bytes, `\n\r\n`, so at most two of them can be in an earlier read. */
const TAIL_BYTES = 2;

/** What a `ResponseReader` must know about the request, and its limits. */
export interface ReaderOptions {
  /** The method of the request. A response to HEAD has no body. */
  readonly method: string;
  /** The maximum size in bytes of all heads together, including those of 1xx responses. */
  readonly maxHeadSize: number;
  /** Whether bytes without a status line are accepted as a body, as in HTTP/0.9. */
  readonly mayLackHead: boolean;
}

/** Receives the parts of one response. */
export interface ReaderListener {
  onHead(head: ResponseHead, framing: Framing): void;
  /**
   * `excessBytes` is set only in the last call. It is the number of bytes that followed the body, or `Infinity` if the
   * connection has ended.
   */
  onBody(pieces: Buffer[], excessBytes: number | undefined): void;
}

/**
 * Parses one HTTP/1.x response from the bytes of a connection, as leniently as a browser does. It collects bytes until
 * a blank line ends the head, skips 1xx responses, and then passes on the body until its framing says that it has
 * ended. Its methods throw a `WireError` for a response that cannot be read. That error's message is a clause, in which
 * "it" is the response.
 *
 * `ResponseNormalizer` feeds it from the socket, ahead of Node's stricter parser. The framing is how the end of a body
 * is found: by a length, by the last chunk, or by the end of the connection.
 */
export class ResponseReader {
  /** The part of the current head that has been received, as Latin-1. */
  private headText = '';
  /** The last bytes of `headText`, in which the blank line that ends the head may have started. */
  private headTail = '';
  private headBytesLeft: number;
  /**
   * `undefined` while the head is being read. After that, it is the decoder of a chunked body, or else the number of
   * bytes that remain, which is `Infinity` for a body that ends with the connection.
   */
  private body: ChunkedDecoder | number | undefined;

  constructor(
    private readonly options: ReaderOptions,
    private readonly listener: ReaderListener,
  ) {
    this.headBytesLeft = options.maxHeadSize;
  }

  /** Consumes the next bytes of the connection. */
  read(bytes: Buffer): void {
    let rest: Buffer | undefined = bytes;
    while (rest && this.body === undefined) rest = this.readHead(rest);
    if (rest) this.readBody(rest);
  }

  /**
   * Handles the end of the connection. If the body is truncated, it returns the number of bytes that are known to be
   * missing. Otherwise it returns `undefined`. If even the head is incomplete, nothing is reported here, and Node's
   * HTTP client reports the closed connection.
   */
  end(): number | undefined {
    if (this.body === undefined) {
      const head = parseHead(this.headText.trimStart());
      // Browsers accept a head without its final blank line. That is accepted here only for a redirect, because any
      // other response would be missing its body.
      if (!redirectLocationOf(head) || !this.headText.endsWith('\n')) return undefined;
      const emptyBody: Framing = 0;
      this.listener.onHead(head, emptyBody);
    } else if (this.body instanceof ChunkedDecoder) {
      if (!this.body.hasLastChunk) return this.body.missingBytes;
    } else if (this.body !== Infinity) {
      return this.body;
    }
    this.listener.onBody([], Infinity);
    return undefined;
  }

  /** Consumes bytes of a head. Returns the bytes that it has not consumed, or `undefined` if it needs more. */
  private readHead(bytes: Buffer): Buffer | undefined {
    const previousLength = this.headText.length;
    const previousTail = this.headTail;
    // Decoding stops at the usual end of a head, so that the body is not turned into a string as well.
    const likelyEnd = bytes.indexOf(END_OF_HEAD);
    const newText = bytes.toString('latin1', 0, likelyEnd < 0 ? bytes.length : likelyEnd + END_OF_HEAD.length);
    this.headText += newText;
    this.headTail = (previousTail + newText.slice(-TAIL_BYTES)).slice(-TAIL_BYTES);

    const canProbeNow = previousLength < STATUS_PROBE_BYTES && this.headText.length >= STATUS_PROBE_BYTES;
    if (canProbeNow && !/http/i.test(this.headText.slice(0, STATUS_PROBE_BYTES))) {
      const earlierBytes = Buffer.from(this.headText.slice(0, previousLength), 'latin1');
      return this.startBodyWithoutHead(Buffer.concat([earlierBytes, bytes]));
    }

    // Only the tail and the new text are searched, so a head that arrives a byte at a time takes linear time. Line
    // breaks among the junk before the status line do not end the head.
    const searchOffset = previousLength - previousTail.length;
    const blankLine = /\n\r?\n/g;
    blankLine.lastIndex = Math.max(MAX_JUNK_BYTES - searchOffset, 0);
    const headLength = blankLine.test(previousTail + newText) ? searchOffset + blankLine.lastIndex : undefined;
    if ((headLength ?? this.headText.length) > this.headBytesLeft) {
      throw new WireError('HEAD_TOO_LARGE', 'its head is too large');
    }
    if (headLength === undefined) return newText.length < bytes.length ? bytes.subarray(newText.length) : undefined;

    const head = parseHead(this.headText.slice(this.headText.search(/http/i), headLength));
    this.headText = '';
    this.headTail = '';
    this.headBytesLeft -= headLength;
    if (head.status === 101) throw new WireError('BAD_RESPONSE', 'it switches to another protocol (status 101)');
    const isInterim = head.status >= 100 && head.status < 200;
    if (!isInterim) this.startBody(head, framingOf(head, this.options.method));
    return bytes.subarray(headLength - previousLength);
  }

  private startBodyWithoutHead(body: Buffer): Buffer {
    if (!this.options.mayLackHead) throw new WireError('BAD_RESPONSE', 'it does not start with a status line');
    this.startBody({ status: 200, headers: new Headers(), isHttp11: false }, 'close');
    return body;
  }

  private startBody(head: ResponseHead, framing: Framing): void {
    if (framing === 'chunks') this.body = new ChunkedDecoder(this.headBytesLeft);
    else if (framing === 'close') this.body = Infinity;
    else this.body = framing;
    this.listener.onHead(head, framing);
  }

  private readBody(bytes: Buffer): void {
    if (this.body instanceof ChunkedDecoder) {
      const pieces = this.body.read(bytes);
      this.listener.onBody(pieces, this.body.excessBytes);
      return;
    }
    const bodyLength = Math.min(bytes.length, this.body!);
    this.body = this.body! - bodyLength;
    const excessBytes = this.body === 0 ? bytes.length - bodyLength : undefined;
    if (bodyLength === 0) this.listener.onBody([], excessBytes);
    else if (bodyLength === bytes.length) this.listener.onBody([bytes], excessBytes);
    else this.listener.onBody([bytes.subarray(0, bodyLength)], excessBytes);
  }
}
