import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { toError, UsageError } from '../../base/errors/errors.js';
import { addressOf } from '../../http/url/url.js';

/** Matches `scheme://` and `data:`. */
const SCHEME = /^(?:[a-z][\w+.-]+:\/\/|data:)/i;
/** Matches what is meant as a path and not as a host: a leading dot or slash, or a name such as `page.html`. */
const LOOKS_LIKE_PATH = /^[./\\]|^[^/]*\.(?:html?|xml|json|txt)$/i;

/**
 * Converts a command's argument to a URL. The argument is a URL, the path of a file, or an address with no scheme,
 * which gets `http://`. An existing file takes precedence over an address.
 */
export function toUrl(target: string): string {
  const hasScheme = SCHEME.test(target);
  if (!hasScheme && existsSync(target)) return pathToFileURL(target).href;
  if (!hasScheme && LOOKS_LIKE_PATH.test(target)) {
    throw new UsageError(`There is no file ${target}.`);
  }
  try {
    return addressOf(hasScheme ? target : `http://${target}`).href;
  } catch (error) {
    throw new UsageError(toError(error).message);
  }
}
