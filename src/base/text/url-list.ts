/**
 * What an entry is in a list of URLs. The hard part is that a comma, a semicolon or a bar may belong to a URL, or may
 * separate it from a spreadsheet's next cell. A header or quotes settle that. Without them the lines must show it.
 */
import { describeValue, UsageError } from '../errors/errors.js';
import { DELIMITERS } from './csv-dialect.js';
import { cellsOf, delimitersOf, readList, splitsEvenly, withoutComment } from './list-reader.js';
import type { List, ListLine, ListSyntax } from './list-reader.js';

const BARE_HOST = /^(?:[\p{L}\d-]{1,63}\.){1,20}\p{L}[\p{L}\d-]{1,62}\.?(?::\d+)?(?:[/?#]|$)/u;
const WEB_SCHEME = /^https?:\/\//i;
/** A scheme, perhaps mistyped, or a host that has a port or is an address. */
const URL_START = /^(?:\w+:?\/\/|\w+:\/|[\w.-]+:\d+(?:\/|$)|\d+\.\d+\.\d+\.\d+)/;
const HEADING =
  /^(?:(?:start(?:ing)?|page|site|web)[ _-]?)?(?:url|uri|link|href|loc|site|page|domain|host|address)(?:e?s)?$/i;
/** A heading such as `Product URL` or `product_link`. */
const QUALIFIED_HEADING = /^\p{L}+[ _-](?:url|link)$/iu;
/** This heading settles which column holds the entries, where other columns hold URLs too. */
const URL_HEADING = /^(?:(?:start(?:ing)?|page)[ _-]?)?ur[il]s?$/i;
/** A name such as `annual report.pdf` shows that the space before its last word is part of the URL. */
const FILE_NAME_END = /\.(?:pdf|docx?|xlsx?|pptx?|csv|zip|html?|aspx?|php|jpe?g|png|gif)$/i;
/** Text after a delimiter that goes on as a URL does, and as a cell would not: `;v=2`, `,_Texas`, `,h_9/a.png`. */
const URL_TAIL = /[=?]|.#|%[\dA-Fa-f]{2}|^_|^\w{1,3}_\w*\//;
/** A point on a map, as in `/@52.5,13.4`. After a delimiter, the two numbers may as well be cells. */
const COORDINATES = /(?<![,;|\d-])-?\d+\.\d+,-?\d+\.\d/;
const CAPITALIZED_WORD = /^\p{Lu}\p{Ll}+$/u;

export interface UrlListOptions {
  /** Whether a line is an entry just as it stands, such as a message in JSON. */
  readonly isVerbatim?: (line: string) => boolean;
}

/** The URL that `text` stands for, if any. A domain with no scheme gets `https://`. */
export function toWebUrl(text: string): string | undefined {
  const isDomain = BARE_HOST.test(text) && !/\s/.test(text);
  if (!isDomain && !WEB_SCHEME.test(text)) return undefined;
  const url = isDomain ? `https://${text}` : text;
  return URL.canParse(url) && !hasDelimiterInHost(url) ? url : undefined;
}

/** Reads a list whose entries are http or https URLs, or domains. They are returned as they were written. */
export function readUrlList(text: string, { isVerbatim = () => false }: UrlListOptions = {}): List {
  const syntax: ListSyntax = {
    isHeading: (cell) => HEADING.test(cell) || QUALIFIED_HEADING.test(cell),
    looksLikeEntry: (cell) => isVerbatim(cell) || URL_START.test(cell) || startsWithDomain(cell),
    readCells(cells, line, headings) {
      const whole = line.text.trim();
      if (isVerbatim(whole)) return whole;
      const namedCells = headings.flatMap((heading, index) => (URL_HEADING.test(heading) ? [cells[index] ?? ''] : []));
      return urlAmong(namedCells.length > 0 ? namedCells : cells, line);
    },
    readLines(lines, isOneColumn) {
      const urlLines = lines.filter((line) => !isVerbatim(line.text.trim()));
      const readUrl = urlReaderFor(urlLines, isOneColumn);
      return lines.map((line) => {
        const whole = line.text.trim();
        return { text: isVerbatim(whole) ? whole : readUrl(line), number: line.number };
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
  for (const piece of text.split(/,|[;|](?=\s*https?:\/\/)/i)) {
    const previous = urls.at(-1) ?? '';
    const startsEntry = /^(?:[\s@]|$)|^[a-z]+:/i.test(piece) || URL_START.test(piece) || startsWithHost(piece);
    if (!startsEntry && /^\s*https?:\/\/[^/?#]+[/?#]/i.test(previous)) urls[urls.length - 1] = `${previous},${piece}`;
    else urls.push(piece);
  }
  return urls.map((url) => url.trim()).filter(Boolean);
}

/** Quotes a line for a message, without any password. */
export const describeLine = (text: string): string => describeValue(text.trim().replace(/:[^\s/:]{0,200}@/g, ':***@'));

/** Chooses how to read the lines of a list that has no header with several columns. */
function urlReaderFor(lines: readonly ListLine[], isOneColumn: boolean): (line: ListLine) => string {
  if (lines.length === 0) return (line) => urlOnLine(line, '', isOneColumn);
  const bare = lines.map((line) => ({ text: withoutComment(line.text), number: line.number }));
  const evenMarks = isOneColumn ? [] : delimitersOf(bare).filter((mark) => splitsEvenly(bare, mark));
  const delimiter = evenMarks.find((mark) => bare.some((line) => showsCells(line, mark)));
  if (delimiter) return (line) => urlAmong(cellsOf(line, delimiter), line);

  const doubtful = DELIMITERS.find((mark) => mayBeTable(bare, mark, evenMarks.includes(mark)));
  if (doubtful && !isOneColumn && lines.length > 1) {
    throw new UsageError(
      `every line has ${describeValue(doubtful)}. If that separates columns, add a header such as url${doubtful}name. If not, add the header url, or quote the URLs.`,
    );
  }
  // A list that was typed with a delimiter after each URL often has none after the last.
  const allButLast = bare.length > 1 ? bare.slice(0, -1) : bare;
  const padding = [';', '|'].filter((mark) => allButLast.every((line) => line.text.endsWith(mark))).join('');
  return (line) => urlOnLine(line, padding, isOneColumn);
}

/** Whether `mark` certainly separates cells on this line: it is a tab, or what precedes it cannot go on as a URL. */
function showsCells(line: ListLine, mark: string): boolean {
  const firstCell = line.text.split(mark, 1)[0]!;
  if (mark === '\t' || line.text.includes(`${mark}"`) || line.text.startsWith('"')) return true;
  return !/[/?#]/.test(firstCell.replace(WEB_SCHEME, '')) || !toWebUrl(firstCell.trim());
}

/** The last cell that is not empty, if `mark` separates cells and there is more than one. */
function lastPiece(text: string, mark: string): string {
  return text.split(mark).slice(1).findLast(Boolean) ?? '';
}

/** Whether every line has `mark`, and one at least has text after it that could be a cell as well as part of a URL. */
function mayBeTable(lines: readonly ListLine[], mark: string, isEven: boolean): boolean {
  if (mark === '\t' || !lines.every(({ text }) => text.includes(mark))) return false;
  return lines.some(({ text }) => {
    const piece = lastPiece(text, mark);
    if (piece === '' || text.startsWith('"') || URL_TAIL.test(piece) || COORDINATES.test(text)) return false;
    // Lists of different lengths are usual in a query.
    return isEven || !text.split(mark, 1)[0]!.includes('?');
  });
}

/** Reads a line on its own. `padding` has the delimiters, beside the comma, to remove from its end. */
function urlOnLine(line: ListLine, padding: string, isOneColumn: boolean): string {
  const whole = line.text.trim();
  if (whole.startsWith('"')) {
    const mark = DELIMITERS.find((delimiter) => cellsOf(line, delimiter).length > 1) ?? ',';
    return urlAmong(cellsOf(line, mark), line);
  }
  const text = unpadded(withoutComment(whole), `,${padding}`);
  if (text.includes('\t')) return urlAmong(text.split('\t'), line);
  if (/[\s,;|]https?:\/\//i.test(text) && toWebUrl(text.split(/[\s,;|]/, 1)[0]!)) refuse(line, 'has more than one URL');
  const url = checkSpaces(text, line);
  const mark = DELIMITERS.find((delimiter) => CAPITALIZED_WORD.test(lastPiece(url, delimiter)));
  if (mark && !isOneColumn && !url.includes('?')) {
    const advice = `If that is a second column, add a header such as url${mark}name. If not, quote the URL`;
    refuse(line, `ends in a word after ${describeValue(mark)}`, advice);
  }
  if (!toWebUrl(url)) refuse(line, 'is not an http or https URL');
  return url;
}

/** The one cell that is a URL. A domain counts only if no cell has a scheme, since a name may look like a domain. */
function urlAmong(cells: readonly string[], line: ListLine): string {
  const texts = cells.map(withoutComment);
  const withScheme = texts.filter((text) => /^https?:/i.test(text));
  const found = (withScheme.length > 0 ? withScheme : texts).filter((text) => toWebUrl(text));
  const url = found[0];
  if (url === undefined) refuse(line, 'is not an http or https URL');
  if (found.length > 1 || /\shttps?:\/\//i.test(url)) refuse(line, 'has more than one URL');
  const isQuoted = line.text.includes(`"${url}"`);
  return isQuoted ? url : checkSpaces(url, line);
}

/** Refuses words after a URL, which would otherwise end up in its path. */
function checkSpaces(text: string, line: ListLine): string {
  const [start = '', ...words] = text.split(/\s+/);
  if (words.length === 0 || !toWebUrl(start)) return text;
  const endsInName = /\/\/[^/]+\/./.test(start) && !/\.[a-z]{2,4}$|\/$/i.test(start);
  if (endsInName && FILE_NAME_END.test(text) && !/[,;|]|\s\/\//.test(text)) return text;
  return refuse(line, 'has text after its URL', 'Start a comment with #, and write a space in a URL as %20');
}

/** Removes the empty cells that a spreadsheet adds around the only one that is filled. */
function unpadded(text: string, marks: string): string {
  let end = text.length;
  while (end > 0 && marks.includes(text[end - 1]!)) end -= 1;
  return text
    .slice(0, end)
    .replace(/^[,;|]+/, '')
    .trim();
}

/** The URL Standard allows these in a host's name, but no real name has them. */
function hasDelimiterInHost(url: string): boolean {
  return /[,;]/.test(url) && /[,;]/.test(new URL(url).hostname);
}

/** A domain, perhaps with words after it. In "Search.gov sites" the capital shows a title. */
function startsWithDomain(cell: string): boolean {
  const [word = '', ...rest] = withoutComment(cell).split(/\s/);
  return BARE_HOST.test(word) && (rest.length === 0 || !/^\p{Lu}/u.test(word));
}

const startsWithHost = (text: string): boolean => BARE_HOST.test(text) && !FILE_NAME_END.test(text.split('/', 1)[0]!);

function refuse(line: ListLine, problem: string, advice = 'Correct it, or start it with # to skip it'): never {
  throw new UsageError(`line ${line.number}, ${describeLine(line.text)}, ${problem}. ${advice}.`);
}
