// Detects crawler traps: links that lead to an endless number of URLs with nothing new. Some show it in their own form
// (see `isRunawayUrl`). Others form a series: pages whose URLs differ only in numbers, dates or query values, each of
// which links to the next, as in a calendar. A series is cut off after SITE_TRAP_LIMIT consecutive pages with nothing
// new, which are pages whose words, and whose links to outside the series, equal those of one of the series' recent
// pages.
import { hash } from 'node:crypto';
import { LruCache } from '../../base/lru-cache.js';
import type { Address } from '../../http/url/url.js';

/**
 * The state of a series of similar URLs. It is stored in the `meta` of the series' requests, so that all workers and
 * runs share it. Its keys are therefore a stored format.
 */
export interface SeriesTrail {
  /** The number of pages in the series so far. */
  readonly length: number;
  /** The number of consecutive pages that had nothing new. A page with a date counts as `DATED_WEIGHT` pages. */
  readonly barren: number;
  /**
   * Digests of the latest distinct pages. Several are kept, because a calendar's month, week and day views alternate.
   */
  readonly seen: readonly string[];
}

const MAX_PATH_SEGMENTS = 25;
const MAX_PARAMETERS = 12;
/** A URL is a trap if one path segment or parameter occurs this many times in it. */
const REPEATS_OF_TRAP = 3;
const MAX_SEEN_DIGESTS = 12;
const MAX_YEARS_AHEAD = 5;
const MAX_YEARS_BACK = 100;
const MAX_TRACKED_DIGESTS = 10_000;
/** A page with a date in its URL counts as this many pages, because calendars are seldom worth following far. */
const DATED_WEIGHT = 4;
/** Pages with random text always look new, so every series ends at this many times `SITE_TRAP_LIMIT` pages. */
const MAX_LENGTH_FACTOR = 200;
const MONTHS =
  'jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?';
/** The English name or abbreviation of a month or a weekday. */
const CALENDAR_WORD = new RegExp(`^(?:${MONTHS}|(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?)$`);
/** A year from 1800 to 2199 followed by a month, or a parameter such as `year=2024`. Each captures the year. */
const DATE_IN_URL = new RegExp(
  `(?<!\\d)((?:1[89]|2[01])\\d\\d)[-/_.](?:0?[1-9]|1[0-2]|${MONTHS})(?![a-z\\d])|[?&;](?:year|yr|y)=(\\d{4})(?!\\d)`,
  'i',
);

const SESSION_PARAMETER = /^(?:jsessionid|phpsessid|aspsessionid\w*|cfid|cftoken)=/i;

/** Removes session ids from a URL. A server that puts one in its links gives every page a new URL at each visit. */
export function withoutSessionId(url: string): string {
  const [path, query] = url.replace(/;jsessionid=[^/?;]*/gi, '').split(/\?(.*)/s) as [string, string?];
  const kept = query?.split('&').filter((pair) => !SESSION_PARAMETER.test(pair)) ?? [];
  return kept.length > 0 ? `${path}?${kept.join('&')}` : path;
}

const pathAndQueryOf = ({ bare, origin }: Address): string => bare.slice(origin.length);

/** Whether a URL is so long or repetitive that relative links must have built on each other, as in `/a/b/a/b/a/b`. */
export function isRunawayUrl(address: Address): boolean {
  const segments = address.pathname.split('/').slice(1);
  const parameters = parametersOf(address);
  if (segments.length > MAX_PATH_SEGMENTS || parameters.length > MAX_PARAMETERS) return true;
  return hasRepeatedPart(segments) || hasRepeatedPart(parameters);
}

function parametersOf(address: Address): string[] {
  const query = pathAndQueryOf(address).slice(address.pathname.length + 1);
  return query.split('&');
}

/** Numbers do not count, because they repeat for good reasons, as in `/2001/01/01/01`. */
function hasRepeatedPart(parts: readonly string[]): boolean {
  return parts.some((part) => !/^\d+$/.test(part) && parts.filter((other) => other === part).length >= REPEATS_OF_TRAP);
}

const EMPTY_TRAIL: SeriesTrail = { length: 0, barren: 0, seen: [] };

interface CrawledPage {
  readonly address: Address;
  readonly text: string;
  readonly links: readonly Address[];
  /** The series that led to this page, if any. */
  readonly trail: SeriesTrail | undefined;
}

/** Finds the series of similar URLs in one crawl. `limit` is `SITE_TRAP_LIMIT`. */
export class TrapDetector {
  /**
   * How many pages of each origin have had the same words. This catches traps whose links branch, which make many pages
   * but no long series.
   */
  private readonly pageCountByWords = new LruCache<string, number>(MAX_TRACKED_DIGESTS);

  constructor(private readonly limit: number) {}

  /**
   * Returns the object that decides, for each link of a page, whether it continues a series or is a trap. The spider
   * stores the result in the link's `meta`, and drops a link whose result is `end`.
   */
  seriesAt(page: CrawledPage): Pick<UrlSeries, 'trailFor'> {
    const words = new Set(page.text.toLowerCase().match(/[\p{L}\p{N}]{1,100}/gu));
    // Numbers and dates are left out, because they change on every page of a calendar or a counter.
    const wordsDigest = digestOf([...words].filter((word) => !/\d/.test(word) && !CALENDAR_WORD.test(word)));
    const key = `${page.address.origin} ${wordsDigest}`;
    const count = this.pageCountByWords.set(key, (this.pageCountByWords.get(key) ?? 0) + 1);
    // If an origin has served the same words this often, all links of such a page are cut off.
    return count > this.limit * MAX_LENGTH_FACTOR
      ? { trailFor: () => 'end' }
      : new UrlSeries(page, wordsDigest, this.limit);
  }
}

/** The series of similar URLs that passes through one page. */
class UrlSeries {
  private readonly shape: string;
  private readonly isDated: boolean;
  /** The trail that includes this page. It is computed for the first link that continues the series. */
  private trail: SeriesTrail | undefined;

  constructor(
    private readonly page: CrawledPage,
    /** A digest of the page's words, without numbers and dates. */
    private readonly wordsDigest: string,
    private readonly limit: number,
  ) {
    this.shape = shapeOf(page.address);
    this.isDated = yearIn(page.address) !== undefined;
  }

  /**
   * Returns the trail for a link that continues the series, or `end` if the series is to be cut off there. Returns
   * `undefined` for a link that is not part of the series.
   */
  trailFor(link: Address): SeriesTrail | 'end' | undefined {
    if (!this.continuesSeries(link)) return undefined;
    this.trail ??= this.extendTrail();
    const { trail, limit } = this;
    // The year matters only in a long series. A listing may link to an old archive, or to numbers that look like dates.
    const isImplausible = trail.length > limit && this.hasFarOffYear(link);
    const isExhausted = trail.barren >= limit;
    const isTooLong = trail.length >= limit * MAX_LENGTH_FACTOR;
    return isImplausible || isExhausted || isTooLong ? 'end' : trail;
  }

  private hasFarOffYear(link: Address): boolean {
    const year = this.isDated ? yearIn(link) : undefined;
    if (year === undefined) return false;
    const yearsAhead = year - new Date().getFullYear();
    return yearsAhead > MAX_YEARS_AHEAD || yearsAhead < -MAX_YEARS_BACK;
  }

  private continuesSeries(link: Address): boolean {
    return shapeOf(link) === this.shape || (this.isDated && yearIn(link) !== undefined);
  }

  /** Adds this page to the trail. The page is new unless a recent one had the same words and the same outside links. */
  private extendTrail(): SeriesTrail {
    const { links, trail } = this.page;
    const { length, barren, seen } = trail ?? EMPTY_TRAIL;
    const outsideLinks = new Set(links.flatMap((link) => (this.continuesSeries(link) ? [] : link.bare)));
    const digest = digestOf([this.wordsDigest, ...outsideLinks]);
    if (!seen.includes(digest)) {
      return { length: length + 1, barren: 0, seen: [digest, ...seen].slice(0, MAX_SEEN_DIGESTS) };
    }
    return { length: length + 1, barren: barren + (this.isDated ? DATED_WEIGHT : 1), seen };
  }
}

const digestOf = (parts: string[]): string => hash('sha1', parts.sort().join(), 'base64').slice(0, 8);

/** Returns a URL without the parts that vary in a series: words with digits, months, weekdays and query values. */
function shapeOf(address: Address): string {
  const path = address.pathname
    .toLowerCase()
    .replace(/-?[a-z\d]+/g, (word) => (/\d/.test(word) || CALENDAR_WORD.test(word.replace('-', '')) ? '0' : word));
  const names = parametersOf(address).map((pair) => pair.split('=')[0]!.replace(/\d+/g, '0'));
  return `${address.origin}${path}?${names.sort().join()}`;
}

function yearIn(address: Address): number | undefined {
  const [, yearBeforeMonth, yearInParameter] = DATE_IN_URL.exec(pathAndQueryOf(address)) ?? [];
  const year = yearInParameter ?? yearBeforeMonth;
  return year === undefined ? undefined : Number(year);
}
