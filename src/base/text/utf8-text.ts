import { isAscii, isUtf8, transcode } from 'node:buffer';

/** A text as UTF-8. Markup is ASCII, so it can be found in the bytes, and only the parts that are read need decoding. */
export class Utf8Text {
  constructor(
    readonly bytes: Buffer,
    /** A character for each byte, to search with patterns of ASCII. */
    readonly view: string = bytes.toString('latin1'),
  ) {}

  static from(text: string | Utf8Text): Utf8Text {
    return typeof text === 'string' ? new Utf8Text(Buffer.from(text)) : text;
  }

  /** The text between two places in the bytes. */
  slice(start: number, end: number): string {
    const { bytes } = this;
    for (let at = start; at < end; at++) if (bytes[at]! >= 0x80) return bytes.toString('utf8', start, end);
    return this.view.slice(start, end);
  }

  toString(): string {
    return decodeUtf8(this.bytes);
  }
}

/** Past the first byte that is not ASCII, V8's own decoder is several times slower than the way over UTF-16. */
export function decodeUtf8(bytes: Buffer): string {
  if (isAscii(bytes)) return bytes.toString('latin1');
  return isUtf8(bytes) ? transcode(bytes, 'utf8', 'utf16le').toString('utf16le') : bytes.toString();
}
