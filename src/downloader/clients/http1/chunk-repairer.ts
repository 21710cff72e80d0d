import { WireError } from '../response-head.js';
import { isChunkSizeLine, isTrailerLine } from './well-formed.js';

const MAX_LINE_BYTES = 16 * 1024;
const LINE_FEED = 0x0a;
const CRLF = '\r\n';
/** A chunk's size in hexadecimal, which extensions may follow after a semicolon. */
const CHUNK_SIZE = /^([\da-f]+)[ \t]*(?:;|$)/i;

/**
 * Follows a body in the chunked transfer coding, and passes it on in a form that Node's parser accepts. Each chunk is a
 * line with its size, that many bytes, and a line break. A chunk of size 0 is the last, and is followed by trailer
 * lines up to a blank line.
 *
 * Well-formed bytes are passed on unchanged. A line that only browsers accept, such as one that ends in a bare LF, is
 * rewritten. Invalid input throws a `WireError`, whose message is a clause about the response.
 */
export class ChunkRepairer {
  /** The number of bytes of the current chunk that have not been received yet. */
  missingBytes = 0;
  /** The number of bytes of the body itself that have been passed on. */
  bodyBytes = 0;
  /** What the next line is: a chunk's size, the empty line after a chunk's data, or a trailer. */
  private expecting: 'size' | 'break' | 'trailer' | 'nothing' = 'size';
  /** The start of a line whose end has not been received. It has not been passed on. */
  private partialLine = '';

  constructor(
    /** Limits the size of the trailers, which do not count towards the limit on the body. */
    private trailerBytesLeft: number,
    private readonly output: (bytes: Buffer) => void,
  ) {}

  /** Whether the last chunk has been received, even if the blank line after it has not. */
  get hasLastChunk(): boolean {
    return this.expecting === 'trailer' || this.isComplete;
  }

  get isComplete(): boolean {
    return this.expecting === 'nothing';
  }

  /** Consumes the next bytes of the connection. Returns how many of them lie past the end of the body. */
  read(bytes: Buffer): number {
    // The bytes from `unchangedStart` to `offset` need no repair, and are passed on together.
    let unchangedStart = 0;
    let offset = 0;
    try {
      while (offset < bytes.length && !this.isComplete) {
        if (this.missingBytes > 0) {
          offset += this.skipData(bytes.length - offset);
          continue;
        }
        const lineFeed = bytes.indexOf(LINE_FEED, offset);
        const end = lineFeed < 0 ? bytes.length : lineFeed + 1;
        const text = bytes.toString('latin1', offset, end);
        const replacement = this.readLine(text, lineFeed >= 0);
        if (replacement !== text) {
          this.passOn(bytes.subarray(unchangedStart, offset));
          this.passOn(Buffer.from(replacement, 'latin1'));
          unchangedStart = end;
        }
        offset = end;
      }
    } finally {
      // The bytes before an invalid line are passed on too, since `bodyBytes` counts them.
      this.passOn(bytes.subarray(unchangedStart, offset));
    }
    return bytes.length - offset;
  }

  /** Supplies the final blank line, for a connection that has closed after the last chunk. */
  completeTrailers(): void {
    this.expecting = 'nothing';
    this.passOn(Buffer.from(CRLF));
  }

  private passOn(bytes: Buffer): void {
    if (bytes.length > 0) this.output(bytes);
  }

  /** Counts up to `available` bytes of the current chunk's data, and returns how many it has counted. */
  private skipData(available: number): number {
    const length = Math.min(available, this.missingBytes);
    this.missingBytes -= length;
    this.bodyBytes += length;
    return length;
  }

  /** Consumes a line or a part of one, and returns the text to pass on in its place. */
  private readLine(text: string, endsLine: boolean): string {
    const line = this.partialLine + text;
    if (line.length > MAX_LINE_BYTES) throw new WireError('BAD_RESPONSE', 'a chunk of its body has no size');
    this.partialLine = endsLine ? '' : line;
    if (!endsLine) return '';
    if (this.expecting === 'size') return this.readSize(line);
    return this.expecting === 'break' ? this.readBreak(line) : this.readTrailer(line);
  }

  private readSize(line: string): string {
    const size = CHUNK_SIZE.exec(line.trim())?.[1];
    if (size === undefined) throw new WireError('BAD_RESPONSE', 'a chunk of its body has no size');
    this.missingBytes = Math.min(parseInt(size, 16), Number.MAX_SAFE_INTEGER);
    this.expecting = this.missingBytes === 0 ? 'trailer' : 'break';
    return isChunkSizeLine(line) ? line : this.missingBytes.toString(16) + CRLF;
  }

  private readBreak(line: string): string {
    if (line.trim() !== '') throw new WireError('BAD_RESPONSE', 'a chunk of its body is longer than it says');
    this.expecting = 'size';
    return CRLF;
  }

  private readTrailer(line: string): string {
    const { length } = line.trim();
    this.trailerBytesLeft -= length;
    if (this.trailerBytesLeft < 0) throw new WireError('HEAD_TOO_LARGE', 'its trailers are too large');
    if (length > 0) return isTrailerLine(line) ? line : '';
    this.expecting = 'nothing';
    return CRLF;
  }
}
