import { createRequire } from 'node:module';
import type * as Tough from 'tough-cookie';
import type { Cookie, CookieInput } from './cookie.js';
import { addressOf } from './url.js';

/** A cookie that was set in a jar. One that has expired is a removal. */
export interface CookieChange {
  readonly jar: string;
  readonly cookie: Cookie;
}

/** Equal for changes to one cookie, of which the last counts. */
export const cookieKey = ({ jar, cookie }: CookieChange): string =>
  JSON.stringify([jar, cookie.domain, cookie.path, cookie.name]);

// tough-cookie carries the public suffix list, so it loads with the first cookie.
const require = createRequire(import.meta.url);
const tough = (): typeof Tough => require('tough-cookie') as typeof Tough;

const LATEST_DATE = 8.64e15;

/** A crawl's cookie jars: this worker's copy of those in the store. */
export class CookieJars {
  private readonly jars = new Map<string, CookieJar>();
  private changes: CookieChange[] = [];

  /** The jar that requests name with `meta.cookiejar`; with no name, the one that the others use. */
  jar(name: string | number = ''): CookieJar {
    const key = String(name);
    if (!this.jars.has(key)) this.jars.set(key, new CookieJar((cookie) => this.changes.push({ jar: key, cookie })));
    return this.jars.get(key)!;
  }

  names(): string[] {
    return [...this.jars.keys()];
  }

  /** @internal The changes since the last call, for the next commit. */
  takeChanges(): CookieChange[] {
    const { changes } = this;
    this.changes = [];
    return changes;
  }

  /** @internal Takes in changes that the store already has, but for cookies that have changed here since. */
  apply(changes: readonly CookieChange[]): void {
    const newer = new Set(changes.length > 0 ? this.changes.map(cookieKey) : []);
    for (const change of changes) if (!newer.has(cookieKey(change))) this.jar(change.jar).restore(change.cookie);
  }
}

/** The cookies of one session, kept by RFC 6265. */
export class CookieJar {
  private jar: Tough.CookieJar | undefined;

  /** @internal */
  constructor(private readonly onChange: (cookie: Cookie) => void) {}

  /** The cookies that a request for `url` carries, in the order that they are sent. */
  get(url: string): Cookie[] {
    return this.jar?.getCookiesSync(url, { sort: true }).map(fromTough) ?? [];
  }

  getAll(): Cookie[] {
    let all: Tough.Cookie[] = [];
    this.jar?.store.getAllCookies((_, cookies = []) => (all = cookies));
    return all.map(fromTough).filter(({ expires }) => expires === null || expires > Date.now());
  }

  /** Takes a Set-Cookie value or a cookie from `url`. Gives `false` for one that a browser would refuse. */
  set(cookie: string | CookieInput, url: string): boolean {
    const parsed = typeof cookie === 'string' ? tough().Cookie.parse(cookie, { loose: true }) : toTough(cookie);
    if (!parsed) return false;
    mend(parsed, addressOf(url).hostname);
    const stored = this.opened().setCookieSync(parsed, url, { ignoreError: true });
    if (stored) this.onChange(fromTough(stored));
    return stored !== undefined;
  }

  clear(): void {
    for (const cookie of this.getAll()) this.onChange({ ...cookie, expires: 0 });
    this.jar = undefined;
  }

  /** @internal */
  restore(cookie: Cookie): void {
    const { expires, hostOnly, httpOnly } = cookie;
    const stored = Object.assign(toTough(cookie), {
      hostOnly,
      httpOnly,
      expires: expires === null ? 'Infinity' : new Date(expires),
    });
    // The memory store works at once and cannot fail.
    void this.opened().store.putCookie(stored);
  }

  private opened(): Tough.CookieJar {
    return (this.jar ??= new (tough().CookieJar)(undefined, { looseMode: true, allowSpecialUseDomain: true }));
  }
}

/** Brings a cookie to the form in which tough-cookie treats it as a browser does. */
function mend(cookie: Tough.Cookie, hostname: string): void {
  // Max-Age would count anew from every read.
  if (cookie.maxAge !== null) {
    const expires = Math.min(Math.max(Date.now() + Number(cookie.maxAge) * 1000, 0), LATEST_DATE);
    Object.assign(cookie, { maxAge: null, expires: new Date(Number(cookie.maxAge) > 0 ? expires : 0) });
  }
  // A host that is its own public suffix, such as `intranet` or an IP address, may name itself.
  if (cookie.domain === hostname && !/\.[a-z]/.test(hostname)) cookie.domain = null;
  try {
    cookie.path &&= decodeURI(cookie.path);
  } catch {
    // The request's path is compared undecoded in just this case too.
  }
}

function toTough({ name, value, domain, path = '/', secure = false }: CookieInput): Tough.Cookie {
  return new (tough().Cookie)({ key: name, value, domain: domain?.replace(/^\./, '') ?? null, path, secure });
}

function fromTough({ key, value, domain, path, secure, httpOnly, hostOnly, expires }: Tough.Cookie): Cookie {
  const place = { domain: domain ?? '', path: path ?? '/', hostOnly: hostOnly ?? false };
  return { name: key, value, ...place, secure, httpOnly, expires: expires instanceof Date ? expires.getTime() : null };
}
