import { createRequire } from 'node:module';
import type * as Tough from 'tough-cookie';
import { splitNameAndValue } from './cookie.js';

const require = createRequire(import.meta.url);

/** Loads tough-cookie. It includes the large public suffix list, so it is not loaded until there is a cookie. */
export const loadToughCookie = (): typeof Tough => require('tough-cookie') as typeof Tough;

// Browsers ignore a cookie or an attribute that is longer than these limits.
const MAX_NAME_AND_VALUE_BYTES = 4096;
const MAX_ATTRIBUTE_BYTES = 1024;
/** The latest time that a `Date` can represent. */
const MAX_DATE_MS = 8.64e15;
// eslint-disable-next-line no-control-regex -- browsers refuse a cookie that contains one of these characters
const CONTROL_CHARACTER = /[\0-\x08\n-\x1f\x7f]/;

/**
 * Parses a Set-Cookie value as a browser does. Returns `undefined` if a browser would refuse it. `serverTime` is the
 * response's Date header in milliseconds, and an Expires attribute is read relative to it.
 */
export function parseSetCookie(line: string, serverTime?: number): Tough.Cookie | undefined {
  const [pair = '', ...attributes] = line.split(';');
  // The line is a Latin-1 string, with one character for each byte. tough-cookie would trim the byte A0 as a no-break
  // space, although it may be the last byte of a UTF-8 character. The name and value are therefore split here, and
  // tough-cookie parses only the attributes, behind the placeholder `a=b`.
  const { name, value } = splitNameAndValue(pair);
  const length = name.length + value.length;
  if (length === 0 || length > MAX_NAME_AND_VALUE_BYTES || CONTROL_CHARACTER.test(line)) return undefined;
  const validAttributes = attributes.filter(
    (attribute) => splitNameAndValue(attribute).value.length <= MAX_ATTRIBUTE_BYTES,
  );
  const cookie = loadToughCookie().Cookie.parse(['a=b', ...validAttributes].join(';'))!;
  return Object.assign(cookie, { key: name, value, maxAge: null, expires: expiryOf(cookie, serverTime) });
}

/**
 * Returns the expiry as a date on the local clock, or tough-cookie's `'Infinity'` for a session cookie. Max-Age is
 * converted too, because tough-cookie would count it again from every read of the cookie.
 */
function expiryOf({ maxAge, expires }: Tough.Cookie, serverTime = Date.now()): Date | 'Infinity' {
  let lifetimeMs: number;
  if (maxAge !== null) lifetimeMs = Number(maxAge) * 1000;
  else if (expires instanceof Date) lifetimeMs = expires.getTime() - serverTime;
  else return 'Infinity';
  return new Date(lifetimeMs > 0 ? Math.min(Date.now() + lifetimeMs, MAX_DATE_MS) : 0);
}
