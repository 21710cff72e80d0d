import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { trimBlanks } from '../headers/headers.js';

/** A cookie that is given to a request. Without `domain` it is for the request's host only. `path` defaults to `/`. */
export interface CookieInput {
  readonly name: string;
  readonly value: string;
  readonly domain?: string;
  readonly path?: string;
  readonly secure?: boolean;
}

/** The `cookies` option of a request: an object of values by name, or a list of cookies. */
export type CookiesInput = Readonly<Record<string, string | number | boolean>> | readonly CookieInput[];

/** A cookie as it is stored in a jar. */
export interface Cookie extends Required<CookieInput> {
  /** If true, the cookie is not sent to subdomains. */
  readonly hostOnly: boolean;
  readonly httpOnly: boolean;
  /** The expiry time in milliseconds since 1970, or `null` for a session cookie. */
  readonly expires: number | null;
}

const NO_COOKIES: readonly CookieInput[] = [];

/** Validates the `cookies` option of a request, and converts it to a list. */
export function toCookieList(input: CookiesInput | undefined): readonly CookieInput[] {
  if (input === undefined || input === NO_COOKIES) return NO_COOKIES;
  const list: unknown = isPlainObject(input) ? Object.entries(input).map(([name, value]) => ({ name, value })) : input;
  if (!Array.isArray(list)) throw new TscrapyError(`Cookies must be an object or a list, not ${describeValue(input)}.`);
  return (list as Partial<CookieInput>[]).map(checkCookie);
}

function checkCookie(cookie: Partial<CookieInput>): CookieInput {
  const { name, value } = cookie ?? {};
  if (typeof name !== 'string' || !['string', 'number', 'boolean'].includes(typeof value)) {
    throw new TscrapyError(`The cookie ${describeValue(name)} needs a name and a value, not ${describeValue(value)}.`);
  }
  if (/[;=\r\n]/.test(name) || /[;\r\n]/.test(String(value))) {
    throw new TscrapyError(
      `The cookie ${describeValue(name)} holds a semicolon or a line break, or = in its name, and would become several. Escape it with encodeURIComponent.`,
    );
  }
  return { ...cookie, name, value: String(value) };
}

/** Parses the value of a Cookie header, such as `a=1; b=2`. */
export function parseCookieHeader(header: string): CookieInput[] {
  return header
    .split(';')
    .map(splitNameAndValue)
    .filter(({ name, value }) => name + value !== '');
}

/** Splits `name=value`. As in browsers, text without `=` is a value with an empty name. */
export function splitNameAndValue(pair: string): CookieInput {
  const equals = pair.indexOf('=');
  return { name: trimBlanks(pair.slice(0, Math.max(equals, 0))), value: trimBlanks(pair.slice(equals + 1)) };
}

/** Formats cookies as the value of a Cookie header. */
export function formatCookieHeader(cookies: readonly CookieInput[]): string {
  return cookies.map(({ name, value }) => (name === '' ? value : `${name}=${value}`)).join('; ');
}
