// Reads the proxies of PROXY_POOL from the text of the setting, or from a text or CSV file that the setting names.
// No error message here quotes a line, because a password could be anywhere in it. The messages that start with "it" or
// "line" are clauses, which `readProxyFile` puts after the name of the file.
import { readFileSync } from 'node:fs';
import { errorCode, UsageError } from '../base/errors/errors.js';
import { cellsOf, readList, withoutComment, type ListLine, type ListSyntax } from '../base/text/list-reader.js';
import { asClause } from '../base/text/wording.js';
import { decodeStrictly } from './encoding/encoding.js';
import { parseProxy, withScheme } from './proxy.js';

/** The heading of a CSV column that contains proxies. */
const HEADING = /^(?:prox(?:y|ies)(?:[ _-]?(?:url|address|list))?|urls?|address|server)$/i;
/** The heading of a column that contains only a part of a proxy's URL. */
const PART_HEADING = /^(?:proxy[ _-]?)?(?:port|user(?:[ _-]?name)?|login|pass(?:word)?|protocol|scheme)$/i;
/** The format in which many providers export their proxies: `host:port:user:password`. */
const PROVIDER_FORMAT = /^(\w+:\/\/)?([\w-]+\.[\w.-]+|localhost):(\d{1,5}):([^\s:]+):(\S+)$/;
/** The end of an ordinary URL with credentials, `…@host:port`, which is never in the provider format. */
const ENDS_IN_ADDRESS = /@[^@]+:\d+\/?$/;
/** Matches text with a scheme or a port. A piece of a password, or an ordinary word, has neither. */
const COMPLETE_PROXY = /^\w+:\/\/|:\d{1,5}\/?$/;
/** The start of `user:password` without the `@` that ends it. */
const START_OF_CREDENTIALS = /^(?:\w+:\/\/)?[\w-]+:[^@]*$/;

/** Whether an entry of `PROXY_POOL` names a file, as `@proxies.txt` does. */
export const isProxyFile = (entry: unknown): boolean => typeof entry === 'string' && entry.trimStart().startsWith('@');

/**
 * Splits the text of `PROXY_POOL` into entries. The text is a JSON array, or proxies and `@FILE`s that are separated by
 * commas or line breaks. `name` is what an error calls the setting.
 */
export function parseProxyEntries(text: string, name: string): unknown {
  const startsWithIpv6 = /^\s*\[[\da-f]*:[\da-f:.]*\]/i.test(text);
  if (text.trimStart().startsWith('[') && !startsWithIpv6) {
    try {
      return JSON.parse(text);
    } catch {
      // The JSON parser's error quotes the text, so it is not passed on.
      throw new UsageError(`${name} is not valid JSON. Write ["http://…", "http://…"], or one proxy on each line.`);
    }
  }
  return readList(text, SETTING_SYNTAX).entries.map((entry) => entry.text);
}

/** Returns the URLs of the proxies in a file. An empty file is an error, because the crawl would then use no proxy. */
export function readProxyFile(path: string, logger: { info(message: string): void }): string[] {
  try {
    const { entries, title } = readList(decodeStrictly(readFileSync(path), path), FILE_SYNTAX);
    if (entries.length === 0) {
      throw new UsageError('it has no proxy. Write one on each line, such as http://user:password@host:8080');
    }
    for (const { text, number } of entries) {
      parseProxy(text, `line ${number}`);
      // `parseProxy` accepts any single word as a host name.
      if (!looksLikeProxy(text)) throw new UsageError(`line ${number} is not a proxy. Write it as host:port`);
    }
    for (const { number } of title) logger.info(`Skipped line ${number} of ${path} as a title.`);
    return entries.map(({ text }) => withScheme(text));
  } catch (cause) {
    const problem = errorCode(cause) === 'ENOENT' ? 'there is no such file' : asClause(cause);
    throw new UsageError(`Cannot read the proxies of ${path} for PROXY_POOL: ${problem}.`, { cause });
  }
}

/**
 * How `readList` reads a file of proxies. It decides whether the file is a table or a plain list, skips title lines
 * above the first entry, and calls `readCells` for each row of a table or `readLines` for a list.
 */
const FILE_SYNTAX: ListSyntax = {
  isHeading: (cell) => HEADING.test(cell),
  looksLikeEntry: looksLikeProxy,
  readCells: findProxyCell,
  readLines: (lines) => lines.flatMap((line) => proxiesOnLine(line, unquoteLine(line))),
};

/** How `readList` reads the text of the setting. That text has no title line, and every comma in it is a separator. */
const SETTING_SYNTAX: ListSyntax = {
  ...FILE_SYNTAX,
  looksLikeEntry: () => true,
  readLines: (lines) =>
    lines.flatMap((line) => {
      const pieces = withoutComment(line.text).split(',');
      return pieces.flatMap((piece) => proxiesOnLine(line, piece.trim()));
    }),
};

/** Whether the first word is a host or an address, or has credentials, even if it is mistyped. */
function looksLikeProxy(text: string): boolean {
  const word = text.split(/\s/, 1)[0]!;
  const hasCredentialsOrPort = /@|:./.test(word);
  if (!hasCredentialsOrPort) return /^[\w-]+(?:\.[\w-]+)+$/.test(word);
  const isTimeOfDay = /^[\d:]+$/.test(word);
  return !isTimeOfDay;
}

/** Returns a line without its comment, and without the quotes that a spreadsheet puts around its only cell. */
function unquoteLine(line: ListLine): string {
  const text = withoutComment(line.text);
  if (!text.startsWith('"')) return text;
  return cellsOf({ ...line, text }, ',').join(',');
}

/**
 * Returns the proxies in `text`, which is a line or a part of one. It is split only if every piece is a complete proxy,
 * because a separator may otherwise be part of a password.
 */
function proxiesOnLine({ number }: ListLine, text: string): ListLine[] {
  if (isProxyFile(text)) return [{ text, number }];
  const pieces = text.split(/[\s,;|]+/).filter(Boolean);
  // In `ann:12;x@host:80`, the first piece looks like a proxy, but is the start of the credentials.
  const splitsPassword = pieces.length > 1 && START_OF_CREDENTIALS.test(pieces[0]!) && text.includes('@');
  const isCompleteProxy = (piece: string): boolean => COMPLETE_PROXY.test(piece) || PROVIDER_FORMAT.test(piece);
  const canSplit = pieces.length === 1 || (pieces.every(isCompleteProxy) && !splitsPassword);
  const proxies = canSplit ? pieces : [text];
  return proxies.map((proxy) => ({ text: toProxyUrl(proxy), number }));
}

/** Returns the proxy in a CSV row: the cell under a proxy heading, or else the only cell that looks like a proxy. */
function findProxyCell(cells: readonly string[], { number }: ListLine, headings: readonly string[]): string {
  const partHeading = headings.find((heading) => PART_HEADING.test(heading));
  if (partHeading) {
    throw new UsageError(
      `it has a column "${partHeading}". Write each proxy in one cell, as http://user:password@host:8080.`,
    );
  }
  const proxyColumn = headings.findIndex((heading) => HEADING.test(heading));
  const candidates = proxyColumn >= 0 ? cells.slice(proxyColumn, proxyColumn + 1) : cells.filter(looksLikeProxy);
  if (candidates.length === 1) return toProxyUrl(withoutComment(candidates[0]!));
  const problem = candidates.length === 0 ? 'no proxy' : 'more than one cell that may be the proxy';
  throw new UsageError(`line ${number} has ${problem}. Give the column of proxies the heading "proxy".`);
}

/** Converts the provider format to a URL, and returns any other text unchanged. */
function toProxyUrl(text: string): string {
  const match = ENDS_IN_ADDRESS.test(text) ? null : PROVIDER_FORMAT.exec(text.toWellFormed());
  if (!match) return text;
  const [, scheme = 'http://', host, port, user = '', password = ''] = match;
  return `${scheme}${encodeURIComponent(user)}:${encodeURIComponent(password)}@${host}:${port}`;
}
