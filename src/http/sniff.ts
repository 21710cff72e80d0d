import { Utf8Text } from '../base/text/utf8-text.js';
import { findStartTags } from '../selectors/html/tags.js';
import { decodeText, encodingNamed, encodingOfBom } from './encoding/encoding.js';
import { guessEncoding } from './encoding/guess-encoding.js';
import type { ContentType } from './headers/content-type.js';

/** The kind of a response's body. */
export type ResponseType = 'html' | 'xml' | 'json' | 'text' | 'binary';

const UNINFORMATIVE_TYPES = new Set(['', 'application/unknown', 'unknown/unknown', 'application/octet-stream']);
/**
 * How much of a page is searched for `<meta charset>`: first a little, and then a lot. Browsers search past the first
 * 1,024 bytes for as long as they are in the head, which can be long.
 */
const PRESCAN_BYTES = [2048, 2 * 1024 * 1024];
const TYPE_SNIFF_BYTES = 1024;
const XML_DECLARATION_BYTES = 256;

const HTML_START = /^<(?:!doctype html|html|head|body|script|title|p|div|table|h1|a|!--)[\s>]/i;
// eslint-disable-next-line no-control-regex -- these characters never occur in text
const BINARY_CHARACTER = /[\0-\x08\v\x0e-\x1a\x1c-\x1f]/;
/** The start of a JSON object or array. */
const JSON_START = /^(?:\{\s*["}]|\[\s*[[\]{"\d])/;
const XML_ENCODING = /^<\?xml[^>]{0,200}?encoding\s*=\s*["']([^"']+)/;
const CHARSET_PARAMETER = /charset\s*=[\s"']*([^\s"';]+)/i;

/** Returns the kind of a body according to its Content-Type, or to its first bytes if that type says nothing. */
export function findType({ essence }: ContentType, body: Buffer): ResponseType {
  if (essence === 'text/html' || essence.endsWith('xhtml+xml')) return 'html';
  if (UNINFORMATIVE_TYPES.has(essence)) return sniffType(body);
  if (/[/+]xml$/.test(essence)) return 'xml';
  if (/[/+-]json$/.test(essence)) return 'json';
  return /^text\/|script$|x-www-form-urlencoded$/.test(essence) ? 'text' : 'binary';
}

function sniffType(body: Buffer): ResponseType {
  const start = decodeText(body.subarray(0, TYPE_SNIFF_BYTES), encodingOfBom(body) ?? 'utf-8').trimStart();
  if (HTML_START.test(start)) return 'html';
  if (BINARY_CHARACTER.test(start) || start.startsWith('%PDF-')) return 'binary';
  if (/<!doctype html|<html/i.test(start)) return 'html';
  if (start.startsWith('<?xml')) return 'xml';
  if (/^<[a-z!]/i.test(start)) return 'html';
  return JSON_START.test(start) ? 'json' : 'text';
}

/**
 * Returns the encoding of a body. As in browsers, the first of these decides: a byte order mark, the header's charset,
 * the page's own declaration, and a guess from the bytes.
 */
export function findEncoding({ charset }: ContentType, body: Buffer, type: ResponseType): string {
  return (
    encodingOfBom(body) ??
    encodingNamed(charset) ??
    declaredEncoding(body, type) ??
    (type === 'binary' ? 'utf-8' : guessEncoding(body))
  );
}

/** Returns the encoding that a document declares in a meta tag or in its XML declaration. */
function declaredEncoding(body: Buffer, type: ResponseType): string | undefined {
  if (type !== 'html' && type !== 'xml') return undefined;
  const start = body.toString('latin1', 0, XML_DECLARATION_BYTES);
  // These are the bytes of `<?x` in UTF-16 without a byte order mark.
  if (start.startsWith('<\0?\0x\0')) return 'utf-16le';
  if (start.startsWith('\0<\0?\0x')) return 'utf-16be';
  const fromMetaTag = type === 'html' ? metaEncoding(body) : undefined;
  const declared = fromMetaTag ?? encodingNamed(XML_ENCODING.exec(start)?.[1]);
  // A declaration that could be read as single bytes cannot really be in UTF-16.
  if (declared?.startsWith('utf-16')) return 'utf-8';
  return declared === 'x-user-defined' ? 'windows-1252' : declared;
}

function metaEncoding(body: Buffer): string | undefined {
  for (const length of PRESCAN_BYTES) {
    const start = new Utf8Text(body.subarray(0, length));
    const tags = /charset/i.test(start.latin1) ? findStartTags(start, 'meta') : [];
    for (const { charset, content = '', 'http-equiv': httpEquiv } of tags) {
      const isContentType = httpEquiv?.trim().toLowerCase() === 'content-type';
      const label = charset ?? (isContentType ? CHARSET_PARAMETER.exec(content)?.[1] : undefined);
      const found = encodingNamed(label);
      if (found) return found;
    }
    if (body.length <= length) break;
  }
  return undefined;
}
