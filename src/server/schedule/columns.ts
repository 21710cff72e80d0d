// The columns of a sites file, in which each row describes a crawl and its schedule, and the parser of each column. A
// parser is a `ValueParser`: it takes a cell's value and the column's name, and returns the parsed value or throws a
// `UsageError`. A value is text from CSV, or any value from JSON.
import {
  anyValue,
  boolean,
  nonNegativeInteger,
  listOf,
  number,
  numberWhere,
  oneOf,
  recordOf,
} from '../../api/settings/parsers.js';
import { throwInvalidValue, seconds, text, type ValueParser } from '../../api/settings/parsers.js';
import { describeValue, toError, UsageError } from '../../base/errors/errors.js';
import { plainLines, withoutComment } from '../../base/text/list-reader.js';
import { splitUrls } from '../../base/text/url-list.js';
import { Site } from '../../http/url/site.js';
import { redact } from '../../http/url/url.js';
import { OUTPUT_TARGETS } from '../store/job.js';
import { checkTimezone } from './timetable.js';

const trimmedText: ValueParser<string> = (value, name) =>
  text(typeof value === 'number' ? String(value) : value, name).trim();

/**
 * A site's name is a key in the job store and appears in log lines, so it must have no control characters. Line breaks
 * become spaces, because a spreadsheet may have wrapped the name over several lines.
 */
const siteName: ValueParser<string> = (value, name) => {
  const given = trimmedText(value, name).replace(/\s+/g, ' ');
  return /\p{Cc}/u.test(given) ? throwInvalidValue(name, 'text with no control characters', given) : given;
};

const yesOrNo: ValueParser<boolean> = (value, name) => {
  const word = String(value).toLowerCase();
  if (word === 'yes' || word === 'no') return word === 'yes';
  return boolean(value, name);
};

/** Like `listOf`, but the entries in a text may also be separated by spaces or line breaks. */
const list =
  <T>(kind: ValueParser<T>): ValueParser<readonly T[]> =>
  (value, name) => {
    if (typeof value !== 'string' || value.startsWith('[')) return listOf(kind)(value, name);
    const words = plainLines(value).flatMap((line) => withoutComment(line.text).split(/\s+/));
    return listOf(kind)(words.flatMap(splitUrls), name);
  };

const webUrl: ValueParser<string> = (value, name) => {
  const url = trimmedText(value, name);
  const isValid = /^https?:\/\/\S+$/i.test(url) && URL.canParse(url);
  return isValid ? url : throwInvalidValue(name, 'an http or https URL', redact(url));
};

const domain: ValueParser<string> = (value, name) => {
  const given = trimmedText(value, name);
  // A host with an optional path. The host has no user name (`@`), and is not several hosts joined by `;`.
  const isValid = /^[^\s/@;]+(?:\/\S*)?$/.test(given) && !given.includes('://') && URL.canParse(`http://${given}`);
  if (!isValid) {
    throwInvalidValue(name, 'a domain with no scheme, such as example.gov or example.gov/news', redact(given));
  }
  // The constructor throws for a domain that the spider would refuse, so the fault is reported now and not at each run.
  new Site(given, name);
  return given;
};

const pattern: ValueParser<string> = (value, name) => {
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

const patterns: ValueParser<readonly string[]> = (value, name) => {
  // A pattern can start with `[` too, so only `["` and `[]` are taken for a JSON list.
  const isPlainText = typeof value === 'string' && !/^\[\s*(?:"|\]$)/.test(value);
  return listOf(pattern)(isPlainText ? splitPatterns(value) : value, name);
};

/**
 * Splits regular expressions at line breaks and commas. A comma in brackets, as in `\d{1,3}`, is part of its pattern.
 */
function splitPatterns(cell: string): string[] {
  const parts = [''];
  let bracketDepth = 0;
  let isInClass = false;
  // A token is an escape sequence or any one character.
  for (const [token] of cell.matchAll(/\\.|[^]/g)) {
    if (token === '[' || token === ']') isInClass = token === '[';
    else if (!isInClass && (token === '(' || token === '{')) bracketDepth += 1;
    else if (!isInClass && (token === ')' || token === '}')) bracketDepth = Math.max(bracketDepth - 1, 0);

    const isSeparator = token === '\n' || (token === ',' && bracketDepth === 0 && !isInClass);
    if (isSeparator) parts.push('');
    else parts[parts.length - 1] += token;
  }
  return parts.map((part) => part.trim()).filter(Boolean);
}

/** The columns that configure the built-in site spider. A row that names another spider cannot have them. */
export const SITE_COLUMNS = {
  starting_urls: list(webUrl),
  allowed_domains: list(domain),
  allow_query_string: yesOrNo,
  handle_javascript: yesOrNo,
  depth_limit: nonNegativeInteger,
  deny_paths: patterns,
  sitemap_urls: list(webUrl),
  check_sitemap_hours: numberWhere('a number of hours, 0.1 or more', (value) => value >= 0.1 && value <= 1e5),
};

/** The parser of each column of a sites file. */
export const COLUMNS = {
  name: siteName,
  schedule: trimmedText,
  timezone: (value: unknown, name: string) => checkTimezone(trimmedText(value, name)),
  spider: trimmedText,
  args: recordOf(anyValue),
  settings: recordOf(anyValue),
  priority: number,
  time_limit: seconds,
  memory_limit: nonNegativeInteger,
  output_target: oneOf(...OUTPUT_TARGETS),
  ...SITE_COLUMNS,
};

export type SiteColumn = keyof typeof COLUMNS;
/** The parsed cells of one row. */
export type Cells = { -readonly [Name in SiteColumn]?: ReturnType<(typeof COLUMNS)[Name]> };

const normalizeHeading = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '');
const COLUMN_BY_HEADING = new Map(Object.keys(COLUMNS).map((name) => [normalizeHeading(name), name as SiteColumn]));

/** Returns the column that a heading names, whatever its case and separators: `Starting URLs` names `starting_urls`. */
export const findColumn = (name: string): SiteColumn | undefined => COLUMN_BY_HEADING.get(normalizeHeading(name));
