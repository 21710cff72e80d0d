import type * as Tough from 'tough-cookie';
import { addressOf, type Address } from '../url/url.js';
import type { Cookie, CookieInput } from './cookie.js';
import { parseSetCookie, tough } from './set-cookie.js';

/** A cookie that was set in a jar. One that has expired is a removal. */
export interface CookieChange {
  readonly jar: string;
  readonly cookie: Cookie;
}

/** Equal for changes to one cookie, of which the last counts. */
export const cookieKey = ({ jar, cookie }: CookieChange): string =>
  JSON.stringify([jar, cookie.domain, cookie.path, cookie.name]);

/** Hears that a site has more cookies than `most`. */
export interface CookieLimit {
  readonly most: number;
  exceeded(site: string): void;
}

/** A crawl's cookie jars: this worker's copy of those in the store. */
export class CookieJars {
  private readonly jars = new Map<string, CookieJar>();
  private changes: CookieChange[] = [];
  private watcher: ((changes: readonly CookieChange[], source?: object) => void) | undefined;

  /** @internal */
  constructor(private readonly limit?: CookieLimit) {}

  /** The jar that requests name with `meta.cookiejar`; with no name, the one that the others use. */
  jar(name: string | number = ''): CookieJar {
    const key = String(name);
    if (!this.jars.has(key)) {
      this.jars.set(key, new CookieJar((cookie) => this.changes.push({ jar: key, cookie }), this.limit));
    }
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
    this.restore(changes.filter((change) => !newer.has(cookieKey(change))));
  }

  /** @internal Takes in the changes of the worker `source`, for the next commit. */
  adopt(changes: readonly CookieChange[], source: object): void {
    this.changes.push(...changes);
    this.restore(changes, source);
  }

  /** @internal `watcher` hears of all that is applied or adopted. */
  watch(watcher: CookieJars['watcher']): void {
    this.watcher = watcher;
  }

  /** @internal The changes that make empty jars like these. */
  snapshot(): CookieChange[] {
    return [...this.jars].flatMap(([name, jar]) => jar.getAll().map((cookie) => ({ jar: name, cookie })));
  }

  private restore(changes: readonly CookieChange[], source?: object): void {
    for (const { jar, cookie } of changes) this.jar(jar).restore(cookie);
    if (changes.length > 0) this.watcher?.(changes, source);
  }
}

/** The cookies of one session, kept by RFC 6265. */
export class CookieJar {
  private jar: Tough.CookieJar | undefined;
  /** Each site's cookies, the one that was set longest ago first. */
  private readonly bySite = new Map<string, Map<string, Cookie>>();

  /** @internal */
  constructor(
    private readonly onChange: (cookie: Cookie) => void,
    private readonly limit?: CookieLimit,
  ) {}

  /** The cookies that a request for `url` carries, in the order that they are sent. */
  get(url: string): Cookie[] {
    return this.jar?.getCookiesSync(forTough(addressOf(url)), { sort: true }).map(fromTough) ?? [];
  }

  getAll(): Cookie[] {
    let all: Tough.Cookie[] = [];
    this.jar?.store.getAllCookies((_, cookies = []) => (all = cookies));
    return all.map(fromTough).filter(({ expires }) => expires === null || expires > Date.now());
  }

  /**
   * Takes a Set-Cookie value or a cookie from `url`. Gives `false` for one that a browser would refuse. Expires counts
   * from `serverTime`, the response's Date in milliseconds.
   */
  set(cookie: string | CookieInput, url: string, serverTime?: number): boolean {
    const parsed = typeof cookie === 'string' ? parseSetCookie(cookie, serverTime) : toTough(cookie);
    const address = addressOf(url);
    if (!parsed) return false;
    // A host that is its own public suffix, such as `intranet` or an IP address, may name itself.
    if (parsed.domain === address.hostname && siteOf(parsed.domain) === undefined) parsed.domain = null;
    const stored = this.opened().setCookieSync(parsed, forTough(address), { ignoreError: true });
    if (!stored) return false;
    this.onChange(fromTough(stored));
    this.count(fromTough(stored));
    return true;
  }

  clear(): void {
    for (const cookie of this.getAll()) this.onChange({ ...cookie, expires: 0 });
    this.jar = undefined;
    this.bySite.clear();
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
    this.count(cookie);
  }

  /** Keeps a site within the limit, and forgets a cookie that has been removed. */
  private count(cookie: Cookie): void {
    const site = siteOf(cookie.domain) ?? cookie.domain;
    const kept = this.bySite.get(site) ?? new Map<string, Cookie>();
    const key = cookieKey({ jar: '', cookie });
    this.bySite.set(site, kept);
    kept.delete(key);
    if (cookie.expires !== null && cookie.expires <= Date.now()) {
      return void this.opened().store.removeCookie(cookie.domain, cookie.path, cookie.name);
    }
    if (kept.set(key, cookie).size <= (this.limit?.most ?? Infinity)) return;
    const removal = { ...kept.values().next().value!, expires: 0 };
    this.limit!.exceeded(site);
    this.onChange(removal);
    this.count(removal);
  }

  private opened(): Tough.CookieJar {
    return (this.jar ??= new (tough().CookieJar)(undefined, { looseMode: true, allowSpecialUseDomain: true }));
  }
}

/** tough-cookie unescapes the path before it compares, which browsers do not. */
const forTough = ({ origin, pathname }: Address): string => origin + pathname.replaceAll('%', '%25');

/** The domain that can be registered, where there is one. */
const siteOf = (domain: string): string | undefined =>
  /[a-z]/.test(domain)
    ? tough().getPublicSuffix(domain, { allowSpecialUseDomain: true, ignoreError: true })
    : undefined;

function toTough({ name, value, domain, path = '/', secure = false }: CookieInput): Tough.Cookie {
  return new (tough().Cookie)({ key: name, value, domain: domain?.replace(/^\./, '') ?? null, path, secure });
}

function fromTough({ key, value, domain, path, secure, httpOnly, hostOnly, expires }: Tough.Cookie): Cookie {
  const place = { domain: domain ?? '', path: path ?? '/', hostOnly: hostOnly ?? false };
  return { name: key, value, ...place, secure, httpOnly, expires: expires instanceof Date ? expires.getTime() : null };
}
