import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { trimBlanks } from '../headers/headers.js';

/** A cookie as a request gives it. Without a domain it is for the request's host alone, and without a path for `/`. */
export interface CookieInput {
  readonly name: string;
  readonly value: string;
  readonly domain?: string;
  readonly path?: string;
  readonly secure?: boolean;
}

/** Values by name, or a list of cookies. */
export type CookiesInput = Readonly<Record<string, string | number | boolean>> | readonly CookieInput[];

/** A cookie as a jar holds it. */
export interface Cookie extends Required<CookieInput> {
  /** It is not sent to subdomains. */
  readonly hostOnly: boolean;
  readonly httpOnly: boolean;
  /** In milliseconds since 1970, or `null` for a session cookie. */
  readonly expires: number | null;
}

const NONE: readonly CookieInput[] = [];

export function toCookieList(input: CookiesInput | undefined): readonly CookieInput[] {
  if (input === undefined || input === NONE) return NONE;
  const list: unknown = isPlainObject(input) ? Object.entries(input).map(([name, value]) => ({ name, value })) : input;
  if (!Array.isArray(list)) throw new TscrapyError(`Cookies must be an object or a list, not ${describeValue(input)}.`);
  return (list as Partial<CookieInput>[]).map((cookie) => {
    const { name, value } = cookie ?? {};
    if (typeof name === 'string' && ['string', 'number', 'boolean'].includes(typeof value)) {
      if (/[;=\r\n]/.test(name) || /[;\r\n]/.test(String(value))) {
        throw new TscrapyError(
          `The cookie ${describeValue(name)} holds a semicolon or a line break, or = in its name, and would become several. Escape it with encodeURIComponent.`,
        );
      }
      return { ...cookie, name, value: String(value) };
    }
    throw new TscrapyError(`The cookie ${describeValue(name)} needs a name and a value, not ${describeValue(value)}.`);
  });
}

export function parseCookieHeader(header: string): CookieInput[] {
  return header
    .split(';')
    .map(splitPair)
    .filter(({ name, value }) => name + value !== '');
}

/** Text with no `=` is a value that has no name. */
export function splitPair(pair: string): CookieInput {
  const equals = pair.indexOf('=');
  return { name: trimBlanks(pair.slice(0, Math.max(equals, 0))), value: trimBlanks(pair.slice(equals + 1)) };
}

export function formatCookieHeader(cookies: readonly CookieInput[]): string {
  return cookies.map(({ name, value }) => (name === '' ? value : `${name}=${value}`)).join('; ');
}
