import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { toError, UsageError } from '../../base/errors/errors.js';
import { addressOf } from '../../http/url/url.js';

/** The URL that people mean by what they type: a URL, a file, or a host with no scheme. */
export function toUrl(target: string): string {
  const hasScheme = /^(?:[a-z][\w+.-]+:\/\/|data:)/i.test(target);
  if (!hasScheme && existsSync(target)) return pathToFileURL(target).href;
  if (!hasScheme && /^[./\\]|^[^/]*\.(?:html?|xml|json|txt)$/i.test(target)) {
    throw new UsageError(`There is no file ${target}.`);
  }
  try {
    return addressOf(hasScheme ? target : `http://${target}`).href;
  } catch (error) {
    throw new UsageError(toError(error).message);
  }
}
