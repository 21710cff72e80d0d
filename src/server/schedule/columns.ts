import { anything, boolean, count, listOf, number, numeric, oneOf, recordOf } from '../../api/settings/kinds.js';
import { refuse, seconds, text, type Kind } from '../../api/settings/kinds.js';
import { describeValue, toError, UsageError } from '../../base/errors/errors.js';
import { plainLines, withoutComment } from '../../base/text/list-reader.js';
import { splitUrls } from '../../base/text/url-list.js';
import { Site } from '../../http/url/site.js';
import { redact } from '../../http/url/url.js';
import { OUTPUT_TARGETS } from '../store/job.js';
import { checkTimezone } from './timetable.js';

const trimmed: Kind<string> = (value, name) => text(typeof value === 'number' ? String(value) : value, name).trim();

/** A name is a key in the store and a part of log lines. A spreadsheet may wrap it. */
const siteName: Kind<string> = (value, name) => {
  const given = trimmed(value, name).replace(/\s+/g, ' ');
  return /\p{Cc}/u.test(given) ? refuse(name, 'text with no control characters', given) : given;
};

const yesOrNo: Kind<boolean> = (value, name) =>
  /^(?:yes|no)$/i.test(String(value)) ? /^y/i.test(String(value)) : boolean(value, name);

/** In a cell, entries may also be separated by spaces, or stand on lines of their own. */
const list =
  <T>(kind: Kind<T>): Kind<readonly T[]> =>
  (value, name) => {
    if (typeof value !== 'string' || value.startsWith('[')) return listOf(kind)(value, name);
    const words = plainLines(value).flatMap((line) => withoutComment(line.text).split(/\s+/));
    return listOf(kind)(words.flatMap(splitUrls), name);
  };

const webUrl: Kind<string> = (value, name) => {
  const url = trimmed(value, name);
  return /^https?:\/\/\S+$/i.test(url) && URL.canParse(url) ? url : refuse(name, 'an http or https URL', redact(url));
};

const domain: Kind<string> = (value, name) => {
  const given = trimmed(value, name);
  const valid = /^[^\s/@;]+(?:\/\S*)?$/.test(given) && !given.includes('://') && URL.canParse(`http://${given}`);
  if (!valid) refuse(name, 'a domain with no scheme, such as example.gov or example.gov/news', redact(given));
  // What the spider would refuse at each run is a fault now.
  new Site(given, name);
  return given;
};

const pattern: Kind<string> = (value, name) => {
  const source = text(value, name);
  if (source === '') throw new UsageError(`${name} is empty, and would deny every URL.`);
  try {
    new RegExp(source);
    return source;
  } catch (cause) {
    const problem = toError(cause).message.split(': ').at(-1);
    throw new UsageError(`${name} ${describeValue(source)} is not a regular expression: ${problem}.`, { cause });
  }
};

/** A comma in brackets, as in `\d{1,3}`, is part of its pattern. */
const patterns: Kind<readonly string[]> = (value, name) => {
  if (typeof value !== 'string' || /^\[\s*(?:"|\]$)/.test(value)) return listOf(pattern)(value, name);
  const parts = [''];
  let depth = 0;
  let inClass = false;
  for (const [token] of value.matchAll(/\\.|[^]/g)) {
    if (token === '[' || token === ']') inClass = token === '[';
    else if (!inClass && /^[({]$/.test(token)) depth += 1;
    else if (!inClass && /^[)}]$/.test(token)) depth = Math.max(depth - 1, 0);
    if (token === '\n' || (token === ',' && depth === 0 && !inClass)) parts.push('');
    else parts[parts.length - 1] += token;
  }
  return listOf(pattern)(parts.map((part) => part.trim()).filter(Boolean), name);
};

/** The columns that describe a site for the site spider. */
export const SITE_COLUMNS = {
  starting_urls: list(webUrl),
  allowed_domains: list(domain),
  allow_query_string: yesOrNo,
  handle_javascript: yesOrNo,
  depth_limit: count,
  deny_paths: patterns,
  sitemap_urls: list(webUrl),
  check_sitemap_hours: numeric('a number of hours, 0.1 or more', (value) => value >= 0.1 && value <= 1e5),
};

/** How each column of a sites file is read. */
export const COLUMNS = {
  name: siteName,
  schedule: trimmed,
  timezone: (value: unknown, name: string) => checkTimezone(trimmed(value, name)),
  spider: trimmed,
  args: recordOf(anything),
  settings: recordOf(anything),
  priority: number,
  time_limit: seconds,
  memory_limit: count,
  output_target: oneOf(...OUTPUT_TARGETS),
  ...SITE_COLUMNS,
};

export type Column = keyof typeof COLUMNS;
export type Cells = { -readonly [Name in Column]?: ReturnType<(typeof COLUMNS)[Name]> };

const squash = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '');
const BY_SPELLING = new Map(Object.keys(COLUMNS).map((name) => [squash(name), name as Column]));

/** The column that `Starting URLs` or `startingUrls` stands for. */
export const columnOf = (name: string): Column | undefined => BY_SPELLING.get(squash(name));
