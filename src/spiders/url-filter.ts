import { describeValue, toError, TscrapyError } from '../base/errors/errors.js';
import { toList, type OneOrMany } from '../base/options.js';
import { hostnameOf, isWithin, type Address } from '../http/url/url.js';
import { IGNORED_EXTENSIONS } from './ignored-extensions.js';

/** Regular expressions, which may be given as their source text. */
export type Patterns = OneOrMany<RegExp | string>;

export interface UrlFilterOptions {
  /** Keep only URLs that match one of these. */
  allow?: Patterns;
  /** Leave out URLs that match one of these, even if `allow` matches. */
  deny?: Patterns;
  /** Keep only these domains and their subdomains. One with a port means that port alone. */
  allowDomains?: OneOrMany<string>;
  denyDomains?: OneOrMany<string>;
  /** In place of `IGNORED_EXTENSIONS`. */
  denyExtensions?: OneOrMany<string>;
}

/** Judges links by their URL alone. */
export function urlFilter(options: UrlFilterOptions): (address: Address) => boolean {
  const allow = toRegExps(options.allow, 'allow');
  const deny = toRegExps(options.deny, 'deny');
  const allowDomains = toList(options.allowDomains).map(domainTest);
  const denyDomains = toList(options.denyDomains).map(domainTest);
  const extensions = new Set(
    toList(options.denyExtensions ?? IGNORED_EXTENSIONS).map((name) => name.replace(/^\./, '').toLowerCase()),
  );
  return (address) =>
    (allow.length === 0 || anyMatches(allow, address.href)) &&
    !anyMatches(deny, address.href) &&
    (allowDomains.length === 0 || allowDomains.some((covers) => covers(address))) &&
    !denyDomains.some((covers) => covers(address)) &&
    !hasExtension(address.pathname, extensions);
}

export function anyMatches(patterns: readonly RegExp[], text: string): boolean {
  for (const pattern of patterns) if (pattern.test(text)) return true;
  return false;
}

export function toRegExps(patterns: Patterns | undefined, option: string): RegExp[] {
  return toList(patterns).map((pattern) => {
    // With these flags, a test would start where the last one ended.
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

function domainTest(domain: string): (address: Address) => boolean {
  const name = hostnameOf(domain);
  const port = /:\d+$/.exec(domain)?.[0] ?? '';
  return ({ hostname, origin }) => isWithin(hostname, name) && origin.endsWith(port);
}

/** Tries the last two extensions, for the sake of `tar.gz`. */
function hasExtension(path: string, extensions: ReadonlySet<string>): boolean {
  if (!path.includes('.')) return false;
  const dot = path.lastIndexOf('.');
  return [dot, path.lastIndexOf('.', dot - 1)].some((start) => extensions.has(path.slice(start + 1).toLowerCase()));
}
