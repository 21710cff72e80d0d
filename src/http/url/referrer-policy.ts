import type { Address } from './url.js';

/** How much of a page's URL the next request may tell, given how the two relate. */
type Rule = (sameOrigin: boolean, downgrade: boolean) => 'url' | 'origin' | null;

const rules = {
  'scrapy-default': (_, downgrade) => (downgrade ? null : 'url'),
  'no-referrer': () => null,
  'no-referrer-when-downgrade': (_, downgrade) => (downgrade ? null : 'url'),
  'same-origin': (same) => (same ? 'url' : null),
  origin: () => 'origin',
  'strict-origin': (_, downgrade) => (downgrade ? null : 'origin'),
  'origin-when-cross-origin': (same) => (same ? 'url' : 'origin'),
  'strict-origin-when-cross-origin': (same, downgrade) => (same ? 'url' : downgrade ? null : 'origin'),
  'unsafe-url': () => 'url',
} satisfies Record<string, Rule>;

export type ReferrerPolicy = keyof typeof rules;

export const referrerPolicies = Object.keys(rules) as ReferrerPolicy[];

/** The last policy in a header's list that is known, so that a site can name fallbacks first. */
export function parseReferrerPolicy(list: string): ReferrerPolicy | undefined {
  const names = list.split(',').map((name) => name.trim().toLowerCase());
  return names.findLast((name): name is ReferrerPolicy => Object.hasOwn(rules, name));
}

/** The Referer of a request to `to` that follows from a page at `from`. */
export function referrerFor(policy: ReferrerPolicy, from: Address, to: Address): string | null {
  if (!from.isWeb) return null;
  const rule: Rule = rules[policy];
  const told = rule(from.origin === to.origin, from.scheme === 'https' && to.scheme !== 'https');
  return told && (told === 'url' ? from.bare : `${from.origin}/`);
}
