// The access checks of the service's HTTP server.
import { hash, timingSafeEqual } from 'node:crypto';
import { BlockList, isIP, isIPv6 } from 'node:net';
import { hostname as machineName } from 'node:os';
import type { HonoRequest, MiddlewareHandler } from 'hono';
import type { Settings } from '../../api/settings/settings.js';
import { describeValue } from '../../base/errors/errors.js';
import { ApiError } from './api-error.js';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

/** Lower-cases a host, and removes the brackets of an IPv6 address and the final dot of a name. */
const normalizeHost = (host: string): string => host.toLowerCase().replace(/^\[|\]$|\.$/g, '');

/** Whether only this machine can reach `host`, which is a name or an IP address. */
export function isLoopback(host: string): boolean {
  const name = normalizeHost(host);
  if (name === 'localhost') return true;
  return isIP(name) !== 0 && LOOPBACK.check(name, isIPv6(name) ? 'ipv6' : 'ipv4');
}

/** Whether callers on other machines can reach the service, directly or through a proxy. */
export const isExposed = (settings: Settings): boolean =>
  !isLoopback(settings.get('SERVER_HOST')) || settings.get('SERVER_ALLOWED_HOSTS').length > 0;

/**
 * Returns a middleware that keeps other web pages in a user's browser from calling the service as that user.
 * It checks the Host header against DNS rebinding, and the request's origin against cross-site request forgery.
 */
export function requireSameOrigin(settings: Settings): MiddlewareHandler {
  const listenHost = settings.get('SERVER_HOST');
  const listensOnNetwork = !isLoopback(listenHost);
  const allowedUrls = settings.get('SERVER_ALLOWED_HOSTS').flatMap((name) => URL.parse(`http://${name}`) ?? []);
  const ownNames = listensOnNetwork ? [listenHost, machineName()] : [];
  const knownNames = new Set([...allowedUrls.map(({ hostname }) => hostname), ...ownNames].map(normalizeHost));

  function isKnownHost(name: string): boolean {
    if (isLoopback(name) || knownNames.has(name)) return true;
    // A page can point a DNS name of its own at the service, but it cannot do that with an IP address.
    return listensOnNetwork && isIP(name) !== 0;
  }

  function isCrossOrigin(request: HonoRequest, hostUrl: URL): boolean {
    const origin = request.header('Origin');
    if (origin !== undefined) {
      const originHost = URL.parse(origin)?.host;
      return ![hostUrl, ...allowedUrls].some((url) => url.host === originHost);
    }
    // Browsers send no Origin with a plain GET, but they send Sec-Fetch-Site. Any site may link to the dashboard.
    const fetchSite = request.header('Sec-Fetch-Site');
    return (fetchSite === 'cross-site' || fetchSite === 'same-site') && request.path !== '/';
  }

  return async ({ req }, next) => {
    const host = req.header('Host') ?? '';
    const hostUrl = URL.parse(`http://${host}`);
    if (!hostUrl || !isKnownHost(normalizeHost(hostUrl.hostname))) {
      throw new ApiError(403, `The service is not known as ${describeValue(host)}. Add that to SERVER_ALLOWED_HOSTS.`);
    }
    if (isCrossOrigin(req, hostUrl)) {
      throw new ApiError(403, 'The service takes no requests from pages of another origin.');
    }
    await next();
  };
}

/** Returns a middleware that refuses each request whose Authorization header lacks `token`. */
export function requireToken(token: string): MiddlewareHandler {
  // `timingSafeEqual` needs inputs of equal length, so the hashes are compared.
  const digest = (text: string): Buffer => hash('sha256', text, 'buffer');
  return async (context, next) => {
    const givenToken = readToken(context.req.header('Authorization') ?? '');
    if (timingSafeEqual(digest(givenToken), digest(token))) return next();
    // This header makes a browser prompt for the token, and then send it with the dashboard's requests.
    context.header('WWW-Authenticate', 'Basic realm="tscrapy", charset="UTF-8"');
    throw new ApiError(401, 'The service needs its token, as a Bearer token or as the password of Basic.');
  };
}

/** Returns the Bearer token, or the password of Basic authentication, or its user name if there is no password. */
function readToken(authorization: string): string {
  const [, scheme = '', credentials = ''] = /^(bearer|basic) +(\S.*)$/i.exec(authorization) ?? [];
  if (scheme.toLowerCase() !== 'basic') return credentials;
  const [user = '', ...passwordParts] = Buffer.from(credentials, 'base64').toString().split(':');
  return passwordParts.join(':') || user;
}
