import type { Address } from './url.js';

/**
 * Decides what the Referer header contains: the page's URL, only its origin, or nothing. `downgrade` is true for a
 * request from an HTTPS page to a URL that is not HTTPS.
 */
type PolicyRule = (sameOrigin: boolean, downgrade: boolean) => 'url' | 'origin' | null;

const POLICY_RULES = {
  'scrapy-default': (_, downgrade) => (downgrade ? null : 'url'),
  'no-referrer': () => null,
  'no-referrer-when-downgrade': (_, downgrade) => (downgrade ? null : 'url'),
  'same-origin': (sameOrigin) => (sameOrigin ? 'url' : null),
  origin: () => 'origin',
  'strict-origin': (_, downgrade) => (downgrade ? null : 'origin'),
  'origin-when-cross-origin': (sameOrigin) => (sameOrigin ? 'url' : 'origin'),
  'strict-origin-when-cross-origin': (sameOrigin, downgrade) => {
    if (sameOrigin) return 'url';
    return downgrade ? null : 'origin';
  },
  'unsafe-url': () => 'url',
} satisfies Record<string, PolicyRule>;

/**
 * The name of a referrer policy: one of the W3C's, or `scrapy-default`, which here equals `no-referrer-when-downgrade`.
 */
export type ReferrerPolicy = keyof typeof POLICY_RULES;

/** The names of all the supported policies. */
export const referrerPolicies = Object.keys(POLICY_RULES) as ReferrerPolicy[];

/**
 * Returns the last known policy of a comma-separated list. The last one counts because a site lists its fallbacks for
 * old browsers first.
 */
export function parseReferrerPolicy(list: string): ReferrerPolicy | undefined {
  const names = list.split(',').map((name) => name.trim().toLowerCase());
  return names.findLast((name): name is ReferrerPolicy => Object.hasOwn(POLICY_RULES, name));
}

/** Returns the Referer header for a request to `to` that follows from a page at `from`, or `null` for no header. */
export function referrerFor(policy: ReferrerPolicy, from: Address, to: Address): string | null {
  if (!from.isWeb) return null;
  const rule: PolicyRule = POLICY_RULES[policy];
  const isDowngrade = from.scheme === 'https' && to.scheme !== 'https';
  const disclosed = rule(from.origin === to.origin, isDowngrade);
  if (disclosed === null) return null;
  return disclosed === 'url' ? from.bare : `${from.origin}/`;
}
