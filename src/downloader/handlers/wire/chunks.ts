import { WireError } from './head.js';

const LONGEST_LINE = 16 * 1024;

/** Undoes the chunked transfer coding, with any line ends, extensions and trailers. */
export class Chunks {
  /** The bytes that follow the last chunk's trailers, once those have come. */
  excess: number | undefined;
  /** What the current chunk still lacks. */
  missing = 0;
  private expecting: 'size' | 'break' | 'trailer' = 'size';
  private line = '';

  /** `room` bounds the trailers, which no limit on the body counts. */
  constructor(private room: number) {}

  /** The last chunk has come, though perhaps not the blank line after it. */
  get isWhole(): boolean {
    return this.expecting === 'trailer';
  }

  /** The pieces of the body in these bytes. */
  read(bytes: Buffer): Buffer[] {
    const pieces: Buffer[] = [];
    let at = 0;
    while (at < bytes.length) {
      if (this.missing > 0) {
        const piece = bytes.subarray(at, at + this.missing);
        pieces.push(piece);
        at += piece.length;
        this.missing -= piece.length;
        continue;
      }
      const end = bytes.indexOf(0x0a, at);
      this.line += bytes.toString('latin1', at, end < 0 ? bytes.length : end);
      if (this.line.length > LONGEST_LINE) throw new WireError('BAD_RESPONSE', 'a chunk of its body has no size');
      if (end < 0) break;
      at = end + 1;
      if (!this.endLine()) continue;
      this.excess = bytes.length - at;
      break;
    }
    return pieces;
  }

  /** Tells whether the line was the last. */
  private endLine(): boolean {
    const line = this.line.trim();
    this.line = '';
    if (this.expecting === 'trailer') {
      if ((this.room -= line.length) < 0) throw new WireError('HEAD_TOO_LARGE', 'its trailers are too large');
      return line === '';
    }
    if (this.expecting === 'break') {
      if (line !== '') throw new WireError('BAD_RESPONSE', 'a chunk of its body is longer than it says');
      this.expecting = 'size';
      return false;
    }
    const size = /^([\da-f]+)[ \t]*(?:;|$)/i.exec(line)?.[1];
    if (size === undefined) throw new WireError('BAD_RESPONSE', 'a chunk of its body has no size');
    this.missing = parseInt(size, 16);
    this.expecting = this.missing === 0 ? 'trailer' : 'break';
    return false;
  }
}
