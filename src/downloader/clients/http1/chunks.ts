import { WireError } from './head.js';

const MAX_LINE_BYTES = 16 * 1024;
const LINE_FEED = 0x0a;
/** A chunk's size in hexadecimal, which extensions may follow after a semicolon. */
const CHUNK_SIZE = /^([\da-f]+)[ \t]*(?:;|$)/i;

/**
 * Decodes a body in the chunked transfer coding. Each chunk is a line with its size, that many bytes, and a line break.
 * A chunk of size 0 is the last, and is followed by trailer lines up to a blank line. Lines may end in CRLF or LF.
 * Extensions and trailers are ignored. Invalid input throws a `WireError`, whose message is a clause about the
 * response. `ResponseReader` uses this class in place of Node's stricter parser.
 */
export class ChunkedDecoder {
  /** The number of bytes that were received after the end of the body. It is `undefined` until the body has ended. */
  excessBytes: number | undefined;
  /** The number of bytes of the current chunk that have not been received yet. */
  missingBytes = 0;
  /** What the next line is: a chunk's size, the empty line after a chunk's data, or a trailer. */
  private expecting: 'size' | 'break' | 'trailer' = 'size';
  /** The part of the current line that has been received. */
  private line = '';

  /** `trailerBytesLeft` limits the size of the trailers, which do not count towards the limit on the body. */
  constructor(private trailerBytesLeft: number) {}

  /** Whether the last chunk has been received, even if the blank line after it has not. */
  get hasLastChunk(): boolean {
    return this.expecting === 'trailer';
  }

  /** Consumes the next bytes of the connection, and returns the pieces of the body that are in them. */
  read(bytes: Buffer): Buffer[] {
    const pieces: Buffer[] = [];
    let offset = 0;
    while (offset < bytes.length) {
      if (this.missingBytes > 0) {
        const piece = bytes.subarray(offset, offset + this.missingBytes);
        pieces.push(piece);
        offset += piece.length;
        this.missingBytes -= piece.length;
        continue;
      }
      const lineFeed = bytes.indexOf(LINE_FEED, offset);
      this.line += bytes.toString('latin1', offset, lineFeed < 0 ? bytes.length : lineFeed);
      if (this.line.length > MAX_LINE_BYTES) throw new WireError('BAD_RESPONSE', 'a chunk of its body has no size');
      if (lineFeed < 0) break;
      offset = lineFeed + 1;
      const hasBodyEnded = this.handleLine();
      if (hasBodyEnded) {
        this.excessBytes = bytes.length - offset;
        break;
      }
    }
    return pieces;
  }

  /** Handles a complete line, and returns whether it ended the body. */
  private handleLine(): boolean {
    const line = this.line.trim();
    this.line = '';
    if (this.expecting === 'trailer') {
      this.trailerBytesLeft -= line.length;
      if (this.trailerBytesLeft < 0) throw new WireError('HEAD_TOO_LARGE', 'its trailers are too large');
      return line === '';
    }
    if (this.expecting === 'break') {
      if (line !== '') throw new WireError('BAD_RESPONSE', 'a chunk of its body is longer than it says');
      this.expecting = 'size';
      return false;
    }
    const size = CHUNK_SIZE.exec(line)?.[1];
    if (size === undefined) throw new WireError('BAD_RESPONSE', 'a chunk of its body has no size');
    this.missingBytes = parseInt(size, 16);
    this.expecting = this.missingBytes === 0 ? 'trailer' : 'break';
    return false;
  }
}
