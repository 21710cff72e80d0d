import { createRequire } from 'node:module';
import type * as Tough from 'tough-cookie';
import { splitPair } from './cookie.js';

// tough-cookie carries the public suffix list, so it loads with the first cookie.
const require = createRequire(import.meta.url);
export const tough = (): typeof Tough => require('tough-cookie') as typeof Tough;

const LONGEST_PAIR = 4096;
const LONGEST_ATTRIBUTE = 1024;
const LATEST_DATE = 8.64e15;

/** Reads a Set-Cookie value as a browser does. `serverTime` is the response's Date, from which Expires counts. */
export function parseSetCookie(line: string, serverTime?: number): Tough.Cookie | undefined {
  const [pair = '', ...attributes] = line.split(';');
  // tough-cookie would trim the byte A0, which can end a character in UTF-8, so it gets only the attributes.
  const { name, value } = splitPair(pair);
  const length = name.length + value.length;
  // eslint-disable-next-line no-control-regex -- browsers refuse a cookie that holds one
  if (length === 0 || length > LONGEST_PAIR || /[\0-\x08\n-\x1f\x7f]/.test(line)) return undefined;
  const kept = attributes.filter((attribute) => splitPair(attribute).value.length <= LONGEST_ATTRIBUTE);
  const cookie = tough().Cookie.parse(['a=b', ...kept].join(';'))!;
  return Object.assign(cookie, { key: name, value, maxAge: null, expires: expiryOf(cookie, serverTime) });
}

/** A date on our own clock. Max-Age would count anew from every read. */
function expiryOf({ maxAge, expires }: Tough.Cookie, serverTime = Date.now()): Date | 'Infinity' {
  const left =
    maxAge !== null ? Number(maxAge) * 1000 : expires instanceof Date ? expires.getTime() - serverTime : null;
  return left === null ? 'Infinity' : new Date(left > 0 ? Math.min(Date.now() + left, LATEST_DATE) : 0);
}
