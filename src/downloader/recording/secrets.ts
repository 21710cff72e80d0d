import { parseCookieHeader } from '../../http/cookies/cookie.js';
import { escapeBytes, headerBytes, unescapeBytes } from '../../http/encoding/percent.js';
import type { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';

export const BLANK = 'REDACTED';
const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
const NAME = String.raw`[\w.[\]%-]{0,40}?(?:pass(?:word|wd|phrase)?|pwd|secret|credentials?|(?:api|access|private|subscription)[_-]?key|(?<!(?:page|next|continuation)[_-]?)token|jwt|signature|session_?(?:id)?|sessid)(?:\]|%5D)?|sig|sid|auth|otp|refresh|appid`;
/** The start of a secret field, and its value: in a query or a form, JSON or a script, a multipart form, HTML and XML. */
const FIELDS = [
  new RegExp(String.raw`((?:^|[?&;#])(?:${NAME}|key|code(?==[\w.%-]{16}))=)([^&;#\s"'<>]*)`, 'gi'),
  new RegExp(String.raw`("(?:${NAME})"\s*:\s*")((?:[^"\\]|\\.)*)`, 'gi'),
  new RegExp(String.raw`(name="(?:${NAME})"\r\n\r\n)([^\r]*)`, 'gi'),
  new RegExp(String.raw`(name=["'](?:${NAME})["'][^<>]{0,200}?\s(?:value|content)=["'])([^"'<>]*)`, 'gi'),
  new RegExp(String.raw`(<(?:${NAME})>)([^<]*)`, 'gi'),
];
const SECRET_HEADER =
  /cookie|auth(?:orization|entication|$|-)|(?<!(?:page|next|continuation)-)token|jwt|secret|session|[_-]key$|apikey|password/i;
/** A word or a number, as in `theme=default`, is no secret unless the cookie's name says so. */
const PLAIN_COOKIE = /^(?:[a-z]{1,13}|\d+)$/i;
/** A shorter value, such as that of `lang=en`, is as likely to be part of a page by chance. */
const SHORTEST = 6;

export const isSecretHeader = (name: string): boolean => SECRET_HEADER.test(name);

/** Blanks the values of fields whose names say that they are secret. */
export const blankFields = (text: string): string =>
  FIELDS.reduce((rest, field) => rest.replace(field, `$1${BLANK}`), text);

/** The cookies and credentials that a recording has seen, so that none is left where a site has echoed it. */
export class Secrets {
  private readonly values = new Set<string>();

  noteRequest({ url, headers, body }: Request): void {
    this.add(unescapeBytes(new URL(url).password));
    this.noteHeaders(headers);
    this.noteFields(url);
    this.noteFields(body?.toString('latin1') ?? '');
  }

  noteHeaders(headers: Headers): void {
    for (const [name, values] of headers) {
      for (const value of values) {
        if (!isSecretHeader(name)) this.noteFields(value);
        else if (/^(?:set-)?cookie$/i.test(name)) this.noteCookies(/^set-/i.test(name) ? value.split(';')[0]! : value);
        else this.noteCredentials(value);
      }
    }
  }

  /** The fields of a query, a form or a JSON text. */
  noteFields(text: string): void {
    for (const field of FIELDS) {
      for (const [, , value = ''] of text.matchAll(field)) this.add(value, unescapeBytes(value.replaceAll('+', ' ')));
    }
  }

  /** Text is taken as bytes, one to a character. */
  scrub(text: string): string {
    const longestFirst = [...this.values].sort((a, b) => b.length - a.length);
    return longestFirst.reduce(
      (rest, value) => rest.replaceAll(value, /^\d+$/.test(value) ? '9'.repeat(value.length) : BLANK),
      text,
    );
  }

  private noteCookies(header: string): void {
    for (const { name, value } of parseCookieHeader(header)) {
      if (!PLAIN_COOKIE.test(value) || /sess|sid|auth|token|secret/i.test(name)) {
        this.add(value.replace(/^"|"$/g, ''), unescapeBytes(value));
      }
    }
  }

  private noteCredentials(header: string): void {
    const credentials = header.split(' ').at(-1)!;
    this.add(credentials);
    if (/^basic /i.test(header)) {
      this.add(
        Buffer.from(credentials, 'base64')
          .toString('latin1')
          .replace(/^[^:]*:/, ''),
      );
    }
  }

  private add(...values: string[]): void {
    for (const value of values.filter(({ length }) => length >= SHORTEST)) {
      const bytes = headerBytes(value);
      const inUrl = escapeBytes(bytes, /[^\w.~-]/g);
      const inHtml = bytes.replace(/[&<>"]/g, (found) => ENTITIES[found]!);
      // A site may echo it in a link, a form, markup or JSON.
      const inJson = JSON.stringify(bytes).slice(1, -1);
      for (const form of [bytes, inUrl, inUrl.replaceAll('%20', '+'), inHtml, inJson, inJson.replaceAll('/', '\\/')]) {
        this.values.add(form);
      }
    }
  }
}
