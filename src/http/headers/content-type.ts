import { LruCache } from '../../base/lru-cache.js';
import type { Headers } from './headers.js';

/** What the Content-Type headers say together. */
export interface ContentType {
  /** Such as `text/html`. Empty where no header names a type. */
  readonly essence: string;
  readonly charset: string | undefined;
}

/** A quoted string, a separator, or the text between them. */
const PIECE = /"(?:[^"\\]|\\.)*"?|[,;]|[^",;]+/gs;

const parsed = new LruCache<string, ContentType>(50);

export function contentTypeOf(headers: Headers): ContentType {
  const list = headers.getAll('Content-Type').join();
  return parsed.get(list) ?? parsed.set(list, parse(list));
}

/** Of several types the last counts, and it keeps the charset that an earlier mention of it gave. */
function parse(list: string): ContentType {
  let found: ContentType = { essence: '', charset: undefined };
  for (const [type = '', ...parameters] of split(list)) {
    const essence = type.trimStart().split(/[\s(]/, 1)[0]!.toLowerCase();
    if (!essence.includes('/') || essence === '*/*') continue;
    const charset = parameters.map(charsetIn).find(Boolean);
    found = { essence, charset: charset ?? (essence === found.essence ? found.charset : undefined) };
  }
  return found;
}

function split(list: string): string[][] {
  const members = [['']];
  for (const piece of list.match(PIECE) ?? []) {
    const member = members.at(-1)!;
    if (piece === ',') members.push(['']);
    else if (piece === ';') member.push('');
    else member[member.length - 1] += piece;
  }
  return members;
}

function charsetIn(parameter: string): string | undefined {
  return /^\s*charset\s*=[\s"']*([^"'\s]+)/i.exec(parameter.replaceAll('\\', ''))?.[1];
}
