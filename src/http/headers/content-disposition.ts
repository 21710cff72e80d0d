import { isUtf8 } from 'node:buffer';
import { decodeText, encodingNamed } from '../encoding/encoding.js';
import type { Headers } from './headers.js';

/** A parameter's name, and its value with or without quotes. */
const PARAMETER = /(?:^|;)[ \t]*([\w*-]+)[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"?|([^;]*))/gs;
/** A word in the encoding of mail headers (RFC 2047), with the white space before the next one. */
const ENCODED_WORD = /=\?([\w-]+)\?([BQ])\?([^?]*)\?=(?:\s+(?==\?))?/gi;

/**
 * Returns the file name in a Content-Disposition header, without folders and without the characters that some systems
 * forbid in a name. Servers get this header wrong in many ways, so it is read as leniently as browsers read it.
 */
export function contentDispositionFileName(headers: Headers): string | undefined {
  const parameters = new Map<string, string>();
  for (const [, name, quoted, plain] of (headers.get('Content-Disposition') ?? '').matchAll(PARAMETER)) {
    // Only `\"` and `\\` are escapes. Any other backslash is taken to be part of a Windows path.
    const value = quoted?.replace(/\\(["\\])/g, '$1') ?? plain ?? '';
    if (!parameters.has(name!.toLowerCase())) parameters.set(name!.toLowerCase(), value);
  }
  // RFC 8187 puts a charset and a language before the text of `filename*`.
  const [, charset, extended = ''] = /^(?:([^']*)'[^']*')?(.*)/s.exec(parameters.get('filename*') ?? '')!;
  const plain = parameters.get('filename') ?? '';
  return (
    toFileName(decodePercents(extended, charset)) ?? toFileName(decodeEncodedWords(plain) ?? decodePercents(plain))
  );
}

function toFileName(text: string): string | undefined {
  const lastPart = text.split(/[/\\]/).at(-1)!;
  const name = lastPart.replace(/[:*?"<>|\p{Cc}]/gu, '_').trim();
  return /^[. ]*$/.test(name) ? undefined : name;
}

/** Decodes a header value, whose bytes arrive as a Latin-1 string and may also be percent-encoded. */
function decodePercents(value: string, charset?: string): string {
  // A character outside Latin-1 means that a middleware has set the header to text that is already decoded.
  if (/[^\0-\xff]/.test(value)) return value;
  return decodeBytes(unescapeBytes(value, /%([\da-f]{2})/gi), charset);
}

/** Decodes the RFC 2047 words in `value`. Returns `undefined` if it has none. */
function decodeEncodedWords(value: string): string | undefined {
  if (value.search(ENCODED_WORD) < 0) return undefined;
  return value.replace(ENCODED_WORD, (_, charset: string, encoding: string, text: string) => {
    const isBase64 = encoding.toUpperCase() === 'B';
    const bytes = isBase64 ? Buffer.from(text, 'base64') : unescapeBytes(text.replaceAll('_', ' '), /=([\da-f]{2})/gi);
    return decodeBytes(bytes, charset);
  });
}

function unescapeBytes(text: string, escape: RegExp): Buffer {
  const latin1 = text.replace(escape, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return Buffer.from(latin1, 'latin1');
}

/** Decodes as UTF-8 if the bytes are valid UTF-8, because servers often state another charset by mistake. */
function decodeBytes(bytes: Buffer, charset: string | undefined): string {
  if (isUtf8(bytes)) return bytes.toString();
  const encoding = encodingNamed(charset);
  return encoding && encoding !== 'utf-8' ? decodeText(bytes, encoding) : bytes.toString('latin1');
}
