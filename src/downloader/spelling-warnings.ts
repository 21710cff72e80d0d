import { toCamelCase } from '../base/text/spelling.js';
import { Headers } from '../http/headers/headers.js';
import type { Request } from '../http/request.js';

/** The keys of Scrapy's `meta` for which tscrapy has an equivalent in camelCase. */
const SCRAPY_KEYS = new Set(
  `allow_offsite autothrottle_dont_adjust_delay dont_cache dont_merge_cookies dont_obey_robotstxt dont_redirect
  dont_retry download_maxsize download_slot download_timeout download_warnsize handle_httpstatus_all
  handle_httpstatus_list max_retry_times referrer_policy`.split(/\s+/),
);

/** Has only the class's own properties. Any other property of a `Headers` object was assigned by the user. */
const EMPTY_HEADERS = new Headers();

/**
 * Returns a warning for each thing on a request that is written as for Scrapy, and so has no effect: a snake_case key
 * in `meta`, or a header that was assigned as a property. The type checker catches neither.
 */
export function findSpellingWarnings({ meta, headers }: Request): string[] {
  const warnings: string[] = [];
  for (const key in meta) {
    if (SCRAPY_KEYS.has(key)) warnings.push(`meta.${key} does nothing. tscrapy spells it ${toCamelCase(key)}.`);
  }
  for (const name in headers) {
    if (!Object.hasOwn(EMPTY_HEADERS, name)) {
      warnings.push(`headers['${name}'] is not sent. Use headers.set('${name}', value).`);
    }
  }
  return warnings;
}
