import { domainToASCII } from 'node:url';
import { escapeBytes, NON_ASCII, unescapeBytes, utf8Bytes } from '../encoding/percent.js';

export interface CanonicalOptions {
  /** Keep the part after `#`. */
  keepFragments?: boolean;
  /** Keep query parameters that have no value. On by default. */
  keepBlankValues?: boolean;
}

const PARTS = /^([a-z][a-z\d+.-]*:)?(?:\/\/([^/?#]*)(?![^/?#]))?([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/is;
/** Most URLs: no query, and nothing that has another spelling. */
const PLAIN = /^(https?:\/\/[a-z\d.-]+(?::\d+)?\/[\w/.~-]*)(?:#|$)/;
const UNSAFE_IN_PATH = /[^\w:/?[\]@!$&'()*+,;=.~|%-]/g;
const UNSAFE_IN_FRAGMENT = /[^\w:/?#[\]@!$&'()*+,;=.~|%-]/g;

/** One spelling for URLs that mean the same, equal to Scrapy's: sorted query, uniform escapes, no fragment. */
export function canonicalizeUrl(url: string | URL, options: CanonicalOptions = {}): string {
  const plain = options.keepFragments ? null : PLAIN.exec(String(url));
  if (plain) return plain[1]!;
  const [, scheme = '', host, path = '', query = '', fragment] = PARTS.exec(
    String(url)
      .trim()
      .replace(/[\t\r\n]/g, ''),
  )!;
  const search = query && canonicalQuery(query, options.keepBlankValues ?? true);
  return (
    scheme.toLowerCase() +
    (host === undefined ? '' : `//${canonicalHost(host)}`) +
    canonicalPath(path) +
    (search && `?${search}`) +
    (options.keepFragments && fragment ? `#${escapeBytes(utf8Bytes(fragment), UNSAFE_IN_FRAGMENT)}` : '')
  );
}

function canonicalHost(host: string): string {
  const lower = host.toLowerCase().replace(/:$/, '');
  return NON_ASCII.test(lower) ? lower.replace(/[^@:]+/g, (part) => domainToASCII(part) || part) : lower;
}

function canonicalPath(path: string): string {
  const semicolon = path.indexOf(';', path.lastIndexOf('/') + 1);
  const [segments, parameters] = semicolon < 0 ? [path, ''] : [path.slice(0, semicolon), path.slice(semicolon + 1)];
  // An escaped slash or question mark means something else than a plain one, so those stay escaped.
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
