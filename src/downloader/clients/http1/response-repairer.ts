import { Headers } from '../../../http/headers/headers.js';
import { redirectLocationOf, WireError } from '../response-head.js';
import { ChunkRepairer } from './chunk-repairer.js';
import { formatHead, framingOf, parseHead, type Framing, type ResponseHead } from './head.js';
import { scanHead } from './well-formed.js';

/** How many bytes may precede the status line, as in Chromium. Some servers end a response with an extra line break. */
const MAX_JUNK_BYTES = 4;
/** Within this many bytes, a response must have shown the `HTTP` of its status line. */
const STATUS_PROBE_BYTES = MAX_JUNK_BYTES + 'HTTP'.length;
const END_OF_HEAD = '\r\n\r\n';
/** A blank line is at most three bytes, `\n\r\n`, so at most two of them can be in an earlier read. */
const TAIL_BYTES = 2;

/** What a `ResponseRepairer` must know about the request, and its limits. */
export interface RepairOptions {
  /** The method of the request. A response to HEAD has no body. */
  readonly method: string;
  /** The maximum size in bytes of all heads together, including those of 1xx responses. */
  readonly maxHeadSize: number;
  /** Whether bytes without a status line are accepted as a body, as in HTTP/0.9. */
  readonly mayLackHead: boolean;
}

/**
 * A filter for the bytes of one HTTP/1.x response, on their way to Node's parser, which rejects much that browsers
 * accept. A well-formed response is passed on byte for byte. Of a malformed one, only the malformed part is rewritten:
 * the head, or a line between two chunks. Bytes past the end of the response are dropped. See sep/009-lenient-http.md.
 *
 * The filter holds bytes back until a blank line ends the head, and then follows the body by its framing, which is how
 * its end is found: by a length, by the last chunk, or by the end of the connection. Its methods throw a `WireError`
 * for a response that no browser could read. That error's message is a clause, in which "it" is the response.
 */
export class ResponseRepairer {
  /** It is set just before the final head is passed on. */
  framing: Framing | undefined;
  /** The head as a browser reads it, if it was malformed. Node's parser cannot be given all of it. */
  repairedHead: ResponseHead | undefined;
  /** Whether the server has sent bytes past the end of the response. */
  hasExcessBytes = false;
  /** The part of the current head that has been received, as Latin-1. */
  private headText = '';
  /** The last bytes of `headText`, in which the blank line that ends the head may have started. */
  private headTail = '';
  private headBytesLeft: number;
  private chunks: ChunkRepairer | undefined;
  /** The number of bytes that have been passed on of a body that is not chunked. */
  private plainBodyBytes = 0;

  constructor(
    private readonly options: RepairOptions,
    private readonly output: (bytes: Buffer) => void,
  ) {
    this.headBytesLeft = options.maxHeadSize;
  }

  /** The number of bytes of the body that have been passed on. */
  get bodyBytes(): number {
    return this.chunks?.bodyBytes ?? this.plainBodyBytes;
  }

  /** Whether the whole response has been passed on. A body that ends with the connection is never complete. */
  get isComplete(): boolean {
    return this.chunks?.isComplete ?? this.plainBodyBytes === this.framing;
  }

  /** Consumes the next bytes of the connection. */
  read(bytes: Buffer): void {
    let rest: Buffer | undefined = bytes;
    while (rest && this.framing === undefined) rest = this.readHead(rest);
    if (rest && rest.length > 0) this.readBody(rest);
  }

  /**
   * Handles the end of the connection. If the body is truncated, it returns the number of bytes that are known to be
   * missing. Otherwise it returns `undefined`. If even the head is incomplete, nothing is reported here, and Node's
   * HTTP client reports the closed connection.
   */
  end(): number | undefined {
    const { framing, chunks } = this;
    if (this.isComplete || framing === 'close') return undefined;
    if (typeof framing === 'number') return framing - this.plainBodyBytes;
    if (!chunks) this.acceptUnfinishedRedirect();
    else if (chunks.hasLastChunk) chunks.completeTrailers();
    else return chunks.missingBytes;
    return undefined;
  }

  /**
   * Browsers accept a head without its final blank line. That is accepted here only for a redirect, because any other
   * response would be missing its body.
   */
  private acceptUnfinishedRedirect(): void {
    const head = parseHead(this.headText.trimStart());
    if (redirectLocationOf(head) && this.headText.endsWith('\n')) this.passOnRepairedHead(head, 0);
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
      if (!this.options.mayLackHead) throw new WireError('BAD_RESPONSE', 'it does not start with a status line');
      this.passOnRepairedHead({ status: 200, headers: new Headers(), isHttp11: false }, 'close');
      return Buffer.concat([Buffer.from(this.headText.slice(0, previousLength), 'latin1'), bytes]);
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

    const text = this.headText.slice(0, headLength);
    this.headText = '';
    this.headTail = '';
    this.headBytesLeft -= headLength;
    this.handleHead(text, previousLength === 0 ? bytes.subarray(0, headLength) : Buffer.from(text, 'latin1'));
    return bytes.subarray(headLength - previousLength);
  }

  /** Handles a complete head, which is given both as text and as bytes. */
  private handleHead(text: string, bytes: Buffer): void {
    const { method } = this.options;
    const wellFormed = scanHead(text, method);
    if (wellFormed) {
      if (isFinalStatus(wellFormed.status)) this.startBody(wellFormed.framing);
      this.output(bytes);
      return;
    }
    const head = parseHead(text.slice(text.search(/http/i)));
    if (isFinalStatus(head.status)) this.passOnRepairedHead(head, framingOf(head, method));
  }

  private passOnRepairedHead(head: ResponseHead, framing: Framing): void {
    this.repairedHead = head;
    this.startBody(framing);
    this.output(formatHead(head, framing));
  }

  private startBody(framing: Framing): void {
    this.framing = framing;
    if (framing === 'chunks') this.chunks = new ChunkRepairer(this.headBytesLeft, this.output);
  }

  private readBody(bytes: Buffer): void {
    if (this.chunks) {
      if (this.chunks.read(bytes) > 0) this.hasExcessBytes = true;
      return;
    }
    const remaining = typeof this.framing === 'number' ? this.framing - this.plainBodyBytes : Infinity;
    if (bytes.length > remaining) this.hasExcessBytes = true;
    const body = bytes.length > remaining ? bytes.subarray(0, remaining) : bytes;
    this.plainBodyBytes += body.length;
    if (body.length > 0) this.output(body);
  }
}

/** Whether a head with this status is the response itself, and not an interim (1xx) response that another follows. */
function isFinalStatus(status: number): boolean {
  if (status === 101) throw new WireError('BAD_RESPONSE', 'it switches to another protocol (status 101)');
  return status < 100 || status >= 200;
}
