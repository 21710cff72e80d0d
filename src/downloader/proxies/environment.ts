import { isIP } from 'node:net';
import { parseProxy, withoutBrackets } from '../../http/proxy.js';
import { AddressRanges, parseRange } from '../../http/url/address-ranges.js';
import { isWithin } from '../../http/url/url.js';

type Exemption = (host: string, port: string) => boolean;

/** The proxies that the usual variables name. Those in lower case win. */
export class ProxyEnvironment {
  private readonly proxies = new Map<string, string>();
  private readonly exemptions: readonly Exemption[];

  constructor(env: NodeJS.ProcessEnv) {
    const firstSet = (...names: string[]): string | undefined =>
      names.flatMap((name) => [name, name.toUpperCase()]).find((name) => env[name]?.trim());
    for (const scheme of ['http', 'https']) {
      const name = firstSet(`${scheme}_proxy`, 'all_proxy');
      if (name === undefined) continue;
      parseProxy(env[name], `The variable ${name}`);
      this.proxies.set(`${scheme}:`, env[name]!);
    }
    const entries = env[firstSet('no_proxy') ?? 'no_proxy']?.toLowerCase().match(/[^\s,]+/g);
    this.exemptions = entries?.map(exemption) ?? [];
  }

  get isEmpty(): boolean {
    return this.proxies.size === 0;
  }

  proxyFor({ protocol, hostname, port }: URL): string | undefined {
    const host = withoutBrackets(hostname);
    const realPort = port || (protocol === 'https:' ? '443' : '80');
    return this.exemptions.some((exempts) => exempts(host, realPort)) ? undefined : this.proxies.get(protocol);
  }
}

/** An entry of `no_proxy`: `*`, a domain or an address with any port, or a range of addresses. */
function exemption(entry: string): Exemption {
  if (entry === '*') return () => true;
  if (parseRange(entry)) {
    const range = new AddressRanges([entry]);
    return (host) => range.has(host);
  }
  const [, name = entry, onlyPort] = (!isIP(entry) && /^(.+):(\d+)$/.exec(entry)) || [];
  const domain = withoutBrackets(name).replace(/^\*?\./, '');
  return (host, port) => (onlyPort ?? port) === port && (isIP(host) ? host === domain : isWithin(host, domain));
}
