import { BlockList, isIP } from 'node:net';
import { LruCache } from '../../base/lru-cache.js';

/** Loopback, private, link-local, shared, reserved and multicast addresses. */
export const PRIVATE_RANGES: readonly string[] = (
  '0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.168.0.0/16 ' +
  '198.18.0.0/15 224.0.0.0/3 ::/96 64:ff9b:1::/48 fc00::/7 fe80::/9 ff00::/8'
).split(' ');

/** NAT64 translates an IPv4 address to this 96-bit IPv6 prefix, followed by the address. */
const NAT64_PREFIX = '64:ff9b::';
const NAT64_PREFIX_BITS = 96;
const CACHE_SIZE = 1000;

/** Parses a range such as `10.0.0.0/8`, or a single IP address. Returns `undefined` for any other text. */
export function parseRange(text: string): { network: string; bits: number } | undefined {
  const [, network = '', prefixLength] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? [];
  const version = isIP(network);
  if (version === 0) return undefined;
  const maxBits = version === 4 ? 32 : 128;
  const bits = Number(prefixLength ?? maxBits);
  return bits <= maxBits ? { network, bits } : undefined;
}

/** A set of IP addresses. An IPv4 range also contains the IPv6 addresses that are mapped or translated to it. */
export class AddressRanges {
  private readonly list = new BlockList();
  private readonly cache = new LruCache<string, boolean>(CACHE_SIZE);

  constructor(ranges: readonly string[]) {
    for (const { network, bits } of ranges.map((range) => parseRange(range)!)) {
      if (isIP(network) === 6) {
        this.list.addSubnet(network, bits, 'ipv6');
      } else {
        this.list.addSubnet(network, bits, 'ipv4');
        this.list.addSubnet(NAT64_PREFIX + network, NAT64_PREFIX_BITS + bits, 'ipv6');
      }
    }
  }

  /** Whether `address` is in one of the ranges. Text that is not an IP address never is. */
  has(address: string): boolean {
    const cached = this.cache.get(address);
    if (cached !== undefined) return cached;
    const version = isIP(address);
    // `BlockList` does not understand a zone, such as the `%eth0` of `fe80::1%eth0`.
    const isInRanges = version !== 0 && this.list.check(address.split('%')[0]!, version === 4 ? 'ipv4' : 'ipv6');
    return this.cache.set(address, isInRanges);
  }
}
