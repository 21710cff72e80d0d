import { describeValue, TscrapyError } from '../core/errors.js';
import { RecentCache } from '../core/recent-cache.js';
import { detach } from '../selectors/tree.js';
import { encodeQuery } from './encoding.js';
import { NON_ASCII } from './percent.js';

/** An absolute URL in its parts. Most links of a site repeat on every page, so equal URLs share one of these. */
export class Address {
  readonly href: string;
  /** Without the colon. */
  readonly scheme: string;
  readonly origin: string;
  readonly hostname: string;
  readonly pathname: string;
  readonly hasCredentials: boolean;
  /** The fingerprint of a plain GET, once it is known. */
  fingerprint: string | undefined;

  constructor(url: URL) {
    this.href = url.href;
    this.scheme = url.protocol.slice(0, -1);
    this.origin = url.origin;
    this.hostname = url.hostname;
    this.pathname = url.pathname;
    this.hasCredentials = url.username !== '' || url.password !== '';
  }

  get isWeb(): boolean {
    return this.scheme === 'http' || this.scheme === 'https';
  }

  /** Without credentials and fragment: what a server may be told. */
  get bare(): string {
    const href = this.hasCredentials ? this.href.replace(/\/\/[^/]*@/, '//') : this.href;
    const hash = href.indexOf('#');
    return hash < 0 ? href : href.slice(0, hash);
  }
}

const addresses = new RecentCache<string, Address>(2000);
/** Longer URLs, such as `data:` ones, would let the cache hold too much memory. */
const LONGEST_CACHED = 1000;

function remember(key: string, address: Address): Address {
  return key.length > LONGEST_CACHED ? address : addresses.set(detach(key), address);
}

function parse(reference: string, base?: string): Address | undefined {
  let url: URL;
  try {
    url = new URL(reference, base);
  } catch {
    return undefined;
  }
  return addresses.get(url.href) ?? remember(url.href, new Address(url));
}

/** Throws an error that says how to mend anything but an absolute URL. */
export function addressOf(url: string | URL): Address {
  const text: unknown = url instanceof URL ? url.href : url;
  if (typeof text !== 'string') throw new TscrapyError(`A URL must be a string, not ${describeValue(text)}.`);
  const address = addresses.get(text) ?? parse(text);
  // `localhost:8080/a` parses, with the scheme "localhost".
  if (address && (address.isWeb || !/^[\w.-]+:\d+(?:\/|$)/.test(text))) return address;
  const hint = /^\s*[a-z][\w+.-]*:\/\//i.test(text)
    ? 'its host or port is malformed'
    : 'it has no scheme. Start it with https://, or use response.follow() for a relative link';
  throw new TscrapyError(`${describeValue(redact(text))} is not a URL: ${hint}.`);
}

/** Resolves a link as a browser does on a page in `encoding`. Gives nothing for one that is no URL. */
export function resolveAddress(link: string, base: Address, encoding = 'utf-8'): Address | undefined {
  const reference = encoding !== 'utf-8' && NON_ASCII.test(link) ? withEncodedQuery(link, encoding) : link;
  const fromRoot = base.isWeb && !base.hasCredentials && /^\/(?![/\\\s])/.test(reference);
  if (!fromRoot) return addresses.get(reference) ?? parse(reference, base.href);
  const key = base.origin + reference;
  const known = addresses.get(key);
  if (known) return known;
  const address = parse(key);
  return address && remember(key, address);
}

function withEncodedQuery(link: string, encoding: string): string {
  // What URL parsing would drop must go before it is escaped.
  let end = link.length;
  while (link.charCodeAt(end - 1) <= 0x20) end--;
  const written = link.slice(0, end).replace(/[\t\r\n]/g, '');
  return written.replace(
    /^([^?#]*\?)([^#]*)/,
    (_, start: string, query: string) => start + encodeQuery(query, encoding),
  );
}

/** Hides the password of a URL that may be malformed. */
export function redact(url: string): string {
  return url.includes('@') ? url.replace(/^([^/]*\/\/[^/:]*:)[^/]*@/, '$1***@') : url;
}

/** Whether `hostname` is `domain` or lies under it. Both are in lower case. */
export function isWithin(hostname: string, domain: string): boolean {
  return hostname === domain || (hostname.endsWith(domain) && hostname[hostname.length - domain.length - 1] === '.');
}

/** The host name in a domain as users write it: perhaps in upper case or Unicode, with a port, or as a whole URL. */
export function hostnameOf(domain: string): string {
  const url =
    typeof domain === 'string' && (domain.includes('://') ? domain : `http://${domain.replace(/^\*?\./, '')}`);
  const hostname = url && parse(url)?.hostname;
  if (!hostname) throw new TscrapyError(`${describeValue(domain)} is not a domain name.`);
  return hostname;
}
