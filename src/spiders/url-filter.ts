import { describeValue, toError, TscrapyError } from '../base/errors/errors.js';
import { toList, type OneOrMany } from '../base/options.js';
import { hostnameOf, isInDomain, type Address } from '../http/url/url.js';
import { IGNORED_EXTENSIONS } from './ignored-extensions.js';

/** One or more regular expressions, each of which may be given as a string. */
export type Patterns = OneOrMany<RegExp | string>;

/** The options that filter links by their URL. */
export interface UrlFilterOptions {
  /** Keep only URLs that match one of these patterns. */
  allow?: Patterns;
  /** Skip URLs that match one of these patterns, even if `allow` matches them. */
  deny?: Patterns;
  /** Keep only URLs in these domains and their subdomains. A domain with a port means only that port. */
  allowDomains?: OneOrMany<string>;
  /** Skip URLs in these domains and their subdomains. */
  denyDomains?: OneOrMany<string>;
  /** The file extensions to skip, instead of `IGNORED_EXTENSIONS`. */
  denyExtensions?: OneOrMany<string>;
}

/** Returns a function that tests whether a URL passes all the filters in `options`. */
export function createUrlFilter(options: UrlFilterOptions): (address: Address) => boolean {
  const allow = toRegExps(options.allow, 'allow');
  const deny = toRegExps(options.deny, 'deny');
  const allowDomains = toList(options.allowDomains).map(createDomainMatcher);
  const denyDomains = toList(options.denyDomains).map(createDomainMatcher);
  const extensions = new Set(
    toList(options.denyExtensions ?? IGNORED_EXTENSIONS).map((name) => name.replace(/^\./, '').toLowerCase()),
  );
  return (address) =>
    (allow.length === 0 || anyMatches(allow, address.href)) &&
    !anyMatches(deny, address.href) &&
    (allowDomains.length === 0 || allowDomains.some((matchesDomain) => matchesDomain(address))) &&
    !denyDomains.some((matchesDomain) => matchesDomain(address)) &&
    !hasExtension(address.pathname, extensions);
}

/** Whether one of `patterns` matches `text`. */
export function anyMatches(patterns: readonly RegExp[], text: string): boolean {
  for (const pattern of patterns) if (pattern.test(text)) return true;
  return false;
}

/** Compiles the patterns that a user has given. `option` names the option in an error message. */
export function toRegExps(patterns: Patterns | undefined, option: string): RegExp[] {
  return toList(patterns).map((pattern) => {
    // With the `g` or `y` flag, each test would start where the previous match ended.
    if (pattern instanceof RegExp) return new RegExp(pattern, pattern.flags.replace(/[gy]/g, ''));
    if (typeof pattern !== 'string') {
      throw new TscrapyError(`${option} takes regular expressions, not ${describeValue(pattern)}.`);
    }
    try {
      return new RegExp(pattern);
    } catch (cause) {
      throw new TscrapyError(`${option} has a bad pattern: ${toError(cause).message}`, { cause });
    }
  });
}

function createDomainMatcher(domain: string): (address: Address) => boolean {
  const name = hostnameOf(domain);
  const port = /:\d+$/.exec(domain)?.[0] ?? '';
  return ({ hostname, origin }) => isInDomain(hostname, name) && origin.endsWith(port);
}

/** Tests the last extension, and the last two together, so that `tar.gz` can be listed. */
function hasExtension(path: string, extensions: ReadonlySet<string>): boolean {
  if (!path.includes('.')) return false;
  const dot = path.lastIndexOf('.');
  return [dot, path.lastIndexOf('.', dot - 1)].some((start) => extensions.has(path.slice(start + 1).toLowerCase()));
}
