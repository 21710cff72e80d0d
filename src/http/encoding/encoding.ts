import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type * as Standard from '@exodus/bytes/encoding.js';
import type * as Whatwg from '@exodus/bytes/whatwg.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { binaryKind, unmarkedUtf16 } from '../../base/text/file-signature.js';
import { decodeUtf8, Utf8Text } from '../../base/text/utf8-text.js';
import { NON_ASCII, unescapeBytes, utf8Bytes } from './percent.js';

// Node's own decoders depart from the Encoding Standard. These carry large tables, so they load on first use.
const require = createRequire(import.meta.url);
const standard = (): typeof Standard => require('@exodus/bytes/encoding.js') as typeof Standard;
const whatwg = (): typeof Whatwg => {
  standard();
  return require('@exodus/bytes/whatwg.js') as typeof Whatwg;
};

/** The WHATWG name for an encoding's label, if it is one. */
export function encodingNamed(label: string | undefined): string | undefined {
  if (label === undefined) return undefined;
  return label === 'utf-8' || label === 'UTF-8' ? 'utf-8' : (standard().normalizeEncoding(label) ?? undefined);
}

/** An encoding's name in the standard's own case, such as `Shift_JIS`. */
export const encodingTitle = (encoding: string): string => standard().labelToName(encoding) ?? encoding;

export function encodingOfBom(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8';
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  return bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : undefined;
}

/** Decodes without a byte order mark. Bytes that make no character become U+FFFD. */
export function decodeText(bytes: Buffer, encoding: string): string {
  if (encoding === 'utf-8') return decodeUtf8(withoutBom(bytes));
  // The standard's name for encodings that are too easily abused to be read at all.
  if (encoding === 'replacement') return bytes.length > 0 ? '\ufffd' : '';
  return decoderFor(encoding).decode(bytes);
}

/** The same text, left as UTF-8. */
export function decodeLazily(bytes: Buffer, encoding: string): Utf8Text {
  return encoding === 'utf-8' ? new Utf8Text(withoutBom(bytes)) : Utf8Text.from(decodeText(bytes, encoding));
}

const withoutBom = (bytes: Buffer): Buffer => (encodingOfBom(bytes) === 'utf-8' ? bytes.subarray(3) : bytes);

/** A decoder that can take its bytes in pieces. */
export function decoderFor(encoding: string): { decode(bytes?: Buffer, options?: { stream: boolean }): string } {
  return encoding === 'utf-8' ? new TextDecoder() : new (standard().TextDecoder)(encoding);
}

/** The text of a user's file, which is UTF-8 or UTF-16. Any other encoding would be a guess. */
export function decodeStrictly(bytes: Buffer, name: string): string {
  const kind = binaryKind(bytes);
  if (kind) throw new TscrapyError(`Cannot read ${name}: it is ${kind}. Save it as UTF-8 text or CSV.`);
  const encoding = encodingOfBom(bytes) ?? unmarkedUtf16(bytes) ?? 'utf-8';
  if (encoding !== 'utf-8' || (isUtf8(bytes) && !bytes.includes(0))) return decodeText(bytes, encoding);
  const problem = isUtf8(bytes) ? 'has a zero byte, and so is not UTF-8 text' : 'is not UTF-8 text';
  const lines = bytes.toString().split(/\r\n?|\n/);
  const line = lines.findIndex((text) => /[\0\ufffd]/.test(text)) + 1;
  throw new TscrapyError(`Line ${line} of ${name} ${problem}. Save it as UTF-8.`);
}

/** The encoding in which a page in `encoding` writes its forms and queries. */
export const outputEncoding = (encoding: string): string =>
  encoding.startsWith('utf-') || encoding === 'replacement' ? 'utf-8' : encoding;

/** A query as a page in `encoding` sends it, with escapes for all that is not ASCII. */
export function encodeQuery(query: string, encoding: string): string {
  return whatwg().percentEncodeAfterEncoding(outputEncoding(encoding), query, ` "#'<>`);
}

/** The bytes, as Latin-1 text, that a form in `encoding` submits. What it cannot write becomes `&#1234;`. */
export function encodeText(text: string, encoding: string): string {
  if (!NON_ASCII.test(text) || outputEncoding(encoding) === 'utf-8') return utf8Bytes(text);
  return unescapeBytes(whatwg().percentEncodeAfterEncoding(encoding, text, '%'));
}
