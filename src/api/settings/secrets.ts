import { isPlainObject } from '../../base/options.js';

/** Matches the names of settings, arguments and options whose values are probably secret. */
const SECRET_NAME = /pass|secret|webhook|token|api[_-]?key|credential|authorization|cookie$|headers$|^(?:key|pfx)$/i;
/**
 * Matches a URL anywhere in a text, up to the `@` after its credentials. The group keeps the scheme, and the user name
 * if a password follows it. A user name alone may be a token, so it is hidden too.
 */
const URL_PASSWORD = /(\b[a-z][\w+.-]{0,20}:\/\/(?:[^\s:/@]*:)?)[^\s/]*@/gi;
/**
 * The same for a value that is a single URL, whose password may contain an unescaped slash or space. It skips an http
 * URL that has only a host before its path, because an `@` there belongs to the path.
 */
const WHOLE_URL_PASSWORD = /^(?!https?:\/\/[^:/@]*\/)([\w+.-]+:\/\/(?:[^:/@]*:)?).*@/is;

/**
 * Returns a copy of arguments or settings that is safe to show. `***` replaces the values with names that suggest a
 * secret, and the passwords in URLs.
 */
export function hideSecrets(value: unknown): unknown {
  if (typeof value === 'string') return value.replace(WHOLE_URL_PASSWORD, '$1***@').replace(URL_PASSWORD, '$1***@');
  if (Array.isArray(value)) return value.map(hideSecrets);
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, field]) => [
      hideSecrets(name) as string,
      SECRET_NAME.test(name) && field ? '***' : hideSecrets(field),
    ]),
  );
}
