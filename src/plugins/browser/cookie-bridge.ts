import type { CDPSession } from 'playwright-core';
import { Mutex } from '../../base/async/mutex.js';
import type { CookieJar } from '../../http/cookies/cookie-jars.js';
import { formatCookieHeader, type Cookie } from '../../http/cookies/cookie.js';
import { utf8Bytes } from '../../http/encoding/percent.js';

/** Cookies by their domain, path and name. */
type CookieMap = Map<string, Cookie>;

/**
 * Keeps the browser's cookies, which a page's scripts see as `document.cookie`, in step with the crawl's cookie jar.
 * Only the jar decides which cookies are sent with a request.
 *
 * Each side is compared with a snapshot from the last sync, and only the changes are copied. So a page never restores
 * an old value that another request has replaced in the jar meanwhile.
 *
 * `RequestInterceptor` has one for each rendered page, and calls `sync` before it downloads one of the page's requests
 * and before it hands a document or new cookies to the browser.
 */
export class CookieBridge {
  /** The URLs of the page and its frames. Scripts can see only the cookies of these URLs. */
  private readonly documentUrls = new Set<string>();
  /** The snapshots of both sides. They differ where the browser has refused a cookie. */
  private jarSnapshot: CookieMap = new Map();
  private browserSnapshot: CookieMap = new Map();
  private readonly mutex = new Mutex();

  constructor(
    private readonly jar: CookieJar,
    private readonly session: CDPSession,
  ) {}

  /**
   * Copies the scripts' changes to the jar, and then the jar's changes to the browser. `newDocumentUrl` is that of a
   * page or a frame that is about to load. Calls run one at a time, and a failed call does not stop later ones.
   */
  sync(newDocumentUrl?: string): Promise<void> {
    if (newDocumentUrl !== undefined) this.documentUrls.add(newDocumentUrl);
    return this.mutex.run(async () => {
      await this.copyChangesToJar();
      await this.copyChangesToBrowser();
    });
  }

  private async copyChangesToJar(): Promise<void> {
    const now = await this.readBrowserCookies();
    for (const cookie of findChanges(this.browserSnapshot, now)) this.jar.set(formatSetCookie(cookie), urlOf(cookie));
    this.browserSnapshot = now;
  }

  private async copyChangesToBrowser(): Promise<void> {
    const now = toCookieMap([...this.documentUrls].flatMap((url) => this.jar.get(url)));
    const changed = findChanges(this.jarSnapshot, now).filter(
      (cookie) => !isSame(cookie, this.browserSnapshot.get(keyOf(cookie))),
    );
    this.jarSnapshot = now;
    if (changed.length === 0) return;
    // A cookie that the browser refuses stays in the jar, and is still sent with requests.
    await Promise.allSettled(changed.map((cookie) => this.writeBrowserCookie(cookie)));
    // The snapshot is updated only for the cookies just written, so the next sync still sees what scripts changed
    // meanwhile.
    const written = await this.readBrowserCookies();
    for (const key of changed.map(keyOf)) {
      if (written.has(key)) this.browserSnapshot.set(key, written.get(key)!);
      else this.browserSnapshot.delete(key);
    }
  }

  private async readBrowserCookies(): Promise<CookieMap> {
    const { cookies } = await this.session.send('Network.getAllCookies');
    return toCookieMap(
      cookies.map(({ name, value, domain, path, secure, httpOnly, session, expires }) => ({
        name: utf8Bytes(name),
        value: utf8Bytes(value),
        path,
        secure,
        httpOnly,
        domain: domain.replace(/^\./, ''),
        hostOnly: !domain.startsWith('.'),
        expires: session ? null : expires * 1000,
      })),
    );
  }

  /** Sets a cookie in the browser, or deletes it if its `expires` is 0. */
  private writeBrowserCookie({
    name,
    value,
    domain,
    hostOnly,
    path,
    secure,
    httpOnly,
    expires,
  }: Cookie): Promise<unknown> {
    const identity = { name: latin1ToUtf8(name), domain: hostOnly ? domain : `.${domain}`, path: encodeURI(path) };
    if (expires === 0) return this.session.send('Network.deleteCookies', identity);
    const attributes = {
      value: latin1ToUtf8(value),
      secure,
      httpOnly,
      expires: expires === null ? undefined : expires / 1000,
    };
    return this.session.send('Network.setCookie', { ...identity, ...attributes });
  }
}

const keyOf = ({ domain, path, name }: Cookie): string => JSON.stringify([domain, path, name]);
const toCookieMap = (cookies: Cookie[]): CookieMap => new Map(cookies.map((cookie) => [keyOf(cookie), cookie]));
const isSame = (one: Cookie, other?: Cookie): boolean => one.value === other?.value && one.expires === other.expires;
const urlOf = ({ domain, path }: Cookie): string => `https://${domain}${path}`;

/**
 * Converts a name or a value from the jar, which stores a header's bytes as Latin-1, to the UTF-8 text that scripts
 * see. A string with characters beyond Latin-1 is text already.
 */
const latin1ToUtf8 = (bytes: string): string =>
  /[\u0100-\uffff]/.test(bytes) ? bytes : Buffer.from(bytes, 'latin1').toString();

/** Returns the cookies that were added, changed or removed. A removed cookie is returned with `expires` set to 0. */
function findChanges(before: CookieMap, now: CookieMap): Cookie[] {
  const removed = [...before].flatMap(([key, cookie]) => (now.has(key) ? [] : { ...cookie, expires: 0 }));
  const addedOrChanged = [...now].flatMap(([key, cookie]) => (isSame(cookie, before.get(key)) ? [] : cookie));
  return [...removed, ...addedOrChanged];
}

/** Returns the value of a Set-Cookie header that sets this cookie. */
function formatSetCookie(cookie: Cookie): string {
  const { domain, hostOnly, path, secure, httpOnly, expires } = cookie;
  const attributes = [
    `Path=${path}`,
    !hostOnly && `Domain=${domain}`,
    secure && 'Secure',
    httpOnly && 'HttpOnly',
    expires !== null && `Expires=${new Date(expires).toUTCString()}`,
  ];
  return [formatCookieHeader([cookie]), ...attributes.filter(Boolean)].join('; ');
}
