import type { CDPSession } from 'playwright-core';
import type { CookieJar } from '../../http/cookies/cookie-jars.js';
import { formatCookieHeader, type Cookie } from '../../http/cookies/cookie.js';
import { utf8Bytes } from '../../http/encoding/percent.js';

type Cookies = Map<string, Cookie>;

/**
 * Keeps `document.cookie` and a jar alike. The jar alone decides what is sent. Only changes cross, so a page never
 * puts back a value that another request has replaced meanwhile.
 */
export class CookieBridge {
  /** The URLs of the page's documents, whose cookies are all that its scripts can see. */
  private readonly documents = new Set<string>();
  /** What the jar and the browser had at the last look. They differ where the browser refuses a cookie. */
  private inJar: Cookies = new Map();
  private inBrowser: Cookies = new Map();
  private turn: Promise<void> = Promise.resolve();

  constructor(
    private readonly jar: CookieJar,
    private readonly session: CDPSession,
  ) {}

  /** Passes what scripts have changed to the jar, and then what the jar has changed to the browser. */
  sync(newDocument?: string): Promise<void> {
    if (newDocument !== undefined) this.documents.add(newDocument);
    const both = (): Promise<void> => this.toJar().then(() => this.toBrowser());
    return (this.turn = this.turn.then(both, both));
  }

  private async toJar(): Promise<void> {
    const now = await this.read();
    for (const cookie of changes(this.inBrowser, now)) this.jar.set(setCookieLine(cookie), urlOf(cookie));
    this.inBrowser = now;
  }

  private async toBrowser(): Promise<void> {
    const now = byKey([...this.documents].flatMap((url) => this.jar.get(url)));
    const changed = changes(this.inJar, now).filter((cookie) => !isSame(cookie, this.inBrowser.get(keyOf(cookie))));
    this.inJar = now;
    if (changed.length === 0) return;
    // One that the browser refuses stays in the jar, and is still sent.
    await Promise.allSettled(changed.map((cookie) => this.write(cookie)));
    const written = await this.read();
    for (const key of changed.map(keyOf)) {
      if (written.has(key)) this.inBrowser.set(key, written.get(key)!);
      else this.inBrowser.delete(key);
    }
  }

  private async read(): Promise<Cookies> {
    const { cookies } = await this.session.send('Network.getAllCookies');
    return byKey(
      cookies.map(({ name, value, domain, path, secure, httpOnly, session, expires }) => ({
        ...{ name: utf8Bytes(name), value: utf8Bytes(value), path, secure, httpOnly },
        domain: domain.replace(/^\./, ''),
        hostOnly: !domain.startsWith('.'),
        expires: session ? null : expires * 1000,
      })),
    );
  }

  private write({ name, value, domain, hostOnly, path, secure, httpOnly, expires }: Cookie): Promise<unknown> {
    const which = { name: asText(name), domain: hostOnly ? domain : `.${domain}`, path: encodeURI(path) };
    if (expires === 0) return this.session.send('Network.deleteCookies', which);
    const rest = { value: asText(value), secure, httpOnly, expires: expires === null ? undefined : expires / 1000 };
    return this.session.send('Network.setCookie', { ...which, ...rest });
  }
}

const keyOf = ({ domain, path, name }: Cookie): string => JSON.stringify([domain, path, name]);
const byKey = (cookies: Cookie[]): Cookies => new Map(cookies.map((cookie) => [keyOf(cookie), cookie]));
const isSame = (one: Cookie, other?: Cookie): boolean => one.value === other?.value && one.expires === other.expires;
const urlOf = ({ domain, path }: Cookie): string => `https://${domain}${path}`;

/** The jar holds the bytes of a header as Latin-1, and scripts see them as UTF-8. */
const asText = (bytes: string): string =>
  /[\u0100-\uffff]/.test(bytes) ? bytes : Buffer.from(bytes, 'latin1').toString();

/** A cookie that is gone comes as one that has expired. */
function changes(before: Cookies, now: Cookies): Cookie[] {
  const gone = [...before].flatMap(([key, cookie]) => (now.has(key) ? [] : { ...cookie, expires: 0 }));
  return [...gone, ...[...now].flatMap(([key, cookie]) => (isSame(cookie, before.get(key)) ? [] : cookie))];
}

function setCookieLine(cookie: Cookie): string {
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
