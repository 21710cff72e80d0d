import { hash, timingSafeEqual } from 'node:crypto';
import { BlockList, isIP, isIPv6 } from 'node:net';
import { hostname as machineName } from 'node:os';
import type { MiddlewareHandler } from 'hono';
import type { Settings } from '../../api/settings/settings.js';
import { describeValue } from '../../base/errors/errors.js';
import { ApiError } from './api-error.js';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

const bare = (host: string): string => host.toLowerCase().replace(/^\[|\]$|\.$/g, '');

export function isLoopback(host: string): boolean {
  const name = bare(host);
  return name === 'localhost' || (isIP(name) !== 0 && LOOPBACK.check(name, isIPv6(name) ? 'ipv6' : 'ipv4'));
}

/** Whether callers on other machines can reach the service, directly or through a proxy. */
export const isExposed = (settings: Settings): boolean =>
  !isLoopback(settings.get('SERVER_HOST')) || settings.get('SERVER_ALLOWED_HOSTS').length > 0;

/** Keeps out the pages that a user's browser has open, which could else call the service in that user's name. */
export function sameOrigin(settings: Settings): MiddlewareHandler {
  const listening = settings.get('SERVER_HOST');
  const listed = settings.get('SERVER_ALLOWED_HOSTS').flatMap((name) => URL.parse(`http://${name}`) ?? []);
  const own = isLoopback(listening) ? [] : [listening, machineName()];
  const names = new Set([...listed.map(({ hostname }) => hostname), ...own].map(bare));
  // A page can point a name of its own at the service, but it cannot do so with an address.
  const isKnown = (name: string): boolean =>
    isLoopback(name) || names.has(name) || (own.length > 0 && isIP(name) !== 0);

  return async ({ req }, next) => {
    const [given = '', origin] = [req.header('Host'), req.header('Origin')];
    const host = URL.parse(`http://${given}`);
    if (!host || !isKnown(bare(host.hostname))) {
      throw new ApiError(403, `The service is not known as ${describeValue(given)}. Add that to SERVER_ALLOWED_HOSTS.`);
    }
    // Browsers send no Origin with a plain GET, but they say where it comes from.
    const foreign =
      origin === undefined
        ? /^(?:cross|same)-site$/.test(req.header('Sec-Fetch-Site') ?? '') && req.path !== '/'
        : ![host, ...listed].some((known) => known.host === URL.parse(origin)?.host);
    if (foreign) throw new ApiError(403, 'The service takes no requests from pages of another origin.');
    await next();
  };
}

/** Takes the token as a Bearer token, or as the password (or the lone user name) of Basic. */
export function requireToken(token: string): MiddlewareHandler {
  const digest = (text: string): Buffer => hash('sha256', text, 'buffer');
  return async (context, next) => {
    const [, scheme = '', value = ''] =
      /^(bearer|basic) +(\S.*)$/i.exec(context.req.header('Authorization') ?? '') ?? [];
    const [user = '', ...password] = Buffer.from(value, 'base64').toString().split(':');
    const given = scheme.toLowerCase() === 'basic' ? password.join(':') || user : value;
    if (timingSafeEqual(digest(given), digest(token))) return next();
    // With this a browser asks for the token, and then sends it for the dashboard.
    context.header('WWW-Authenticate', 'Basic realm="tscrapy", charset="UTF-8"');
    throw new ApiError(401, 'The service needs its token, as a Bearer token or as the password of Basic.');
  };
}
