import { LruCache } from '../../base/lru-cache.js';
import type { Headers } from './headers.js';

/** The media type and charset of a response, combined from all its Content-Type headers. */
export interface ContentType {
  /** The type without parameters, in lower case, such as `text/html`. It is empty if no header names a type. */
  readonly essence: string;
  readonly charset: string | undefined;
}

/** A quoted string, a separator, or the text between them. */
const PIECE = /"(?:[^"\\]|\\.)*"?|[,;]|[^",;]+/gs;

const CACHE_SIZE = 50;
const cache = new LruCache<string, ContentType>(CACHE_SIZE);

/** Parses the Content-Type headers as a browser does. */
export function contentTypeOf(headers: Headers): ContentType {
  const headerValue = headers.getAll('Content-Type').join();
  return cache.get(headerValue) ?? cache.set(headerValue, parseContentType(headerValue));
}

/**
 * If several types are listed, the last wins. If that type has no charset, it inherits the charset of an equal type
 * just before it.
 */
function parseContentType(headerValue: string): ContentType {
  let found: ContentType = { essence: '', charset: undefined };
  for (const [type = '', ...parameters] of splitTypes(headerValue)) {
    const essence = type.trimStart().split(/[\s(]/, 1)[0]!.toLowerCase();
    if (!essence.includes('/') || essence === '*/*') continue;
    const charset = parameters.map(charsetIn).find(Boolean);
    found = { essence, charset: charset ?? (essence === found.essence ? found.charset : undefined) };
  }
  return found;
}

/** Splits a header at its commas, and each type at its semicolons. Separators in quoted strings do not count. */
function splitTypes(headerValue: string): string[][] {
  const types = [['']];
  for (const piece of headerValue.match(PIECE) ?? []) {
    const parts = types.at(-1)!;
    if (piece === ',') types.push(['']);
    else if (piece === ';') parts.push('');
    else parts[parts.length - 1] += piece;
  }
  return types;
}

function charsetIn(parameter: string): string | undefined {
  return /^\s*charset\s*=[\s"']*([^"'\s]+)/i.exec(parameter.replaceAll('\\', ''))?.[1];
}
