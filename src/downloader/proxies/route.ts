import { hash } from 'node:crypto';
import { TscrapyError } from '../../base/errors/errors.js';
import { asClause } from '../../base/text/wording.js';
import { DownloadError } from '../../http/errors.js';
import { basicAuth } from '../../http/headers/headers.js';
import { parseProxy, type ProxyAddress } from '../../http/proxy.js';
import type { Request } from '../../http/request.js';

/** A proxy, with the credentials that one request shows it. */
export interface Route extends ProxyAddress {
  readonly authorization: string | undefined;
  /** The proxy is handed the request itself. Otherwise it only opens a tunnel. */
  readonly forwards: boolean;
}

/** A failure between the crawler and a proxy, before the site had the request. */
export class ProxyFailure extends TscrapyError {
  constructor(
    readonly code: 'PROXY_UNREACHABLE' | 'PROXY_AUTH' | 'PROXY_REFUSED',
    { label }: Route,
    problem: string,
    options?: ErrorOptions,
  ) {
    super(`the proxy ${label} ${problem}`, options);
  }
}

export const authFailure = (route: Route, detail: string): ProxyFailure =>
  new ProxyFailure('PROXY_AUTH', route, `${route.authorization ? 'refused the' : 'asks for'} credentials (${detail})`);

/** The way that `meta.proxy` asks for, if it is not the direct one. */
export function routeOf(request: Request): Route | undefined {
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
  const header = ownAuthorization(request, proxy);
  const authorization = proxy.user.length + proxy.password.length > 0 ? basicAuth(proxy.user, proxy.password) : header;
  return { ...proxy, authorization, forwards: address.scheme === 'http' && proxy.scheme.startsWith('http') };
}

/** A Proxy-Authorization header belongs to the first proxy that it met, though a retry or a redirect may take another. */
function ownAuthorization({ headers, meta }: Request, { label }: ProxyAddress): string | undefined {
  const header = headers.get('Proxy-Authorization');
  if (header === null) return undefined;
  const digest = hash('sha256', header).slice(0, 16);
  if (!meta.proxyAuthFor?.startsWith(digest)) meta.proxyAuthFor = `${digest} ${label}`;
  return meta.proxyAuthFor === `${digest} ${label}` ? header : undefined;
}
