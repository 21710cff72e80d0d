import { isPlainObject } from '../../base/options.js';

const SECRET_NAME = /pass|secret|webhook|token|api[_-]?key|credential|authorization|cookie$|headers$|^(?:key|pfx)$/i;
const URL_PASSWORD = /(\b[a-z][\w+.-]{0,20}:\/\/(?:[^\s:/@]*:)?)[^\s/]*@/gi;
/** A value that is one URL may have a password with an unescaped slash or space. A web path may have an @ of its own. */
const LOOSE_PASSWORD = /^(?!https?:\/\/[^:/@]*\/)([\w+.-]+:\/\/(?:[^:/@]*:)?).*@/is;

/** Arguments or settings as others may see them: without what looks secret by its name, or as part of a URL. */
export function hideSecrets(value: unknown): unknown {
  if (typeof value === 'string') return value.replace(LOOSE_PASSWORD, '$1***@').replace(URL_PASSWORD, '$1***@');
  if (Array.isArray(value)) return value.map(hideSecrets);
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, field]) => [
      hideSecrets(name) as string,
      SECRET_NAME.test(name) && field ? '***' : hideSecrets(field),
    ]),
  );
}
