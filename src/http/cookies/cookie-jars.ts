import type * as Tough from 'tough-cookie';
import { addressOf, type Address } from '../url/url.js';
import type { Cookie, CookieInput } from './cookie.js';
import { sessionOfJar } from './session-jars.js';
import { parseSetCookie, loadToughCookie } from './set-cookie.js';

/** A place in the session pool keeps the jar of its session, and that of the last one for the requests in flight. */
const MAX_JARS_PER_PLACE = 2;

/** A record that a cookie was set in a jar. A change whose cookie has expired is a removal. */
export interface CookieChange {
  readonly jar: string;
  readonly cookie: Cookie;
}

/** Returns a key that is equal for all changes to the same cookie. Of those changes, the last one wins. */
export const cookieKey = ({ jar, cookie }: CookieChange): string =>
  JSON.stringify([jar, cookie.domain, cookie.path, cookie.name]);

/** The limit on the number of cookies that one jar keeps for one site. */
export interface CookieLimit {
  readonly maxCookies: number;
  /** Called when a site has too many cookies, just before its oldest cookie is removed. */
  onExceeded(site: string): void;
}

/**
 * The cookie jars of a crawl. Each worker has its own copy. The changes that a worker makes are saved with its next
 * commit (the step that saves a finished request's output) to the crawl store: memory, the job directory or Redis. They
 * reach the other workers from there.
 *
 * With `--workers`, the parent process (the supervisor) takes in each worker's changes with `applyFromWorker`, and uses
 * `watch` to relay them to the other workers.
 */
export class CookieJars {
  private readonly jars = new Map<string, CookieJar>();
  /** The jars of each place in the session pool, newest first. */
  private readonly sessionJars = new Map<number, { name: string; createdAt: number }[]>();
  /** The changes that have not been handed to a commit yet. */
  private changes: CookieChange[] = [];
  private watcher: ((changes: readonly CookieChange[], source?: object) => void) | undefined;

  /** @internal */
  constructor(private readonly limit?: CookieLimit) {}

  /** Returns the jar that requests select with `meta.cookiejar`. Without a name, it returns the default jar. */
  jar(name: string | number = ''): CookieJar {
    const key = String(name);
    let jar = this.jars.get(key);
    if (!jar) {
      jar = new CookieJar((cookie) => this.changes.push({ jar: key, cookie }), this.limit);
      this.jars.set(key, jar);
      this.removeSupersededJars(key);
    }
    return jar;
  }

  /** Returns the names of all jars. The default jar's name is the empty string. */
  names(): string[] {
    return [...this.jars.keys()];
  }

  /** @internal Returns and forgets the changes since the last call, so that the caller can commit them. */
  takeChanges(): CookieChange[] {
    const { changes } = this;
    this.changes = [];
    return changes;
  }

  /** @internal Applies changes from the crawl store, except to cookies that have uncommitted changes here. */
  apply(changes: readonly CookieChange[]): void {
    const changedLocally = new Set(changes.length > 0 ? this.changes.map(cookieKey) : []);
    this.restore(changes.filter((change) => !changedLocally.has(cookieKey(change))));
  }

  /** @internal Applies changes that the worker process `source` has made, and includes them in the next commit. */
  applyFromWorker(changes: readonly CookieChange[], source: object): void {
    this.changes.push(...changes);
    this.restore(changes, source);
  }

  /** @internal Sets the function that is called with every change that `apply` or `applyFromWorker` makes. */
  watch(watcher: CookieJars['watcher']): void {
    this.watcher = watcher;
  }

  /** @internal Returns the changes that would fill empty jars with the current cookies. */
  snapshot(): CookieChange[] {
    return [...this.jars].flatMap(([name, jar]) => jar.getAll().map((cookie) => ({ jar: name, cookie })));
  }

  /** If the new jar `name` is a session's, this forgets the jars of the sessions that were retired before. */
  private removeSupersededJars(name: string): void {
    const session = sessionOfJar(name);
    if (!session) return;
    const jars = [...(this.sessionJars.get(session.index) ?? []), { name, createdAt: session.createdAt }];
    jars.sort((a, b) => b.createdAt - a.createdAt);
    for (const superseded of jars.splice(MAX_JARS_PER_PLACE)) this.jars.delete(superseded.name);
    this.sessionJars.set(session.index, jars);
  }

  private restore(changes: readonly CookieChange[], source?: object): void {
    for (const { jar, cookie } of changes) this.jar(jar).restore(cookie);
    if (changes.length > 0) this.watcher?.(changes, source);
  }
}

/** The cookies of one jar. They are stored and sent by the rules of RFC 6265. */
export class CookieJar {
  /** Created with the first cookie, because tough-cookie is slow to load. */
  private jar: Tough.CookieJar | undefined;
  /** The cookies of each site by `cookieKey`, in the order in which they were last set. */
  private readonly cookiesBySite = new Map<string, Map<string, Cookie>>();

  /** @internal */
  constructor(
    private readonly onChange: (cookie: Cookie) => void,
    private readonly limit?: CookieLimit,
  ) {}

  /** Returns the cookies that a request for `url` carries, in the order in which they are sent. */
  get(url: string): Cookie[] {
    return this.jar?.getCookiesSync(toToughUrl(addressOf(url)), { sort: true }).map(fromTough) ?? [];
  }

  /** Returns every cookie that has not expired. */
  getAll(): Cookie[] {
    let all: Tough.Cookie[] = [];
    // The memory store calls back synchronously.
    this.jar?.store.getAllCookies((_, cookies = []) => {
      all = cookies;
    });
    return all.map(fromTough).filter(({ expires }) => expires === null || expires > Date.now());
  }

  /**
   * Stores a cookie, or a Set-Cookie value, as if `url` had sent it. Returns `false` if a browser would refuse it.
   * `serverTime` is the response's Date header in milliseconds, and an Expires attribute is read relative to it.
   */
  set(cookie: string | CookieInput, url: string, serverTime?: number): boolean {
    const parsed = typeof cookie === 'string' ? parseSetCookie(cookie, serverTime) : toTough(cookie);
    const address = addressOf(url);
    if (!parsed) return false;
    // tough-cookie refuses a Domain that is a public suffix. A host such as `intranet` or an IP address may still name
    // itself, so its cookie is stored as a host-only cookie.
    if (parsed.domain === address.hostname && registrableDomainOf(parsed.domain) === undefined) parsed.domain = null;
    const stored = this.toughJar().setCookieSync(parsed, toToughUrl(address), { ignoreError: true });
    if (!stored) return false;
    this.onChange(fromTough(stored));
    this.trackCookie(fromTough(stored));
    return true;
  }

  /** Removes every cookie. */
  clear(): void {
    for (const cookie of this.getAll()) this.onChange({ ...cookie, expires: 0 });
    this.jar = undefined;
    this.cookiesBySite.clear();
  }

  /** @internal Stores a cookie that a jar has already accepted, without reporting it as a change. */
  restore(cookie: Cookie): void {
    const { expires, hostOnly, httpOnly } = cookie;
    const stored = Object.assign(toTough(cookie), {
      hostOnly,
      httpOnly,
      expires: expires === null ? 'Infinity' : new Date(expires),
    });
    // The memory store works synchronously and cannot fail.
    void this.toughJar().store.putCookie(stored);
    this.trackCookie(cookie);
  }

  /**
   * Removes the cookie if it has expired. Otherwise counts it towards its site's limit, and evicts the site's oldest
   * cookie if the limit is exceeded. A site is a registrable domain, such as `example.co.uk`.
   */
  private trackCookie(cookie: Cookie): void {
    const site = registrableDomainOf(cookie.domain) ?? cookie.domain;
    const siteCookies = this.cookiesBySite.get(site) ?? new Map<string, Cookie>();
    const key = cookieKey({ jar: '', cookie });
    this.cookiesBySite.set(site, siteCookies);
    siteCookies.delete(key);
    if (cookie.expires !== null && cookie.expires <= Date.now()) {
      void this.toughJar().store.removeCookie(cookie.domain, cookie.path, cookie.name);
      return;
    }
    siteCookies.set(key, cookie);
    if (siteCookies.size <= (this.limit?.maxCookies ?? Infinity)) return;
    const oldest = siteCookies.values().next().value!;
    const removal = { ...oldest, expires: 0 };
    this.limit!.onExceeded(site);
    this.onChange(removal);
    this.trackCookie(removal);
  }

  private toughJar(): Tough.CookieJar {
    this.jar ??= new (loadToughCookie().CookieJar)(undefined, { looseMode: true, allowSpecialUseDomain: true });
    return this.jar;
  }
}

/** tough-cookie unescapes the path before it compares it, which browsers do not. Escaping `%` cancels that. */
const toToughUrl = ({ origin, pathname }: Address): string => origin + pathname.replaceAll('%', '%25');

/** Returns the registrable part of a domain, such as `example.co.uk`. An IP address or a public suffix has none. */
const registrableDomainOf = (domain: string): string | undefined =>
  /[a-z]/.test(domain)
    ? loadToughCookie().getPublicSuffix(domain, { allowSpecialUseDomain: true, ignoreError: true })
    : undefined;

function toTough({ name, value, domain, path = '/', secure = false }: CookieInput): Tough.Cookie {
  return new (loadToughCookie().Cookie)({ key: name, value, domain: domain?.replace(/^\./, '') ?? null, path, secure });
}

function fromTough({ key, value, domain, path, secure, httpOnly, hostOnly, expires }: Tough.Cookie): Cookie {
  const scope = { domain: domain ?? '', path: path ?? '/', hostOnly: hostOnly ?? false };
  return { name: key, value, ...scope, secure, httpOnly, expires: expires instanceof Date ? expires.getTime() : null };
}
