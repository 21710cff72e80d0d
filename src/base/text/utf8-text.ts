import { isAscii, isUtf8, transcode } from 'node:buffer';

/**
 * A text that is kept as UTF-8 bytes. Markup is ASCII, so it can be found without decoding, and only the parts that
 * are read need to be decoded.
 */
export class Utf8Text {
  constructor(
    readonly bytes: Buffer,
    /** The bytes as a string with one character for each byte. An ASCII pattern matches here at its byte offset. */
    readonly latin1: string = bytes.toString('latin1'),
  ) {}

  static from(text: string | Utf8Text): Utf8Text {
    return typeof text === 'string' ? new Utf8Text(Buffer.from(text)) : text;
  }

  /** Decodes the text between two byte offsets. */
  slice(start: number, end: number): string {
    const { bytes } = this;
    for (let index = start; index < end; index++) {
      const isAsciiByte = bytes[index]! < 0x80;
      if (!isAsciiByte) return bytes.toString('utf8', start, end);
    }
    return this.latin1.slice(start, end);
  }

  toString(): string {
    return decodeUtf8(this.bytes);
  }
}

/**
 * Decodes UTF-8. For text that is not ASCII, transcoding it to UTF-16 is several times faster than V8's own decoder.
 */
export function decodeUtf8(bytes: Buffer): string {
  if (isAscii(bytes)) return bytes.toString('latin1');
  return isUtf8(bytes) ? transcode(bytes, 'utf8', 'utf16le').toString('utf16le') : bytes.toString();
}
