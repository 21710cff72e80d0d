import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import { TscrapyError } from '../core/errors.js';
import { NON_ASCII, utf8Bytes } from './percent.js';

// iconv-lite carries large tables, and most pages are UTF-8, so it loads on first use.
const require = createRequire(import.meta.url);
const iconv = (): typeof import('iconv-lite') => require('iconv-lite') as typeof import('iconv-lite');

/** Node's decoders for these know fewer characters than the browsers' do. */
const MULTI_BYTE = new Set(['gb18030', 'big5', 'euc-jp', 'euc-kr', 'shift_jis']);

/** The WHATWG name for an encoding's label, if it is one. */
export function encodingNamed(label: string | undefined): string | undefined {
  if (label === undefined) return undefined;
  if (label === 'utf-8' || label === 'UTF-8') return 'utf-8';
  try {
    return new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

export function encodingOfBom(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8';
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  return bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : undefined;
}

/** The encoding of bytes that declare none. */
export function guessEncoding(bytes: Buffer): string {
  if (isUtf8(bytes)) return 'utf-8';
  // A body cut short may end inside a character.
  const whole = bytes.subarray(0, bytes.length - (/[\xc2-\xf4][\x80-\xbf]{0,2}$/.exec(tail(bytes))?.[0].length ?? 0));
  return isUtf8(whole) && whole.some((byte) => byte > 0x7f) ? 'utf-8' : 'windows-1252';
}

const tail = (bytes: Buffer): string => bytes.toString('latin1', Math.max(bytes.length - 3, 0));

/** Decodes without a byte order mark. Bytes that make no character become U+FFFD. */
export function decodeText(bytes: Buffer, encoding: string): string {
  if (encoding === 'utf-8') return bytes.toString('utf8', encodingOfBom(bytes) === 'utf-8' ? 3 : 0);
  const superset = encoding === 'gbk' ? 'gb18030' : encoding;
  if (MULTI_BYTE.has(superset)) return iconv().decode(bytes, superset);
  const decoder = new TextDecoder(encoding);
  // Without `stream`, Node reads windows-1252 as Latin-1.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

/** The text of a user's file, which is UTF-8 or has a byte order mark. Any other encoding would be a guess. */
export function decodeStrictly(bytes: Buffer, name: string): string {
  const encoding = encodingOfBom(bytes) ?? 'utf-8';
  if (encoding !== 'utf-8' || (isUtf8(bytes) && !bytes.includes(0))) return decodeText(bytes, encoding);
  const line =
    bytes
      .toString()
      .split('\n')
      .findIndex((text) => /[\0\ufffd]/.test(text)) + 1;
  throw new TscrapyError(`Line ${line} of ${name} is not UTF-8 text. Save it as UTF-8.`);
}

/** The bytes, as Latin-1 text, that a page in `encoding` submits. `substitute` stands in for what it cannot write. */
export function encodeText(text: string, encoding: string, substitute: (codePoint: number) => string): string {
  if (!NON_ASCII.test(text)) return text;
  if (encoding.startsWith('utf-') || !iconv().encodingExists(encoding)) return utf8Bytes(text);
  return text.replace(/[\u0080-\u{10ffff}]/gu, (character) => {
    const bytes = iconv().encode(character, encoding).toString('latin1');
    return bytes.startsWith('?') ? substitute(character.codePointAt(0)!) : bytes;
  });
}
