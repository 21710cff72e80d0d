/**
 * Reads lists of URLs, with the help of list-reader.ts. The hard part is that a comma, a semicolon or a bar may belong
 * to a URL, or may separate the URL from a spreadsheet's next cell. A header or quotes decide that. Without them, the
 * lines must show it clearly, or the list is refused with advice.
 */
import { describeValue, UsageError } from '../errors/errors.js';
import { DELIMITERS } from './csv-dialect.js';
import { cellsOf, delimitersOf, readList, splitsEvenly, withoutComment } from './list-reader.js';
import type { ParsedList, ListLine, ListSyntax } from './list-reader.js';

/** A domain name without a scheme, such as `shop.example:8080/path`. Its last label starts with a letter. */
const BARE_HOST = /^(?:[\p{L}\d-]{1,63}\.){1,20}\p{L}[\p{L}\d-]{1,62}\.?(?::\d+)?(?:[/?#]|$)/u;
const WEB_SCHEME = /^https?:\/\//i;
/** A scheme, perhaps mistyped, or a host that has a port or is an address. */
const URL_START = /^(?:\w+:?\/\/|\w+:\/|[\w.-]+:\d+(?:\/|$)|\d+\.\d+\.\d+\.\d+)/;
/** A usual heading for a column of URLs, such as `URL`, `start_urls` or `Website`. */
const HEADING =
  /^(?:(?:start(?:ing)?|page|site|web)[ _-]?)?(?:url|uri|link|href|loc|site|page|domain|host|address)(?:e?s)?$/i;
/** A heading such as `Product URL` or `product_link`. */
const QUALIFIED_HEADING = /^\p{L}+[ _-](?:url|link)$/iu;
/** A heading that decides which column has the entries, when other columns contain URLs too. */
const URL_HEADING = /^(?:(?:start(?:ing)?|page)[ _-]?)?ur[il]s?$/i;
/** A name such as `annual report.pdf` shows that the space before its last word is part of the URL. */
const FILE_NAME_END = /\.(?:pdf|docx?|xlsx?|pptx?|csv|zip|html?|aspx?|php|jpe?g|png|gif)$/i;
/** Text after a delimiter that looks like the rest of a URL, and not like a cell: `;v=2`, `,_Texas`, `,h_9/a.png`. */
const URL_TAIL = /[=?]|.#|%[\dA-Fa-f]{2}|^_|^\w{1,3}_\w*\//;
/** A point on a map, as in `/@52.5,13.4`. After a delimiter, the two numbers may as well be cells. */
const COORDINATES = /(?<![,;|\d-])-?\d+\.\d+,-?\d+\.\d/;
const CAPITALIZED_WORD = /^\p{Lu}\p{Ll}+$/u;

/** Any comma, and a semicolon or a bar before a scheme. */
const POSSIBLE_URL_SEPARATOR = /,|[;|](?=\s*https?:\/\/)/i;
/** Text that cannot continue a URL: it is empty, or starts with white space, `@` or a scheme. */
const NEW_ENTRY_START = /^(?:[\s@]|$)|^[a-z]+:/i;
const URL_WITH_PATH_OR_QUERY = /^\s*https?:\/\/[^/?#]+[/?#]/i;
const SECOND_URL = /[\s,;|]https?:\/\//i;

export interface UrlListOptions {
  /** Whether a line is an entry exactly as it is written, such as a message in JSON. */
  readonly isVerbatim?: (line: string) => boolean;
}

/** Returns the http or https URL that `text` stands for, if any. A domain without a scheme gets `https://`. */
export function toWebUrl(text: string): string | undefined {
  const isDomain = BARE_HOST.test(text) && !/\s/.test(text);
  if (!isDomain && !WEB_SCHEME.test(text)) return undefined;
  const url = isDomain ? `https://${text}` : text;
  return URL.canParse(url) && !hasDelimiterInHost(url) ? url : undefined;
}

/** Reads a list whose entries are http or https URLs, or domains. They are returned as they were written. */
export function readUrlList(text: string, { isVerbatim = () => false }: UrlListOptions = {}): ParsedList {
  const syntax: ListSyntax = {
    isHeading: (cell) => HEADING.test(cell) || QUALIFIED_HEADING.test(cell),
    looksLikeEntry: (cell) => isVerbatim(cell) || URL_START.test(cell) || startsWithDomain(cell),
    readCells(cells, line, headings) {
      const trimmed = line.text.trim();
      if (isVerbatim(trimmed)) return trimmed;
      const namedCells = headings.flatMap((heading, index) => (URL_HEADING.test(heading) ? [cells[index] ?? ''] : []));
      return pickUrlCell(namedCells.length > 0 ? namedCells : cells, line);
    },
    readLines(lines, isOneColumn) {
      const urlLines = lines.filter((line) => !isVerbatim(line.text.trim()));
      const readUrl = urlReaderFor(urlLines, isOneColumn);
      return lines.map((line) => {
        const trimmed = line.text.trim();
        return { text: isVerbatim(trimmed) ? trimmed : readUrl(line), number: line.number };
      });
    },
  };
  return readList(text, syntax);
}

/**
 * Splits URLs that were typed in one piece, such as `https://a.example/?ids=1,2,b.example`. A delimiter in the path
 * or the query of a URL separates only where white space or another entry follows it.
 */
export function splitUrls(text: string): string[] {
  const urls: string[] = [];
  for (const piece of text.split(POSSIBLE_URL_SEPARATOR)) {
    const previous = urls.at(-1) ?? '';
    const startsEntry = NEW_ENTRY_START.test(piece) || URL_START.test(piece) || startsWithHost(piece);
    const continuesPrevious = !startsEntry && URL_WITH_PATH_OR_QUERY.test(previous);
    if (continuesPrevious) urls[urls.length - 1] = `${previous},${piece}`;
    else urls.push(piece);
  }
  return urls.map((url) => url.trim()).filter(Boolean);
}

/** Quotes a line for a message, without any password. */
export const describeLine = (text: string): string => describeValue(text.trim().replace(/:[^\s/:]{0,200}@/g, ':***@'));

/** Chooses how to read the lines of a list that has no header with several columns. */
function urlReaderFor(lines: readonly ListLine[], isOneColumn: boolean): (line: ListLine) => string {
  if (lines.length === 0) return (line) => readUrlOnLine(line, '', isOneColumn);
  const uncommented = lines.map((line) => ({ text: withoutComment(line.text), number: line.number }));
  const candidates = isOneColumn ? [] : delimitersOf(uncommented);
  const evenDelimiters = candidates.filter((delimiter) => splitsEvenly(uncommented, delimiter));
  const certainDelimiter = evenDelimiters.find((delimiter) =>
    uncommented.some((line) => certainlySeparatesCells(line, delimiter)),
  );
  if (certainDelimiter) return (line) => pickUrlCell(cellsOf(line, certainDelimiter), line);

  const doubtfulDelimiter = DELIMITERS.find((delimiter) =>
    mayBeTable(uncommented, delimiter, evenDelimiters.includes(delimiter)),
  );
  if (doubtfulDelimiter && !isOneColumn && lines.length > 1) {
    throw new UsageError(
      `every line has ${describeValue(doubtfulDelimiter)}. If that separates columns, add a header such as url${doubtfulDelimiter}name. If not, add the header url, or quote the URLs.`,
    );
  }
  // A list that was typed with a delimiter after each URL often has none after the last.
  const allButLast = uncommented.length > 1 ? uncommented.slice(0, -1) : uncommented;
  const padding = [';', '|'].filter((delimiter) => allButLast.every((line) => line.text.endsWith(delimiter))).join('');
  return (line) => readUrlOnLine(line, padding, isOneColumn);
}

/**
 * Whether `delimiter` certainly separates cells on this line: it is a tab, there are quotes, or no URL could continue
 * there.
 */
function certainlySeparatesCells(line: ListLine, delimiter: string): boolean {
  const firstCell = line.text.split(delimiter, 1)[0]!;
  if (delimiter === '\t' || line.text.includes(`${delimiter}"`) || line.text.startsWith('"')) return true;
  const hasPathOrQuery = /[/?#]/.test(firstCell.replace(WEB_SCHEME, ''));
  return !hasPathOrQuery || !toWebUrl(firstCell.trim());
}

/** Splits `text` at `delimiter`, and returns the last part after the first that is not empty, or else `''`. */
function lastFilledCell(text: string, delimiter: string): string {
  return text.split(delimiter).slice(1).findLast(Boolean) ?? '';
}

/**
 * Whether every line has `delimiter`, and at least one has text after it that could be either a cell or part of a URL.
 */
function mayBeTable(lines: readonly ListLine[], delimiter: string, isEven: boolean): boolean {
  if (delimiter === '\t' || !lines.every(({ text }) => text.includes(delimiter))) return false;
  return lines.some(({ text }) => {
    const piece = lastFilledCell(text, delimiter);
    if (piece === '' || text.startsWith('"') || URL_TAIL.test(piece) || COORDINATES.test(text)) return false;
    // Lines with different numbers of delimiters are usual if a query has a list, as in `?ids=1,2,3`.
    return isEven || !text.split(delimiter, 1)[0]!.includes('?');
  });
}

/**
 * Returns the URL of a line that is not part of a table. Commas and the delimiters in `padding` are removed from its
 * end.
 */
function readUrlOnLine(line: ListLine, padding: string, isOneColumn: boolean): string {
  const trimmed = line.text.trim();
  if (trimmed.startsWith('"')) {
    const delimiter = DELIMITERS.find((candidate) => cellsOf(line, candidate).length > 1) ?? ',';
    return pickUrlCell(cellsOf(line, delimiter), line);
  }
  const text = removePadding(withoutComment(trimmed), `,${padding}`);
  if (text.includes('\t')) return pickUrlCell(text.split('\t'), line);
  const firstWord = text.split(/[\s,;|]/, 1)[0]!;
  if (SECOND_URL.test(text) && toWebUrl(firstWord)) refuse(line, 'has more than one URL');
  const url = refuseTrailingWords(text, line);
  // An ending such as `,Books` is more likely a second column than a part of the path.
  const delimiter = DELIMITERS.find((candidate) => CAPITALIZED_WORD.test(lastFilledCell(url, candidate)));
  if (delimiter && !isOneColumn && !url.includes('?')) {
    const advice = `If that is a second column, add a header such as url${delimiter}name. If not, quote the URL`;
    refuse(line, `ends in a word after ${describeValue(delimiter)}`, advice);
  }
  if (!toWebUrl(url)) refuse(line, 'is not an http or https URL');
  return url;
}

/**
 * Returns the one cell that is a URL. A domain counts only if no cell has a scheme, since a name may look like a
 * domain.
 */
function pickUrlCell(cells: readonly string[], line: ListLine): string {
  const texts = cells.map(withoutComment);
  const withScheme = texts.filter((text) => /^https?:/i.test(text));
  const found = (withScheme.length > 0 ? withScheme : texts).filter((text) => toWebUrl(text));
  const url = found[0];
  if (url === undefined) refuse(line, 'is not an http or https URL');
  if (found.length > 1 || /\shttps?:\/\//i.test(url)) refuse(line, 'has more than one URL');
  const isQuoted = line.text.includes(`"${url}"`);
  return isQuoted ? url : refuseTrailingWords(url, line);
}

/** Returns `text`, unless words follow its URL, which would end up in the path. A file name with spaces is allowed. */
function refuseTrailingWords(text: string, line: ListLine): string {
  const [start = '', ...words] = text.split(/\s+/);
  if (words.length === 0 || !toWebUrl(start)) return text;
  const hasPath = /\/\/[^/]+\/./.test(start);
  const endsInExtensionOrSlash = /\.[a-z]{2,4}$|\/$/i.test(start);
  const hasDelimiterOrComment = /[,;|]|\s\/\//.test(text);
  const isFileNameWithSpaces = hasPath && !endsInExtensionOrSlash && FILE_NAME_END.test(text) && !hasDelimiterOrComment;
  if (isFileNameWithSpaces) return text;
  return refuse(line, 'has text after its URL', 'Start a comment with #, and write a space in a URL as %20');
}

/** Removes the empty cells that a spreadsheet adds around the only one that is filled. */
function removePadding(text: string, delimiters: string): string {
  let end = text.length;
  while (end > 0 && delimiters.includes(text[end - 1]!)) end -= 1;
  return text
    .slice(0, end)
    .replace(/^[,;|]+/, '')
    .trim();
}

/** The URL Standard allows a comma or a semicolon in a host's name, but no real name has one. */
function hasDelimiterInHost(url: string): boolean {
  return /[,;]/.test(url) && /[,;]/.test(new URL(url).hostname);
}

/**
 * Whether a cell starts with a domain. A capital with more words after it, as in "Search.gov sites", marks a title
 * instead.
 */
function startsWithDomain(cell: string): boolean {
  const [word = '', ...rest] = withoutComment(cell).split(/\s/);
  return BARE_HOST.test(word) && (rest.length === 0 || !/^\p{Lu}/u.test(word));
}

/** Whether `text` starts with a domain, and not with a file name such as `report.pdf`. */
const startsWithHost = (text: string): boolean => BARE_HOST.test(text) && !FILE_NAME_END.test(text.split('/', 1)[0]!);

function refuse(line: ListLine, problem: string, advice = 'Correct it, or start it with # to skip it'): never {
  throw new UsageError(`line ${line.number}, ${describeLine(line.text)}, ${problem}. ${advice}.`);
}
