import { hash } from 'node:crypto';
import { TscrapyError } from '../../base/errors/errors.js';
import { asClause } from '../../base/text/wording.js';
import { DownloadError } from '../../http/errors.js';
import { basicAuth } from '../../http/headers/headers.js';
import { parseProxy, type ProxyAddress } from '../../http/proxy.js';
import type { Request } from '../../http/request.js';

// Decides how the HTTP handler uses a request's proxy, before each download. A plain HTTP request through an HTTP or
// HTTPS proxy is forwarded by that proxy, and every other request goes through a tunnel. A proxy's `label` is its URL
// without credentials. It names the proxy in messages, and identifies it in `meta`.

/** A proxy, together with the way in which one request uses it. */
export interface ProxyRoute extends ProxyAddress {
  /** The value of the Proxy-Authorization header, if there are credentials. */
  readonly authorization: string | undefined;
  /** True if the proxy receives the HTTP request itself. Otherwise it only opens a tunnel to the site. */
  readonly forwardsRequests: boolean;
}

/** A failure between the crawler and a proxy. The site has not received the request. */
export class ProxyFailure extends TscrapyError {
  constructor(
    readonly code: 'PROXY_UNREACHABLE' | 'PROXY_AUTH' | 'PROXY_REFUSED',
    { label }: ProxyRoute,
    problem: string,
    options?: ErrorOptions,
  ) {
    super(`the proxy ${label} ${problem}`, options);
  }
}

/** Returns the error for a proxy that has refused the credentials, or that needs some. */
export const proxyAuthFailure = (route: ProxyRoute, detail: string): ProxyFailure =>
  new ProxyFailure('PROXY_AUTH', route, `${route.authorization ? 'refused the' : 'asks for'} credentials (${detail})`);

/**
 * Returns the route that `meta.proxy` asks for, or `undefined` if the request uses no proxy. It also sets
 * `meta.proxyUsed` and may set `meta.proxyAuthFor`. It throws a `DownloadError` if the proxy's URL is invalid.
 */
export function proxyRouteOf(request: Request): ProxyRoute | undefined {
  const { meta, address } = request;
  if (meta.proxyUsed !== undefined) delete meta.proxyUsed;
  if (meta.proxy === undefined || meta.proxy === null || meta.proxy === '') return undefined;
  let proxy: ProxyAddress;
  try {
    proxy = parseProxy(meta.proxy, 'meta.proxy');
  } catch (cause) {
    throw new DownloadError(request, asClause(cause), { cause, code: 'BAD_PROXY' });
  }
  meta.proxyUsed = proxy.label;
  // Credentials in the proxy's URL take precedence. The header is bound to this proxy even then.
  const header = headerAuthorizationFor(request, proxy);
  const hasUrlCredentials = proxy.user.length + proxy.password.length > 0;
  const authorization = hasUrlCredentials ? basicAuth(proxy.user, proxy.password) : header;
  const forwardsRequests = address.scheme === 'http' && proxy.scheme.startsWith('http');
  return { ...proxy, authorization, forwardsRequests };
}

/**
 * Returns the request's own Proxy-Authorization header if it may be sent to this proxy. The header belongs to the first
 * proxy that it was used with, and a retry or a redirect may go through another. `meta.proxyAuthFor` records that proxy
 * with a digest of the header, so a new header is bound afresh.
 */
function headerAuthorizationFor({ headers, meta }: Request, { label }: ProxyAddress): string | undefined {
  const header = headers.get('Proxy-Authorization');
  if (header === null) return undefined;
  const digest = hash('sha256', header).slice(0, 16);
  if (!meta.proxyAuthFor?.startsWith(digest)) meta.proxyAuthFor = `${digest} ${label}`;
  return meta.proxyAuthFor === `${digest} ${label}` ? header : undefined;
}
