import { hash } from 'node:crypto';
import { LruCache } from '../../base/lru-cache.js';
import type { Address } from '../../http/url/url.js';

/** What a series of like URLs has shown so far. It travels with the requests, so that all workers and runs share it. */
export interface Trail {
  /** The pages in the series. */
  readonly length: number;
  /** How long the series has brought nothing new. */
  readonly barren: number;
  /** Digests of its latest distinct pages. A calendar's month, week and day views take turns. */
  readonly seen: readonly string[];
}

const MOST = { segments: 25, repeats: 3, parameters: 12, seen: 12, yearsAhead: 5, yearsBack: 100 };
/** A page with a date counts as this many, since calendars are seldom worth following far. */
const DATED_WEIGHT = 4;
/** Pages with random text always look new, so a series ends at this many times the limit whatever it shows. */
const LONGEST_FACTOR = 200;
const MONTHS =
  'jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?';
const CALENDAR_WORD = new RegExp(`^(?:${MONTHS}|(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?)$`);
const DATE = new RegExp(
  `(?<!\\d)((?:1[89]|2[01])\\d\\d)[-/_.](?:0?[1-9]|1[0-2]|${MONTHS})(?![a-z\\d])|[?&;](?:year|yr|y)=(\\d{4})(?!\\d)`,
  'i',
);

const SESSION = /^(?:jsessionid|phpsessid|aspsessionid\w*|cfid|cftoken)=/i;

/** A server that puts a session's id in its links gives every page a new URL at each visit. */
export function withoutSession(url: string): string {
  const [path, query] = url.replace(/;jsessionid=[^/?;]*/gi, '').split(/\?(.*)/s) as [string, string?];
  const kept = query?.split('&').filter((pair) => !SESSION.test(pair)) ?? [];
  return kept.length > 0 ? `${path}?${kept.join('&')}` : path;
}

const tailOf = ({ bare, origin }: Address): string => bare.slice(origin.length);

/** Whether a URL shows by itself that links have fed on each other, as in `/a/b/a/b/a/b`. */
export function isRunaway(address: Address): boolean {
  const segments = address.pathname.split('/').slice(1);
  const parameters = tailOf(address)
    .slice(address.pathname.length + 1)
    .split('&');
  if (segments.length > MOST.segments || parameters.length > MOST.parameters) return true;
  // Numbers repeat for good reasons, as in /2001/01/01/01.
  const repeats = (parts: string[]): boolean =>
    parts.some((part) => !/^\d+$/.test(part) && parts.filter((other) => other === part).length >= MOST.repeats);
  return repeats(segments) || repeats(parameters);
}

interface Page {
  readonly address: Address;
  readonly text: string;
  readonly links: readonly Address[];
  readonly trail: Trail | undefined;
}

/** Judges the links of a crawl's pages. */
export class Traps {
  /** How many pages of a site have had the same words. Links that branch make many pages, and no long series. */
  private readonly alike = new LruCache<string, number>(10_000);

  constructor(private readonly limit: number) {}

  seriesAt(page: Page): Pick<Series, 'next'> {
    const words = new Set(page.text.toLowerCase().match(/[\p{L}\p{N}]{1,100}/gu));
    const telling = digestOf([...words].filter((word) => !/\d/.test(word) && !CALENDAR_WORD.test(word)));
    const key = `${page.address.origin} ${telling}`;
    const count = this.alike.set(key, (this.alike.get(key) ?? 0) + 1);
    return count > this.limit * LONGEST_FACTOR ? { next: () => 'end' } : new Series(page, telling, this.limit);
  }
}

/** Follows the series of like URLs that pass through one page. */
class Series {
  private readonly shape: string;
  private readonly dated: boolean;
  private trail: Trail | undefined;

  constructor(
    private readonly page: Page,
    /** A digest of its words, numbers and dates aside. */
    private readonly words: string,
    private readonly limit: number,
  ) {
    this.shape = shapeOf(page.address);
    this.dated = yearIn(page.address) !== undefined;
  }

  /** The trail for a link that goes on with the series, `end` if it should not, and nothing for any other link. */
  next(link: Address): Trail | 'end' | undefined {
    if (!this.continues(link)) return undefined;
    const trail = (this.trail ??= this.extend());
    const years = (this.dated ? (yearIn(link) ?? NaN) : NaN) - new Date().getFullYear();
    // The years must not cut off an archive, or numbers that only look like dates, where a listing links to them.
    const farOff = trail.length > this.limit && (years > MOST.yearsAhead || years < -MOST.yearsBack);
    return farOff || trail.barren >= this.limit || trail.length >= this.limit * LONGEST_FACTOR ? 'end' : trail;
  }

  private continues(link: Address): boolean {
    return shapeOf(link) === this.shape || (this.dated && yearIn(link) !== undefined);
  }

  /** A page is new if it has other words than the last ones, or links out of the series. */
  private extend(): Trail {
    const { links, trail: { length, barren, seen } = { length: 0, barren: 0, seen: [] } } = this.page;
    const exits = new Set(links.flatMap((link) => (this.continues(link) ? [] : link.bare)));
    const digest = digestOf([this.words, ...exits]);
    if (!seen.includes(digest)) return { length: length + 1, barren: 0, seen: [digest, ...seen].slice(0, MOST.seen) };
    return { length: length + 1, barren: barren + (this.dated ? DATED_WEIGHT : 1), seen };
  }
}

const digestOf = (parts: string[]): string => hash('sha1', parts.sort().join(), 'base64').slice(0, 8);

/** A URL without what a series varies: words with digits, the names of months and days, and the query's values. */
function shapeOf(address: Address): string {
  const path = address.pathname
    .toLowerCase()
    .replace(/-?[a-z\d]+/g, (word) => (/\d/.test(word) || CALENDAR_WORD.test(word.replace('-', '')) ? '0' : word));
  const names = tailOf(address)
    .slice(address.pathname.length + 1)
    .split('&')
    .map((pair) => pair.split('=')[0]!.replace(/\d+/g, '0'));
  return `${address.origin}${path}?${names.sort().join()}`;
}

function yearIn(address: Address): number | undefined {
  const [, inPath, inQuery = inPath] = DATE.exec(tailOf(address)) ?? [];
  return inQuery === undefined ? undefined : Number(inQuery);
}
