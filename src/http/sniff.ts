import { Parser } from 'htmlparser2';
import { decodeText, encodingNamed, encodingOfBom, guessEncoding } from './encoding.js';

/** The kind of a response's body. */
export type ResponseType = 'html' | 'xml' | 'json' | 'text' | 'binary';

const SAYS_NOTHING = new Set(['', '*/*', 'application/unknown', 'unknown/unknown', 'application/octet-stream']);
const CHARSET = /charset\s*=\s*["']?\s*([^\s"';,]+)/i;
/** Browsers look past the first 1,024 bytes for as long as they are in the head, which can be long. */
const PRESCAN_BYTES = 64 * 1024;

/** Goes by the Content-Type, or by the first bytes where that says nothing. */
export function findType(contentType: string | null, body: Buffer): ResponseType {
  const essence = (contentType ?? '').split(/[;,]/, 1)[0]!.trim().toLowerCase();
  if (SAYS_NOTHING.has(essence) || !essence.includes('/')) return sniffType(body);
  if (essence === 'text/html' || essence.endsWith('xhtml+xml')) return 'html';
  if (/[/+]xml$/.test(essence)) return 'xml';
  if (/[/+-]json$/.test(essence)) return 'json';
  return /^text\/|script$|x-www-form-urlencoded$/.test(essence) ? 'text' : 'binary';
}

function sniffType(body: Buffer): ResponseType {
  const start = decodeText(body.subarray(0, 1024), encodingOfBom(body) ?? 'utf-8').trimStart();
  // eslint-disable-next-line no-control-regex -- these are the bytes that no text has
  if (/[\0-\x08\x0b\x0e-\x1a\x1c-\x1f]/.test(start) || start.startsWith('%PDF-')) return 'binary';
  if (/<!doctype html|<html/i.test(start)) return 'html';
  if (start.startsWith('<?xml')) return 'xml';
  if (/^<[a-z!]/i.test(start)) return 'html';
  return /^(?:\{\s*["}]|\[\s*[[\]{"\d])/.test(start) ? 'json' : 'text';
}

/** As browsers find it: a byte order mark, the header, the page's own declaration, and last the bytes themselves. */
export function findEncoding(contentType: string | null, body: Buffer, type: ResponseType): string {
  return (
    encodingOfBom(body) ??
    encodingNamed(CHARSET.exec(contentType ?? '')?.[1]) ??
    declaredEncoding(body, type) ??
    guessEncoding(body)
  );
}

function declaredEncoding(body: Buffer, type: ResponseType): string | undefined {
  if (type !== 'html' && type !== 'xml') return undefined;
  const start = body.toString('latin1', 0, PRESCAN_BYTES);
  const declared =
    (type === 'html' && /charset/i.test(start) ? metaEncoding(start) : undefined) ??
    encodingNamed(/^<\?xml[^>]{0,200}?encoding\s*=\s*["']([^"']+)/.exec(start)?.[1]);
  // A declaration that could be read byte by byte is not in UTF-16.
  return declared?.startsWith('utf-16') ? 'utf-8' : declared;
}

function metaEncoding(html: string): string | undefined {
  let found: string | undefined;
  const parser = new Parser({
    onopentag(name, { charset, content = '', 'http-equiv': equivalent }) {
      if (name !== 'meta') return;
      const pragma = equivalent?.trim().toLowerCase() === 'content-type' ? CHARSET.exec(content)?.[1] : undefined;
      found ??= encodingNamed(charset ?? pragma);
      if (found) parser.pause();
    },
  });
  parser.write(html);
  return found;
}
