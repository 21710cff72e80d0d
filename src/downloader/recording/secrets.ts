// Finds the secrets in the requests and responses of a recording (`tscrapy check --record`), so that they can be left
// out of the saved responses. Secrets are recognized by the names of fields and headers, so one with an unusual name is
// missed.
import { parseCookieHeader } from '../../http/cookies/cookie.js';
import { escapeBytes, headerBytes, unescapeBytes } from '../../http/encoding/percent.js';
import type { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';

/** The text that replaces a secret. */
export const REDACTED = 'REDACTED';
const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
/**
 * The names of secret fields: a name that ends in a word such as `password` or `token`, as `user[password]` does, or
 * one of a few short names. A pagination token, such as `next_token`, is not a secret.
 */
const SECRET_NAME = String.raw`[\w.[\]%-]{0,40}?(?:pass(?:word|wd|phrase)?|pwd|secret|credentials?|(?:api|access|private|subscription)[_-]?key|(?<!(?:page|next|continuation)[_-]?)token|jwt|signature|session_?(?:id)?|sessid)(?:\]|%5D)?|sig|sid|auth|otp|refresh|appid`;
/** Each pattern captures the start of a secret field, and then its value. */
const SECRET_FIELDS = [
  // In a query or a URL-encoded form. Here `key` and a long `code` are secrets too.
  new RegExp(String.raw`((?:^|[?&;#])(?:${SECRET_NAME}|key|code(?==[\w.%-]{16}))=)([^&;#\s"'<>]*)`, 'gi'),
  // In JSON or a script.
  new RegExp(String.raw`("(?:${SECRET_NAME})"\s*:\s*")((?:[^"\\]|\\.)*)`, 'gi'),
  // In a multipart form.
  new RegExp(String.raw`(name="(?:${SECRET_NAME})"\r\n\r\n)([^\r]*)`, 'gi'),
  // In an HTML input or meta tag.
  new RegExp(String.raw`(name=["'](?:${SECRET_NAME})["'][^<>]{0,200}?\s(?:value|content)=["'])([^"'<>]*)`, 'gi'),
  // In an XML element.
  new RegExp(String.raw`(<(?:${SECRET_NAME})>)([^<]*)`, 'gi'),
];
const SECRET_HEADER =
  /cookie|auth(?:orization|entication|$|-)|(?<!(?:page|next|continuation)-)token|jwt|secret|session|[_-]key$|apikey|password/i;
/** A word or a number, as in `theme=default`, is not a secret unless the cookie's name suggests one. */
const PLAIN_COOKIE = /^(?:[a-z]{1,13}|\d+)$/i;
/** A shorter value, such as that of `lang=en`, is too likely to occur in a page by chance. */
const MIN_SECRET_LENGTH = 6;

/** Whether a header of this name carries cookies or credentials. */
export const isSecretHeader = (name: string): boolean => SECRET_HEADER.test(name);

/** Replaces the values of the fields whose names suggest a secret. */
export const redactSecretFields = (text: string): string =>
  SECRET_FIELDS.reduce((rest, field) => rest.replace(field, `$1${REDACTED}`), text);

/** Collects the cookies and credentials that a recording sees, so that `scrub` can remove them wherever they recur. */
export class Secrets {
  private readonly values = new Set<string>();

  collectFromRequest({ url, headers, body }: Request): void {
    this.add(unescapeBytes(new URL(url).password));
    this.collectFromHeaders(headers);
    this.collectFromFields(url);
    this.collectFromFields(body?.toString('latin1') ?? '');
  }

  collectFromHeaders(headers: Headers): void {
    for (const [name, values] of headers) {
      for (const value of values) {
        if (!isSecretHeader(name)) this.collectFromFields(value);
        else if (/^cookie$/i.test(name)) this.collectFromCookies(value);
        else if (/^set-cookie$/i.test(name)) this.collectFromCookies(value.split(';')[0]!);
        else this.collectFromCredentials(value);
      }
    }
  }

  /** Collects the values of the secret fields in a query, a form, JSON or markup. */
  collectFromFields(text: string): void {
    for (const field of SECRET_FIELDS) {
      for (const [, , value = ''] of text.matchAll(field)) this.add(value, unescapeBytes(value.replaceAll('+', ' ')));
    }
  }

  /**
   * Replaces every collected secret in `text`, which is a Latin-1 string of bytes. A number is replaced by nines, so
   * that JSON stays valid.
   */
  scrub(text: string): string {
    const longestFirst = [...this.values].sort((a, b) => b.length - a.length);
    return longestFirst.reduce(
      (rest, value) => rest.replaceAll(value, /^\d+$/.test(value) ? '9'.repeat(value.length) : REDACTED),
      text,
    );
  }

  private collectFromCookies(header: string): void {
    for (const { name, value } of parseCookieHeader(header)) {
      if (!PLAIN_COOKIE.test(value) || /sess|sid|auth|token|secret/i.test(name)) {
        this.add(value.replace(/^"|"$/g, ''), unescapeBytes(value));
      }
    }
  }

  private collectFromCredentials(header: string): void {
    const credentials = header.split(' ').at(-1)!;
    this.add(credentials);
    if (/^basic /i.test(header)) {
      const userAndPassword = Buffer.from(credentials, 'base64').toString('latin1');
      const password = userAndPassword.replace(/^[^:]*:/, '');
      this.add(password);
    }
  }

  /** Adds each value in all the encodings in which a site may echo it: in a link, a form, markup or JSON. */
  private add(...values: string[]): void {
    for (const value of values.filter(({ length }) => length >= MIN_SECRET_LENGTH)) {
      const bytes = headerBytes(value);
      const inUrl = escapeBytes(bytes, /[^\w.~-]/g);
      const inHtml = bytes.replace(/[&<>"]/g, (found) => ENTITIES[found]!);
      const inJson = JSON.stringify(bytes).slice(1, -1);
      for (const form of [bytes, inUrl, inUrl.replaceAll('%20', '+'), inHtml, inJson, inJson.replaceAll('/', '\\/')]) {
        this.values.add(form);
      }
    }
  }
}
