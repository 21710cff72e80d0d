import { TscrapyError } from '../../base/errors/errors.js';
import { piecesOf } from '../existing-text.js';
import type { FileOutput } from '../owned-file.js';

const QUOTE = 0x22;
const COMMA = 0x2c;
const BACKSLASH = 0x5c;
const OPENING = [0x5b, 0x7b];
const CLOSING = [0x5d, 0x7d];
const CLOSING_BRACKET = 0x5d;
const SPACE = 0x20;

export interface ArrayEnd {
  /** The position after the array's last member, or after its `[` if it has none. */
  readonly position: number;
  readonly isEmpty: boolean;
}

/**
 * Finds the end of the array that starts a file, by matching brackets outside strings. The file's last `]` would not
 * do: in a file that was cut short it may close a list inside an item, and in a joined file a second array.
 */
export async function findArrayEnd(file: FileOutput): Promise<ArrayEnd> {
  const scanner = new ArrayScanner();
  for await (const piece of piecesOf(file)) scanner.scan(piece);
  if (!scanner.end) throw new TscrapyError('it does not hold a whole JSON array');
  return scanner.end;
}

class ArrayScanner {
  end: ArrayEnd | undefined;
  private offset = 0;
  private depth = 0;
  private inString = false;
  private isEscaped = false;
  /** The last byte that is not white space between values, and the position after it. */
  private lastByte = 0;
  private lastEnd = 0;

  scan(bytes: Buffer): void {
    for (let index = 0; index < bytes.length; index++) {
      const byte = bytes[index]!;
      if (this.inString) {
        this.inString = this.isEscaped || byte !== QUOTE;
        this.isEscaped = !this.isEscaped && byte === BACKSLASH;
      } else if (byte > SPACE) {
        this.readStructure(byte);
      } else {
        continue;
      }
      this.lastByte = byte;
      this.lastEnd = this.offset + index + 1;
    }
    this.offset += bytes.length;
  }

  private readStructure(byte: number): void {
    if (this.end) throw new TscrapyError('it holds more than one JSON array, or text after its array');
    if (byte === QUOTE) this.inString = true;
    else if (OPENING.includes(byte)) this.depth += 1;
    else if (CLOSING.includes(byte)) this.close(byte);
  }

  private close(byte: number): void {
    this.depth -= 1;
    if (this.depth > 0) return;
    if (byte !== CLOSING_BRACKET || this.lastByte === COMMA) {
      throw new TscrapyError('it does not hold a whole JSON array');
    }
    this.end = { position: this.lastEnd, isEmpty: OPENING.includes(this.lastByte) };
  }
}
