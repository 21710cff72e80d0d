import { TscrapyError } from '../../base/errors/errors.js';
import { readChunks } from '../existing-text.js';
import type { OwnedFile } from '../owned-file.js';

const QUOTE = 0x22;
const COMMA = 0x2c;
const BACKSLASH = 0x5c;
const OPENING_BRACKET = 0x5b;
const CLOSING_BRACKET = 0x5d;
const OPENING_BRACE = 0x7b;
const CLOSING_BRACE = 0x7d;
const SPACE = 0x20;

/** Where the next item of a JSON array in a file belongs. */
export interface ArrayEnd {
  /** The byte offset after the array's last element, or after its `[` if the array is empty. */
  readonly position: number;
  readonly isEmpty: boolean;
}

/**
 * Finds the end of the JSON array with which a file starts, by matching the brackets outside strings. Throws if the
 * array is incomplete or if anything follows it, with a clause about the file that the caller puts after the feed's
 * name.
 *
 * Looking for the file's last `]` would not be enough. In a truncated file that bracket may close a list inside an
 * item, and in two files that were joined it closes a second array.
 */
export async function findArrayEnd(file: OwnedFile): Promise<ArrayEnd> {
  const scanner = new ArrayScanner();
  for await (const chunk of readChunks(file)) scanner.scan(chunk);
  if (!scanner.end) throw new TscrapyError('it does not hold a whole JSON array');
  return scanner.end;
}

/** Tracks the nesting of JSON that it receives in chunks. It does not validate the values. */
class ArrayScanner {
  /** Set once the outermost array has been closed. */
  end: ArrayEnd | undefined;
  /** The offset in the file of the current chunk. */
  private chunkOffset = 0;
  private depth = 0;
  private isInString = false;
  /** Whether the previous byte was a backslash that escapes the next one. */
  private isEscaped = false;
  /** The last byte so far that is not white space between values. */
  private lastByte = 0;
  private offsetAfterLastByte = 0;

  scan(bytes: Buffer): void {
    for (let index = 0; index < bytes.length; index++) {
      const byte = bytes[index]!;
      if (this.isInString) {
        this.isInString = this.isEscaped || byte !== QUOTE;
        this.isEscaped = !this.isEscaped && byte === BACKSLASH;
      } else if (byte > SPACE) {
        this.scanOutsideString(byte);
      } else {
        continue;
      }
      this.lastByte = byte;
      this.offsetAfterLastByte = this.chunkOffset + index + 1;
    }
    this.chunkOffset += bytes.length;
  }

  private scanOutsideString(byte: number): void {
    if (this.end) throw new TscrapyError('it holds more than one JSON array, or text after its array');
    if (byte === QUOTE) this.isInString = true;
    else if (byte === OPENING_BRACKET || byte === OPENING_BRACE) this.depth += 1;
    else if (byte === CLOSING_BRACKET || byte === CLOSING_BRACE) this.closeNesting(byte);
  }

  private closeNesting(byte: number): void {
    this.depth -= 1;
    if (this.depth > 0) return;
    if (byte !== CLOSING_BRACKET || this.lastByte === COMMA) {
      throw new TscrapyError('it does not hold a whole JSON array');
    }
    const isEmpty = this.lastByte === OPENING_BRACKET || this.lastByte === OPENING_BRACE;
    this.end = { position: this.offsetAfterLastByte, isEmpty };
  }
}
