import { isIP } from 'node:net';
import { parseProxy, withoutBrackets } from '../../http/proxy.js';
import { AddressRanges, parseRange } from '../../http/url/address-ranges.js';
import { isInDomain } from '../../http/url/url.js';

/** Tests whether one entry of `no_proxy` applies to a host and port. */
type NoProxyRule = (host: string, port: string) => boolean;

/**
 * Reads `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy`. Each name is also read in upper case, if the
 * lower-case variable is unset or blank.
 */
export class ProxyEnvironment {
  private readonly proxyByProtocol = new Map<string, string>();
  private readonly noProxyRules: readonly NoProxyRule[];

  constructor(env: NodeJS.ProcessEnv) {
    const firstSetVariable = (...names: string[]): string | undefined =>
      names.flatMap((name) => [name, name.toUpperCase()]).find((name) => env[name]?.trim());
    for (const scheme of ['http', 'https']) {
      const name = firstSetVariable(`${scheme}_proxy`, 'all_proxy');
      if (name === undefined) continue;
      // An invalid URL must fail now, and not at the first request.
      parseProxy(env[name], `The variable ${name}`);
      this.proxyByProtocol.set(`${scheme}:`, env[name]!);
    }
    const entries = env[firstSetVariable('no_proxy') ?? 'no_proxy']?.toLowerCase().match(/[^\s,]+/g);
    this.noProxyRules = entries?.map(parseNoProxyEntry) ?? [];
  }

  get isEmpty(): boolean {
    return this.proxyByProtocol.size === 0;
  }

  /** Returns the proxy for a URL, or `undefined` if it is to be fetched directly. */
  proxyFor({ protocol, hostname, port }: URL): string | undefined {
    const host = withoutBrackets(hostname);
    const effectivePort = port || (protocol === 'https:' ? '443' : '80');
    return this.noProxyRules.some((matches) => matches(host, effectivePort))
      ? undefined
      : this.proxyByProtocol.get(protocol);
  }
}

/** Parses an entry of `no_proxy`: `*`, a range of IP addresses, or a domain or address with an optional port. */
function parseNoProxyEntry(entry: string): NoProxyRule {
  if (entry === '*') return () => true;
  if (parseRange(entry)) {
    const range = new AddressRanges([entry]);
    return (host) => range.has(host);
  }
  // The last group of an IPv6 address is not a port.
  const hostAndPort = isIP(entry) ? null : /^(.+):(\d+)$/.exec(entry);
  const [, name = entry, requiredPort] = hostAndPort ?? [];
  const domain = withoutBrackets(name).replace(/^\*?\./, '');
  return (host, port) => {
    if (requiredPort !== undefined && port !== requiredPort) return false;
    return isIP(host) ? host === domain : isInDomain(host, domain);
  };
}
