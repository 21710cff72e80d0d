// Parses and resolves URLs. Most links of a site repeat on every page, so two caches avoid most calls of `new URL`: one
// maps an absolute URL to its `Address`, and the other maps a link as it is written to the `Address` it resolves to.
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { detach } from '../../base/text/detach.js';
import { encodeQuery } from '../encoding/encoding.js';
import { NON_ASCII } from '../encoding/percent.js';

/** An absolute URL, parsed into its parts. Equal URLs usually share one `Address`. */
export class Address {
  /** The complete, normalized URL. */
  readonly href: string;
  /** The scheme without its colon, such as `https`. */
  readonly scheme: string;
  readonly origin: string;
  readonly hostname: string;
  readonly pathname: string;
  /** Whether the URL contains a user name or a password. */
  readonly hasCredentials: boolean;
  /** @internal The address that caches `fingerprint` for all addresses that differ from it only in their fragment. */
  readonly page: Address;
  /** @internal The fingerprint of a plain GET of this URL, once it has been computed. */
  fingerprint: string | undefined;
  #bare: string | undefined;
  #folder: string | undefined;

  /** @internal Takes a parsed `URL`, or an existing address and a fragment to append to it. */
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

  /** Whether the scheme is `http` or `https`. */
  get isWeb(): boolean {
    return this.scheme === 'http' || this.scheme === 'https';
  }

  /** The URL without its credentials and fragment, which is what may be sent to a server. */
  get bare(): string {
    if (this.#bare === undefined) {
      const withoutCredentials = this.hasCredentials ? this.href.replace(/\/\/[^/]*@/, '//') : this.href;
      this.#bare = withoutCredentials.split('#', 1)[0]!;
    }
    return this.#bare;
  }

  /** @internal The origin and the path up to its last slash. */
  get folder(): string {
    this.#folder ??= this.origin + this.pathname.slice(0, this.pathname.lastIndexOf('/') + 1);
    return this.#folder;
  }
}

/** Returns the two common schemes as string literals, which V8 compares fastest. */
function schemeOf({ protocol }: URL): string {
  if (protocol === 'http:') return 'http';
  if (protocol === 'https:') return 'https';
  return protocol.slice(0, -1);
}

const CACHE_SIZE = 4000;
/** Longer URLs, such as `data:` URLs, are not cached, because they would take too much memory. */
const MAX_CACHED_LENGTH = 1000;
// The second argument of each cache picks the string to keep as the key. A substring of a page would keep the complete
// page in memory.
const addressCache = new LruCache<string, Address>(CACHE_SIZE, (_, { href }) => href);
/** Resolved links by their text. An entry is valid for every page in its `scope` (see `scopeOf`). */
const linkCache = new LruCache<string, { scope: string; address: Address }>(CACHE_SIZE, detach);
/** Splits a link into its start and a fragment, if both are ASCII and parsing would not change the fragment. */
const WITH_PLAIN_FRAGMENT = /^([!"$-~]*)(#[\w.~:/-]*)$/;
/** `localhost:8080/a` is a valid URL with the scheme `localhost`, but the user has surely left out the scheme. */
const HOST_AND_PORT = /^[\w.-]+:\d+(?:\/|$)/;
const SPACE = 0x20;

const cacheAddress = (address: Address): Address =>
  address.href.length > MAX_CACHED_LENGTH ? address : addressCache.set(address.href, address);

function parseAddress(reference: string, base?: string): Address | undefined {
  let url: URL;
  try {
    url = new URL(reference, base);
  } catch {
    return undefined;
  }
  return addressCache.get(url.href) ?? cacheAddress(new Address(url));
}

/** Returns the `Address` of an absolute URL. For anything else, it throws an error that says how to correct it. */
export function addressOf(url: string | URL | Address): Address {
  if (url instanceof Address) return url;
  const text: unknown = url instanceof URL ? url.href : url;
  if (typeof text !== 'string') throw new TscrapyError(`A URL must be a string, not ${describeValue(text)}.`);
  const address = addressCache.get(text) ?? parseAddress(text);
  if (address && (address.isWeb || !HOST_AND_PORT.test(text))) return address;
  const hasScheme = /^\s*[a-z][\w+.-]*:\/\//i.test(text);
  const hint = hasScheme
    ? 'its host or port is malformed'
    : 'it has no scheme. Start it with https://, or use response.follow() for a relative link';
  throw new TscrapyError(`${describeValue(redact(text))} is not a URL: ${hint}.`);
}

/** Resolves a link as a browser does on a page in `encoding`. Returns `undefined` if the link is not a valid URL. */
export function resolveAddress(link: string, base: Address, encoding = 'utf-8'): Address | undefined {
  const reference = encoding !== 'utf-8' && NON_ASCII.test(link) ? withEncodedQuery(link, encoding) : link;
  // A cached link is shared by the pages of one origin or folder. That is wrong for a base that has no origin, or whose
  // credentials its links inherit.
  if (!base.isWeb || base.hasCredentials) return parseAddress(reference, base.href);
  const cached = linkCache.get(reference);
  if (cached) {
    const isInScope = cached.scope === base.origin || cached.scope === '' || cached.scope === base.folder;
    if (isInScope) return cached.address;
  }
  const address = resolveUncached(reference, base);
  const scope = scopeOf(reference, base);
  if (address && scope !== undefined && address.href.length + reference.length <= MAX_CACHED_LENGTH) {
    linkCache.set(reference, { scope, address });
  }
  return address;
}

/**
 * Resolves a link that is not in `linkCache`. Links often differ only in their fragments. Such a link is resolved
 * without its fragment, which can use the cache, and then has the fragment appended.
 */
function resolveUncached(reference: string, base: Address): Address | undefined {
  // Versions of Node differ on whether a link keeps its page's empty query, so that case is left to `URL`.
  const match = base.bare.endsWith('?') ? null : WITH_PLAIN_FRAGMENT.exec(reference);
  if (match) {
    const [, start, fragment] = match;
    const page = start ? resolveAddress(start, base) : addressOf(base.bare);
    if (page?.isWeb) return cacheAddress(new Address(page, fragment));
  }
  return parseAddress(reference, base.href);
}

/**
 * Returns the part of the page's URL that the link depends on: the origin for `/a`, the folder for `a`, and an empty
 * string for an absolute link. Returns `undefined` for a link that depends on more, such as `?page=2`.
 */
function scopeOf(reference: string, base: Address): string | undefined {
  if (reference.startsWith('/')) return base.origin;
  if (/^https?:\/\//.test(reference)) return '';
  return /^[\w.~%-]+(?:[/?#]|$)/.test(reference) ? base.folder : undefined;
}

/** Percent-encodes the query of a link in the page's encoding, as browsers do. `URL` would always use UTF-8. */
function withEncodedQuery(link: string, encoding: string): string {
  // URL parsing drops trailing spaces, and tabs and line breaks anywhere. They must be removed first, or they would be
  // escaped.
  let end = link.length;
  while (link.charCodeAt(end - 1) <= SPACE) end--;
  const cleaned = link.slice(0, end).replace(/[\t\r\n]/g, '');
  return cleaned.replace(
    /^([^?#]*\?)([^#]*)/,
    (_, start: string, query: string) => start + encodeQuery(query, encoding),
  );
}

/** Replaces the password of a URL with `***`. The URL may be malformed. */
export function redact(url: string): string {
  return url.includes('@') ? url.replace(/^([^/]*\/\/[^/:]*:)[^/]*@/, '$1***@') : url;
}

/** Replaces the password of every URL in a text with `***`. */
export function redactAll(text: string): string {
  return text.includes('@') ? text.replace(/(:\/\/[^\s/:"\\]*:)[^\s/"\\]*@/g, '$1***@') : text;
}

/** Whether `hostname` is `domain` or one of its subdomains. Both must be in lower case. */
export function isInDomain(hostname: string, domain: string): boolean {
  return hostname === domain || (hostname.endsWith(domain) && hostname[hostname.length - domain.length - 1] === '.');
}

/** Returns the host name of a domain as users write it: in upper case or Unicode, with a port, or as a complete URL. */
export function hostnameOf(domain: string): string {
  let hostname: string | undefined;
  if (typeof domain === 'string') {
    const url = domain.includes('://') ? domain : `http://${domain.replace(/^\*?\./, '')}`;
    hostname = parseAddress(url)?.hostname;
  }
  if (!hostname) throw new TscrapyError(`${describeValue(domain)} is not a domain name.`);
  return hostname;
}
