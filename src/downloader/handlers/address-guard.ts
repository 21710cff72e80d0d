import dns, { type LookupAddress } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import type { CrawlerContext } from '../../api/context.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { IgnoreRequest } from '../../http/errors.js';
import { withoutBrackets } from '../../http/proxy.js';
import type { Request } from '../../http/request.js';
import { AddressRanges } from '../../http/url/address-ranges.js';

const WAY_OUT = 'Set meta.publicOnly to false for this request, or turn PRIVATE_ADDRESS_GUARD off';

/** Why a connection was not made. */
export class PrivateAddress extends TscrapyError {
  readonly code = 'PRIVATE_ADDRESS';

  constructor(address: string) {
    super(`a page from a public address leads to the private address ${address}. ${WAY_OUT}`);
  }
}

/** Keeps the requests that follow from a public page, which carry `meta.publicOnly`, away from private addresses. */
export class AddressGuard {
  private readonly ranges: AddressRanges;
  /** Host names that have answered from a private address. */
  private readonly privateNames = new LruCache<string, true>(1000);

  constructor({ settings, signals }: CrawlerContext) {
    this.ranges = new AddressRanges(settings.get('PRIVATE_ADDRESS_RANGES'));
    // A request that was queued and then refused would keep a private page's own link out, as a duplicate.
    signals.connect('requestScheduled', ({ meta, address: { hostname } }) => {
      if (meta.publicOnly && (this.isPrivate(hostname) || this.privateNames.get(hostname))) {
        throw new IgnoreRequest(new PrivateAddress(hostname).message, { reason: 'private' });
      }
    });
  }

  /** Refuses a host that needs no lookup to be known as private. */
  check(host: string): void {
    if (this.isPrivate(host)) throw new PrivateAddress(host);
  }

  /** Marks a request that was answered from a public address. A proxy tells no address, so then the URL decides. */
  note({ address: { hostname }, meta }: Request, answeredFrom: string | undefined): void {
    if (!this.isPrivate(answeredFrom ?? hostname)) meta.publicOnly = true;
    else if (!meta.publicOnly) this.privateNames.set(hostname, true);
  }

  /** `lookup`, giving only public addresses. The connection is made to these, so a later answer changes nothing. */
  publicLookup(lookup: LookupFunction | undefined): LookupFunction {
    return (hostname, options, callback) =>
      (lookup ?? dns.lookup)(hostname, { ...options, all: true }, (error, found) => {
        if (error) return callback(error, []);
        const all = found as LookupAddress[];
        const allowed = all.filter(({ address }) => !this.ranges.has(address));
        if (allowed.length === 0) callback(new PrivateAddress(all[0]!.address), []);
        else if (options.all) callback(null, allowed);
        else callback(null, allowed[0]!.address, allowed[0]!.family);
      });
  }

  private isPrivate(host: string): boolean {
    if (host.endsWith('localhost') || host.endsWith('localhost.')) {
      return /(?:^|\.)localhost\.?$/.test(host) && this.ranges.has('127.0.0.1');
    }
    const bare = host.startsWith('[') ? withoutBrackets(host) : host;
    // Every link comes this way, and few names end in a digit or hold a colon.
    return (/\d$/.test(bare) || bare.includes(':')) && isIP(bare) !== 0 && this.ranges.has(bare);
  }
}
