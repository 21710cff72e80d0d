import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type * as Standard from '@exodus/bytes/encoding.js';
import type * as Whatwg from '@exodus/bytes/whatwg.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { describeBinaryFormat, detectUtf16WithoutBom } from '../../base/text/file-signature.js';
import { decodeUtf8, Utf8Text } from '../../base/text/utf8-text.js';
import { NON_ASCII, unescapeBytes, utf8Bytes } from './percent.js';

// Node's own decoders depart from the WHATWG Encoding Standard, so @exodus/bytes is used instead. It has large tables,
// so it loads on first use.
const require = createRequire(import.meta.url);
const loadEncodingStandard = (): typeof Standard => require('@exodus/bytes/encoding.js') as typeof Standard;
const loadPercentEncoder = (): typeof Whatwg => {
  // The percent encoder supports multi-byte encodings only once their tables are loaded.
  loadEncodingStandard();
  return require('@exodus/bytes/whatwg.js') as typeof Whatwg;
};

/** Returns the WHATWG name for an encoding label (`windows-1252` for `latin1`), or `undefined` if it is unknown. */
export function encodingNamed(label: string | undefined): string | undefined {
  if (label === undefined) return undefined;
  return label === 'utf-8' || label === 'UTF-8'
    ? 'utf-8'
    : (loadEncodingStandard().normalizeEncoding(label) ?? undefined);
}

/** Returns an encoding's name as the standard capitalizes it, such as `Shift_JIS`. */
export const encodingDisplayName = (encoding: string): string =>
  loadEncodingStandard().labelToName(encoding) ?? encoding;

/** Returns the encoding that the byte order mark at the start of `bytes` indicates, if there is one. */
export function encodingOfBom(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8';
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  return bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : undefined;
}

/** Decodes bytes, dropping any byte order mark. Invalid bytes become U+FFFD. */
export function decodeText(bytes: Buffer, encoding: string): string {
  if (encoding === 'utf-8') return decodeUtf8(withoutBom(bytes));
  // `replacement` is the standard's name for the encodings that are too easily abused to be decoded at all.
  if (encoding === 'replacement') return bytes.length > 0 ? '\ufffd' : '';
  return createTextDecoder(encoding).decode(bytes);
}

/** Like `decodeText`, but returns the text as UTF-8 bytes. A body that is already UTF-8 needs no decoding then. */
export function decodeToUtf8(bytes: Buffer, encoding: string): Utf8Text {
  return encoding === 'utf-8' ? new Utf8Text(withoutBom(bytes)) : Utf8Text.from(decodeText(bytes, encoding));
}

const withoutBom = (bytes: Buffer): Buffer => (encodingOfBom(bytes) === 'utf-8' ? bytes.subarray(3) : bytes);

/** Creates a decoder that can take its bytes in chunks. */
export function createTextDecoder(encoding: string): { decode(bytes?: Buffer, options?: { stream: boolean }): string } {
  return encoding === 'utf-8' ? new TextDecoder() : new (loadEncodingStandard().TextDecoder)(encoding);
}

/**
 * Decodes a user's file, which must be UTF-8 or UTF-16, because any other encoding would be a guess. Otherwise it
 * throws an error that refers to the file as `name`.
 */
export function decodeStrictly(bytes: Buffer, name: string): string {
  const kind = describeBinaryFormat(bytes);
  if (kind) throw new TscrapyError(`Cannot read ${name}: it is ${kind}. Save it as UTF-8 text or CSV.`);
  const encoding = encodingOfBom(bytes) ?? detectUtf16WithoutBom(bytes) ?? 'utf-8';
  if (encoding !== 'utf-8' || (isUtf8(bytes) && !bytes.includes(0))) return decodeText(bytes, encoding);
  const problem = isUtf8(bytes) ? 'has a zero byte, and so is not UTF-8 text' : 'is not UTF-8 text';
  const lines = bytes.toString().split(/\r\n?|\n/);
  const lineNumber = lines.findIndex((text) => /[\0\ufffd]/.test(text)) + 1;
  throw new TscrapyError(`Line ${lineNumber} of ${name} ${problem}. Save it as UTF-8.`);
}

/** Returns the encoding in which a page in `encoding` sends its forms and query strings. */
export const outputEncoding = (encoding: string): string =>
  encoding.startsWith('utf-') || encoding === 'replacement' ? 'utf-8' : encoding;

/** Percent-encodes a query string as a browser does on a page in `encoding`. */
export function encodeQuery(query: string, encoding: string): string {
  return loadPercentEncoder().percentEncodeAfterEncoding(outputEncoding(encoding), query, ` "#'<>`);
}

/**
 * Returns the bytes that a form in `encoding` submits for `text`, as a Latin-1 string. A character that the encoding
 * lacks becomes a reference such as `&#1234;`.
 */
export function encodeText(text: string, encoding: string): string {
  if (!NON_ASCII.test(text) || outputEncoding(encoding) === 'utf-8') return utf8Bytes(text);
  // The library offers this conversion only with percent-encoding, which is undone here. A literal `%` is escaped too,
  // so that it survives.
  return unescapeBytes(loadPercentEncoder().percentEncodeAfterEncoding(encoding, text, '%'));
}
