import type { LookupAddress } from 'node:dns';
import { isIP } from 'node:net';
import type { CrawlerContext } from '../../api/context.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { IgnoreRequest } from '../../http/errors.js';
import { withoutBrackets } from '../../http/proxy.js';
import type { Request } from '../../http/request.js';
import { AddressRanges } from '../../http/url/address-ranges.js';

const HOW_TO_ALLOW = 'Set meta.publicOnly to false for this request, or turn PRIVATE_ADDRESS_GUARD off';
const MAX_REMEMBERED_HOSTS = 1000;

/** The error for a connection that the `AddressGuard` has refused. */
export class PrivateAddress extends TscrapyError {
  readonly code = 'PRIVATE_ADDRESS';

  constructor(address: string) {
    super(`a page from a public address leads to the private address ${address}. ${HOW_TO_ALLOW}`);
  }
}

/**
 * Protects against server-side request forgery: a page on the internet must not lead the crawler to a private address.
 * Once a request has been answered from a public address, it gets `meta.publicOnly`, which every request that follows
 * from it inherits. A request with that mark is refused if its host is, or resolves to, a private address.
 *
 * `Exchange` calls `checkHost` before it sends a request, and `recordPeer` when the head of the response arrives.
 * `Dialer` connects only to `publicAddressesOf` a name. `PRIVATE_ADDRESS_RANGES` defines which addresses are private.
 */
export class AddressGuard {
  private readonly ranges: AddressRanges;
  /** Host names that have answered from a private address. */
  private readonly privateHostnames = new LruCache<string, true>(MAX_REMEMBERED_HOSTS);

  constructor({ settings, signals }: CrawlerContext) {
    this.ranges = new AddressRanges(settings.get('PRIVATE_ADDRESS_RANGES'));
    // Known private hosts are refused before the queue. Otherwise the duplicate filter would record the request, and a
    // private page's legitimate link to the same URL would be dropped as a duplicate.
    signals.connect('requestScheduled', ({ meta, address: { hostname } }) => {
      if (meta.publicOnly && (this.isPrivate(hostname) || this.privateHostnames.get(hostname))) {
        throw new IgnoreRequest(new PrivateAddress(hostname).message, { reason: 'private' });
      }
    });
  }

  /** Throws if the host is a private IP address or `localhost`, which is known without a DNS lookup. */
  checkHost(host: string): void {
    if (this.isPrivate(host)) throw new PrivateAddress(host);
  }

  /**
   * Sets `meta.publicOnly` if the request was answered from a public address. Otherwise remembers the host as private.
   * Behind a proxy the peer's address is unknown, so the URL's host decides.
   */
  recordPeer({ address: { hostname }, meta }: Request, peerAddress: string | undefined): void {
    if (!this.isPrivate(peerAddress ?? hostname)) meta.publicOnly = true;
    else if (!meta.publicOnly) this.privateHostnames.set(hostname, true);
  }

  /** Returns those of a name's addresses that are public. Throws if there is none. */
  publicAddressesOf(addresses: readonly LookupAddress[]): LookupAddress[] {
    const allowed = addresses.filter(({ address }) => !this.ranges.has(address));
    if (allowed.length === 0) throw new PrivateAddress(addresses[0]!.address);
    return allowed;
  }

  private isPrivate(host: string): boolean {
    if (host.endsWith('localhost') || host.endsWith('localhost.')) {
      return /(?:^|\.)localhost\.?$/.test(host) && this.ranges.has('127.0.0.1');
    }
    const unbracketed = host.startsWith('[') ? withoutBrackets(host) : host;
    // This runs for every link. The cheap test spares most host names the call of `isIP`.
    const mayBeIp = /\d$/.test(unbracketed) || unbracketed.includes(':');
    return mayBeIp && isIP(unbracketed) !== 0 && this.ranges.has(unbracketed);
  }
}
