import { BlockList, isIP } from 'node:net';
import { LruCache } from '../../base/lru-cache.js';

/** Loopback, private, link-local, shared, reserved and multicast addresses. */
export const PRIVATE_RANGES: readonly string[] = (
  '0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.168.0.0/16 ' +
  '198.18.0.0/15 224.0.0.0/3 ::/96 64:ff9b:1::/48 fc00::/7 fe80::/9 ff00::/8'
).split(' ');

/** A range such as `10.0.0.0/8`, or one address. Gives nothing for other text. */
export function parseRange(text: string): { network: string; bits: number } | undefined {
  const [, network = '', bits] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? [];
  const most = isIP(network) === 4 ? 32 : 128;
  return isIP(network) && Number(bits ?? most) <= most ? { network, bits: Number(bits ?? most) } : undefined;
}

/** A set of IP addresses. An IPv4 range also holds the IPv6 addresses that are mapped or translated to it. */
export class AddressRanges {
  private readonly list = new BlockList();
  private readonly verdicts = new LruCache<string, boolean>(1000);

  constructor(ranges: readonly string[]) {
    for (const { network, bits } of ranges.map((range) => parseRange(range)!)) {
      if (isIP(network) === 6) this.list.addSubnet(network, bits, 'ipv6');
      else {
        this.list.addSubnet(network, bits, 'ipv4');
        this.list.addSubnet(`64:ff9b::${network}`, 96 + bits, 'ipv6');
      }
    }
  }

  /** `false` for what is no IP address. */
  has(address: string): boolean {
    const known = this.verdicts.get(address);
    if (known !== undefined) return known;
    const version = isIP(address);
    // The list knows no zones, such as that of fe80::1%eth0.
    const held = version !== 0 && this.list.check(address.split('%')[0]!, version === 4 ? 'ipv4' : 'ipv6');
    return this.verdicts.set(address, held);
  }
}
