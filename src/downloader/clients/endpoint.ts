import { withoutBrackets } from '../../http/proxy.js';
import type { Request } from '../../http/request.js';
import type { ProxyRoute } from '../proxies/route.js';
import { authorityOf } from './request-head.js';

/** The site that a request needs a connection to, and the way there. */
export interface Endpoint {
  /** Requests whose endpoints have the same key may share a connection. */
  readonly key: string;
  /** The site's host name or IP address, without the brackets of an IPv6 address. */
  readonly host: string;
  readonly port: number;
  readonly usesTls: boolean;
  /** The name that the site's certificate must have. A request's own Host header changes it. */
  readonly serverName: string;
  readonly route: ProxyRoute | undefined;
  /** Whether the address guard refuses private addresses for this connection. */
  readonly publicOnly: boolean;
}

/**
 * Returns the endpoint of a request. These requests never share a connection:
 * - Those that use different proxies, or different credentials for one proxy.
 * - Those of different sessions, since a proxy's exit address belongs to the connection.
 * - One with `meta.publicOnly` and one without, which may have connected to a private address.
 */
export function endpointOf({ address, headers, meta }: Request, route: ProxyRoute | undefined): Endpoint {
  const { scheme, origin, hostname } = address;
  const usesTls = scheme === 'https';
  const host = hostname.startsWith('[') ? withoutBrackets(hostname) : hostname;
  const port = Number(authorityOf(address).slice(hostname.length + 1) || (usesTls ? 443 : 80));
  const hostHeader = usesTls ? headers.get('Host') : null;
  const serverName = hostHeader ? withoutBrackets(hostHeader.replace(/:\d*$/, '')) : host;
  const publicOnly = Boolean(meta.publicOnly);

  // One connection to a forwarding proxy carries requests for any site.
  let key = route?.forwardsRequests ? 'forwarded' : origin;
  if (hostHeader) key += ` as ${serverName}`;
  if (publicOnly) key += ' public';
  if (route) key += ` via ${route.label} ${route.authorization}`;
  if (meta.sessionUsed !== undefined) key += ` in ${meta.sessionUsed}`;
  return { key, host, port, usesTls, serverName, route, publicOnly };
}
