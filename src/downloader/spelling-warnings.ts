import { toCamelCase } from '../base/text/spelling.js';
import { Headers } from '../http/headers/headers.js';
import type { Request } from '../http/request.js';

/** The keys of Scrapy's `meta` that have a namesake here. */
const SCRAPY_KEYS = new Set(
  `allow_offsite autothrottle_dont_adjust_delay dont_cache dont_merge_cookies dont_obey_robotstxt dont_redirect
  dont_retry download_maxsize download_slot download_timeout download_warnsize handle_httpstatus_all
  handle_httpstatus_list max_retry_times referrer_policy`.split(/\s+/),
);

const NO_HEADERS = new Headers();

/** What is written on a request as it would be for Scrapy, and so does nothing. No type check sees it. */
export function slipsOf({ meta, headers }: Request): string[] {
  const slips: string[] = [];
  for (const key in meta) {
    if (SCRAPY_KEYS.has(key)) slips.push(`meta.${key} does nothing. tscrapy spells it ${toCamelCase(key)}.`);
  }
  for (const name in headers) {
    if (!Object.hasOwn(NO_HEADERS, name)) {
      slips.push(`headers['${name}'] is not sent. Use headers.set('${name}', value).`);
    }
  }
  return slips;
}
