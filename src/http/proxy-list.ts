/** What an entry is in a list of proxies. No message here quotes a line, since a password could be anywhere in it. */
import { readFileSync } from 'node:fs';
import { errorCode, UsageError } from '../base/errors/errors.js';
import { cellsOf, readList, withoutComment, type ListLine, type ListSyntax } from '../base/text/list-reader.js';
import { asClause } from '../base/text/wording.js';
import { decodeStrictly } from './encoding/encoding.js';
import { parseProxy, withScheme } from './proxy.js';

const HEADING = /^(?:prox(?:y|ies)(?:[ _-]?(?:url|address|list))?|urls?|address|server)$/i;
/** Headings of columns that hold a part of the proxy's URL. */
const PART_HEADING = /^(?:proxy[ _-]?)?(?:port|user(?:[ _-]?name)?|login|pass(?:word)?|protocol|scheme)$/i;
/** The form in which many providers export their proxies: `host:port:user:password`. */
const PROVIDER_FORM = /^(\w+:\/\/)?([\w-]+\.[\w.-]+|localhost):(\d{1,5}):([^\s:]+):(\S+)$/;
const ENDS_IN_ADDRESS = /@[^@]+:\d+\/?$/;
/** A scheme or a port, which a password's fragment or a word lacks. */
const WHOLE_PROXY = /^\w+:\/\/|:\d{1,5}\/?$/;

/** Whether an entry of `PROXY_POOL` is `@FILE`. */
export const isProxyFile = (entry: unknown): boolean => typeof entry === 'string' && entry.trimStart().startsWith('@');

/** The entries of `PROXY_POOL` as text: JSON, or proxies and `@FILE`s that are separated by commas or line breaks. */
export function proxyEntries(text: string, name: string): unknown {
  const startsWithIpv6 = /^\s*\[[\da-f]*:[\da-f:.]*\]/i.test(text);
  if (text.trimStart().startsWith('[') && !startsWithIpv6) {
    try {
      return JSON.parse(text);
    } catch {
      // The parser's message quotes the text.
      throw new UsageError(`${name} is not valid JSON. Write ["http://…", "http://…"], or one proxy on each line.`);
    }
  }
  return readList(text, TYPED_LIST).entries.map((entry) => entry.text);
}

/** Returns the URLs of the proxies in a file. An empty file is an error, since the crawl would go direct. */
export function readProxyFile(path: string, logger: { info(message: string): void }): string[] {
  try {
    const { entries, title } = readList(decodeStrictly(readFileSync(path), path), SAVED_LIST);
    if (entries.length === 0) {
      throw new UsageError('it has no proxy. Write one on each line, such as http://user:password@host:8080');
    }
    for (const { text, number } of entries) {
      parseProxy(text, `line ${number}`);
      // Any word parses as the name of a host.
      if (!looksLikeProxy(text)) throw new UsageError(`line ${number} is not a proxy. Write it as host:port`);
    }
    for (const { number } of title) logger.info(`Skipped line ${number} of ${path} as a title.`);
    return entries.map(({ text }) => withScheme(text));
  } catch (cause) {
    const problem = errorCode(cause) === 'ENOENT' ? 'there is no such file' : asClause(cause);
    throw new UsageError(`Cannot read the proxies of ${path} for PROXY_POOL: ${problem}.`, { cause });
  }
}

const SAVED_LIST: ListSyntax = {
  isHeading: (cell) => HEADING.test(cell),
  looksLikeEntry: looksLikeProxy,
  readCells: proxyAmong,
  readLines: (lines) => lines.flatMap((line) => proxiesOnLine(line, unquoted(line))),
};

/** The text of the setting has no title, and every comma in it separates. */
const TYPED_LIST: ListSyntax = {
  ...SAVED_LIST,
  looksLikeEntry: () => true,
  readLines: (lines) =>
    lines.flatMap((line) => {
      const pieces = withoutComment(line.text).split(',');
      return pieces.flatMap((piece) => proxiesOnLine(line, piece.trim()));
    }),
};

/** Whether the first word is an address or has credentials, however mistyped. A time of day is neither. */
function looksLikeProxy(text: string): boolean {
  const word = text.split(/\s/, 1)[0]!;
  return /@|:./.test(word) ? !/^[\d:]+$/.test(word) : /^[\w-]+(?:\.[\w-]+)+$/.test(word);
}

/** The text of a line without its comment, and without the quotes that a spreadsheet puts around its only cell. */
function unquoted(line: ListLine): string {
  const text = withoutComment(line.text);
  if (!text.startsWith('"')) return text;
  return cellsOf({ ...line, text }, ',').join(',');
}

/** Splits `text` if every piece is a whole proxy. Otherwise a separator may be part of a password. */
function proxiesOnLine({ number }: ListLine, text: string): ListLine[] {
  if (isProxyFile(text)) return [{ text, number }];
  const pieces = text.split(/[\s,;|]+/).filter(Boolean);
  // In `ann:12;x@host:80`, the first piece is no proxy, though it looks like one.
  const isCutPassword = pieces.length > 1 && /^(?:\w+:\/\/)?[\w-]+:[^@]*$/.test(pieces[0]!) && text.includes('@');
  const isWhole = (piece: string): boolean => WHOLE_PROXY.test(piece) || PROVIDER_FORM.test(piece);
  const proxies = pieces.length === 1 || (pieces.every(isWhole) && !isCutPassword) ? pieces : [text];
  return proxies.map((proxy) => ({ text: toProxyUrl(proxy), number }));
}

function proxyAmong(cells: readonly string[], { number }: ListLine, headings: readonly string[]): string {
  const part = headings.find((heading) => PART_HEADING.test(heading));
  if (part) {
    throw new UsageError(`it has a column "${part}". Write each proxy in one cell, as http://user:password@host:8080.`);
  }
  const named = headings.findIndex((heading) => HEADING.test(heading));
  const found = named >= 0 ? cells.slice(named, named + 1) : cells.filter(looksLikeProxy);
  if (found.length === 1) return toProxyUrl(withoutComment(found[0]!));
  const problem = found.length === 0 ? 'no proxy' : 'more than one cell that may be the proxy';
  throw new UsageError(`line ${number} has ${problem}. Give the column of proxies the heading "proxy".`);
}

function toProxyUrl(text: string): string {
  const match = ENDS_IN_ADDRESS.test(text) ? null : PROVIDER_FORM.exec(text.toWellFormed());
  if (!match) return text;
  const [, scheme = 'http://', host, port, user = '', password = ''] = match;
  return `${scheme}${encodeURIComponent(user)}:${encodeURIComponent(password)}@${host}:${port}`;
}
