import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { detach } from '../../base/text/detach.js';
import { encodeQuery } from '../encoding/encoding.js';
import { NON_ASCII } from '../encoding/percent.js';

/** An absolute URL in its parts. Most links of a site repeat on every page, so equal URLs share one of these. */
export class Address {
  readonly href: string;
  /** Without the colon. */
  readonly scheme: string;
  readonly origin: string;
  readonly hostname: string;
  readonly pathname: string;
  readonly hasCredentials: boolean;
  /** @internal The address that keeps `fingerprint` for all that differ from it only in their fragments. */
  readonly page: Address;
  /** @internal The fingerprint of a plain GET, once it is known. */
  fingerprint: string | undefined;
  #bare: string | undefined;
  #folder: string | undefined;

  /** @internal */
  constructor(parts: URL | Address, fragment = '') {
    const isParsed = parts instanceof URL;
    this.href = fragment ? detach(parts.href + fragment) : parts.href;
    this.scheme = isParsed ? schemeOf(parts) : parts.scheme;
    this.origin = parts.origin;
    this.hostname = parts.hostname;
    this.pathname = parts.pathname;
    this.hasCredentials = isParsed ? parts.username !== '' || parts.password !== '' : parts.hasCredentials;
    this.page = isParsed ? this : parts;
  }

  get isWeb(): boolean {
    return this.scheme === 'http' || this.scheme === 'https';
  }

  /** Without credentials and fragment: what a server may be told. */
  get bare(): string {
    return (this.#bare ??= (this.hasCredentials ? this.href.replace(/\/\/[^/]*@/, '//') : this.href).split('#', 1)[0]!);
  }

  /** @internal The origin and the path up to its last slash. */
  get folder(): string {
    return (this.#folder ??= this.origin + this.pathname.slice(0, this.pathname.lastIndexOf('/') + 1));
  }
}

/** The usual ones as literals, which compare fastest. */
const schemeOf = ({ protocol }: URL): string =>
  protocol === 'http:' ? 'http' : protocol === 'https:' ? 'https' : protocol.slice(0, -1);

const CACHED = 4000;
/** Longer URLs, such as `data:` ones, would let the caches hold too much memory. */
const LONGEST_CACHED = 1000;
const addresses = new LruCache<string, Address>(CACHED, (_, { href }) => href);
/** Links as they are written. Each leads there from any page in its `scope`: an origin, a folder, or '' for all. */
const links = new LruCache<string, { scope: string; address: Address }>(CACHED, detach);
/** A link that ends in a fragment which parsing would leave as it is. */
const WITH_PLAIN_FRAGMENT = /^([!"$-~]*)(#[\w.~:/-]*)$/;

const remember = (address: Address): Address =>
  address.href.length > LONGEST_CACHED ? address : addresses.set(address.href, address);

function parse(reference: string, base?: string): Address | undefined {
  let url: URL;
  try {
    url = new URL(reference, base);
  } catch {
    return undefined;
  }
  return addresses.get(url.href) ?? remember(new Address(url));
}

/** Throws an error that says how to mend anything but an absolute URL. */
export function addressOf(url: string | URL | Address): Address {
  if (url instanceof Address) return url;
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
  if (!base.isWeb || base.hasCredentials) return parse(reference, base.href);
  const known = links.get(reference);
  if (known && (known.scope === base.origin || known.scope === '' || known.scope === base.folder)) return known.address;
  const address = resolveAnew(reference, base);
  const scope = scopeOf(reference, base);
  if (address && scope !== undefined && address.href.length + reference.length <= LONGEST_CACHED) {
    links.set(reference, { scope, address });
  }
  return address;
}

function resolveAnew(reference: string, base: Address): Address | undefined {
  // Versions of Node differ on whether a link keeps its page's empty query.
  const [, start, fragment] = (base.bare.endsWith('?') ? null : WITH_PLAIN_FRAGMENT.exec(reference)) ?? [];
  const page = start === undefined ? undefined : start ? resolveAddress(start, base) : addressOf(base.bare);
  return page?.isWeb ? remember(new Address(page, fragment)) : parse(reference, base.href);
}

/** Nothing for a link that depends on more of its page's URL, such as `?page=2`. */
function scopeOf(reference: string, base: Address): string | undefined {
  if (reference.startsWith('/')) return base.origin;
  if (/^https?:\/\//.test(reference)) return '';
  return /^[\w.~%-]+(?:[/?#]|$)/.test(reference) ? base.folder : undefined;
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

/** Hides the password of every URL in a text. */
export function redactAll(text: string): string {
  return text.includes('@') ? text.replace(/(:\/\/[^\s/:"\\]*:)[^\s/"\\]*@/g, '$1***@') : text;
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
