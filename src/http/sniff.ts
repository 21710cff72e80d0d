import { Utf8Text } from '../base/text/utf8-text.js';
import { findStartTags } from '../selectors/html/tags.js';
import { decodeText, encodingNamed, encodingOfBom } from './encoding/encoding.js';
import { guessEncoding } from './encoding/guess-encoding.js';
import type { ContentType } from './headers/content-type.js';

/** The kind of a response's body. */
export type ResponseType = 'html' | 'xml' | 'json' | 'text' | 'binary';

const SAYS_NOTHING = new Set(['', 'application/unknown', 'unknown/unknown', 'application/octet-stream']);
/** Browsers look past the first 1,024 bytes for as long as they are in the head, which can be long. */
const PRESCAN_BYTES = [2048, 2 * 1024 * 1024];

/** Goes by the Content-Type, or by the first bytes where that says nothing. */
export function findType({ essence }: ContentType, body: Buffer): ResponseType {
  if (essence === 'text/html' || essence.endsWith('xhtml+xml')) return 'html';
  if (SAYS_NOTHING.has(essence)) return sniffType(body);
  if (/[/+]xml$/.test(essence)) return 'xml';
  if (/[/+-]json$/.test(essence)) return 'json';
  return /^text\/|script$|x-www-form-urlencoded$/.test(essence) ? 'text' : 'binary';
}

function sniffType(body: Buffer): ResponseType {
  const start = decodeText(body.subarray(0, 1024), encodingOfBom(body) ?? 'utf-8').trimStart();
  if (/^<(?:!doctype html|html|head|body|script|title|p|div|table|h1|a|!--)[\s>]/i.test(start)) return 'html';
  // eslint-disable-next-line no-control-regex -- these are the bytes that no text has
  if (/[\0-\x08\v\x0e-\x1a\x1c-\x1f]/.test(start) || start.startsWith('%PDF-')) return 'binary';
  if (/<!doctype html|<html/i.test(start)) return 'html';
  if (start.startsWith('<?xml')) return 'xml';
  if (/^<[a-z!]/i.test(start)) return 'html';
  return /^(?:\{\s*["}]|\[\s*[[\]{"\d])/.test(start) ? 'json' : 'text';
}

/** As browsers find it: a byte order mark, the header, the page's own declaration, and last the bytes themselves. */
export function findEncoding({ charset }: ContentType, body: Buffer, type: ResponseType): string {
  return (
    encodingOfBom(body) ??
    encodingNamed(charset) ??
    declaredEncoding(body, type) ??
    (type === 'binary' ? 'utf-8' : guessEncoding(body))
  );
}

function declaredEncoding(body: Buffer, type: ResponseType): string | undefined {
  if (type !== 'html' && type !== 'xml') return undefined;
  const start = body.toString('latin1', 0, 256);
  if (start.startsWith('<\0?\0x\0')) return 'utf-16le';
  if (start.startsWith('\0<\0?\0x')) return 'utf-16be';
  const declared =
    (type === 'html' ? metaEncoding(body) : undefined) ??
    encodingNamed(/^<\?xml[^>]{0,200}?encoding\s*=\s*["']([^"']+)/.exec(start)?.[1]);
  // A declaration that could be read byte by byte is not in UTF-16.
  return declared?.startsWith('utf-16') ? 'utf-8' : declared === 'x-user-defined' ? 'windows-1252' : declared;
}

function metaEncoding(body: Buffer): string | undefined {
  for (const length of PRESCAN_BYTES) {
    const start = new Utf8Text(body.subarray(0, length));
    const tags = /charset/i.test(start.view) ? findStartTags(start, 'meta') : [];
    for (const { charset, content = '', 'http-equiv': equivalent } of tags) {
      const isPragma = equivalent?.trim().toLowerCase() === 'content-type';
      const found = encodingNamed(
        charset ?? (isPragma ? /charset\s*=[\s"']*([^\s"';]+)/i.exec(content)?.[1] : undefined),
      );
      if (found) return found;
    }
    if (body.length <= length) break;
  }
  return undefined;
}
