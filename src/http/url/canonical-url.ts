import { domainToASCII } from 'node:url';
import { escapeBytes, NON_ASCII, unescapeBytes, utf8Bytes } from '../encoding/percent.js';

/** The options of `canonicalizeUrl`. */
export interface CanonicalOptions {
  /** Keep the part after `#`. */
  keepFragments?: boolean;
  /** Keep query parameters that have no value. On by default. */
  keepBlankValues?: boolean;
}

/** Splits any text into scheme, host, path, query and fragment. Unlike `URL`, it changes none of them. */
const URL_PARTS = /^([a-z][a-z\d+.-]*:)?(?:\/\/([^/?#]*)(?![^/?#]))?([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/is;
/** Matches most URLs: those with no query, and with no character that could be written in another way. */
const ALREADY_CANONICAL = /^(https?:\/\/[a-z\d.-]+(?::\d+)?\/[\w/.~-]*)(?:#|$)/;
const UNSAFE_IN_PATH = /[^\w:/?[\]@!$&'()*+,;=.~|%-]/g;
const UNSAFE_IN_FRAGMENT = /[^\w:/?#[\]@!$&'()*+,;=.~|%-]/g;

/**
 * Returns one spelling for all URLs that mean the same: with a sorted query, uniform escapes and no fragment. The
 * result equals that of Scrapy's `canonicalize_url`.
 *
 * @example
 * canonicalizeUrl('http://Example.com/a?b=2&a=1#top'); // 'http://example.com/a?a=1&b=2'
 */
export function canonicalizeUrl(url: string | URL, options: CanonicalOptions = {}): string {
  const plain = options.keepFragments ? null : ALREADY_CANONICAL.exec(String(url));
  if (plain) return plain[1]!;
  const cleaned = String(url)
    .trim()
    .replace(/[\t\r\n]/g, '');
  const [, scheme = '', host, path = '', query = '', fragment] = URL_PARTS.exec(cleaned)!;

  let canonical = scheme.toLowerCase();
  if (host !== undefined) canonical += `//${canonicalHost(host)}`;
  canonical += canonicalPath(path);
  const sortedQuery = query && canonicalQuery(query, options.keepBlankValues ?? true);
  if (sortedQuery) canonical += `?${sortedQuery}`;
  if (options.keepFragments && fragment) canonical += `#${escapeBytes(utf8Bytes(fragment), UNSAFE_IN_FRAGMENT)}`;
  return canonical;
}

function canonicalHost(host: string): string {
  const lower = host.toLowerCase().replace(/:$/, '');
  return NON_ASCII.test(lower) ? lower.replace(/[^@:]+/g, (part) => domainToASCII(part) || part) : lower;
}

function canonicalPath(path: string): string {
  // The parameters of the last segment, as in `/a;jsessionid=1`, are not unescaped.
  const semicolon = path.indexOf(';', path.lastIndexOf('/') + 1);
  const segments = semicolon < 0 ? path : path.slice(0, semicolon);
  const parameters = semicolon < 0 ? '' : path.slice(semicolon + 1);
  // `%2F` and `%3F` do not mean the same as `/` and `?`. They are escaped twice here, so that they stay escaped.
  const bytes = unescapeBytes(utf8Bytes(segments).replace(/%([23])f/gi, '%25$1F'));
  return escapeBytes((bytes || '/') + (parameters && `;${utf8Bytes(parameters)}`), UNSAFE_IN_PATH);
}

function canonicalQuery(query: string, keepBlankValues: boolean): string {
  const decode = (text: string): string => unescapeBytes(text.replaceAll('+', ' '));
  const encode = (bytes: string): string => escapeBytes(bytes, /[^\w.~ -]/g).replaceAll(' ', '+');
  const compare = (a: string, b: string): number => (a < b ? -1 : Number(a > b));
  return utf8Bytes(query)
    .split(/[&;]/)
    .filter(Boolean)
    .map((pair) => {
      const [name = '', ...value] = pair.split('=');
      return { name: decode(name), value: decode(value.join('=')) };
    })
    .filter(({ value }) => keepBlankValues || value !== '')
    .sort((a, b) => compare(a.name, b.name) || compare(a.value, b.value))
    .map(({ name, value }) => `${encode(name)}=${encode(value)}`)
    .join('&');
}
