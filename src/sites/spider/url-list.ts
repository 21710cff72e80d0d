import { readFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import type { CrawlerContext } from '../../core/context.js';
import { describeValue, errorCode, toError, UsageError } from '../../core/errors.js';
import { Response } from '../../http/response.js';
import { addressOf, redact, type Address } from '../../http/url.js';
import { feedText } from '../../spiders/feed-text.js';

const DELIMITERS = ['\t', ';', ',', '|'];
const MOST_LINES_IN_CELL = 50;
const BARE_HOST = /^(?:[\p{L}\d-]{1,63}\.){1,20}\p{L}[\p{L}\d-]{1,62}\.?(?::\d+)?(?:[/?#]|$)/u;

/** The address of a URL, or of a domain with no scheme, as lists of sites often have them. */
export function webAddress(written: string): Address | undefined {
  const text = written.trim();
  const url = /^https?:\/\//i.test(text) ? text : BARE_HOST.test(text) && !/\s/.test(text) && `https://${text}`;
  return url && URL.canParse(url) ? addressOf(url) : undefined;
}

/** The URLs of a file that has one on each line, or of a table with a header and one column of them. */
export async function readUrlList(crawler: CrawlerContext, path: string, encoding: string): Promise<Address[]> {
  try {
    const file = new Response(pathToFileURL(path), { body: await readFile(path) });
    const { addresses, skipped } = await urlsIn([...(await feedText(crawler, file, { encoding }))].join(''));
    if (skipped.length > 0)
      crawler.logger.info(
        `Took what precedes the first URL of ${path} as its title: ${describeLine(skipped.join(' '))}.`,
      );
    return addresses;
  } catch (cause) {
    const problem = errorCode(cause) === 'ENOENT' ? 'there is no such file.' : toError(cause).message;
    throw new UsageError(`Cannot read the URLs of ${path}: ${problem}`, { cause });
  }
}

async function urlsIn(text: string): Promise<{ addresses: Address[]; skipped: string[] }> {
  const rows = rowsOf(text).filter(({ line }) => /[^\s,;|"]/.test(line) && !line.startsWith('#'));
  const { parse } = await import('csv-parse/sync');
  const cellsOf = (line: string, delimiter: string | string[]): string[] =>
    parse(line, { delimiter, relax_quotes: true, skip_records_with_error: true })[0] ?? [line];
  // A mistyped URL on the first line is no title.
  const first = rows.findIndex(
    ({ line }) => /^\w+:?\/\/|^\w+:\//.test(line) || cellsOf(line, DELIMITERS).some(webAddress),
  );
  if (first < 0) throw new UsageError('it has no URL. Write one on each line.');
  const [above, body] = [rows.slice(0, first).map(({ line }) => line), rows.slice(first)];
  // A comma may be part of a URL, so only a header with as many columns as the first row makes it part columns.
  const width = (line: string, mark: string): number => cellsOf(line, mark).length;
  const delimiter = DELIMITERS.find(
    (mark) => width(body[0]!.line, mark) > 1 && width(above.at(-1) ?? '', mark) === width(body[0]!.line, mark),
  );
  const unsure = !delimiter && DELIMITERS.slice(1).find((mark) => body.every(({ line }) => hasCells(line, mark)));
  if (unsure && body.length > 1)
    throw new UsageError(`every line has "${unsure}". If that parts columns, add a header; if not, quote the URLs.`);

  const addresses = body.map(({ line, number }) => {
    const split = delimiter !== undefined || /^"|\t/.test(line);
    const cells = split ? cellsOf(line, delimiter ?? (line.includes('\t') ? '\t' : DELIMITERS)) : [unpadded(line)];
    const written = cells.filter((cell) => /^\s*https?:/i.test(cell));
    const found = (written.length > 0 ? written : cells).flatMap((cell) => webAddress(cell) ?? []);
    if (found.length === 1 && !/[\s,;]https?:\/\//i.test(split ? '' : line)) return found[0]!;
    const problem = found.length === 0 ? 'is not an http or https URL' : 'has more than one URL';
    throw new UsageError(`line ${number}, ${describeLine(line)}, ${problem}. Mend it, or start it with # to skip it.`);
  });
  return { addresses, skipped: above };
}

/** A quoted cell of a table may go on over the next lines. */
function rowsOf(text: string): { line: string; number: number }[] {
  const lines = text.replace(/[\u200b\ufeff]|\cZ/g, '').split(/\r\n?|\n/);
  const isOdd = (line: string): boolean => line.split('"').length % 2 === 0;
  const rows = [];
  for (let at = 0; at < lines.length;) {
    const opens = !lines[at]!.startsWith('#') && /(?:^|[\t;,|])"/.test(lines[at]!) && isOdd(lines[at]!);
    const more = opens ? lines.slice(at + 1, at + MOST_LINES_IN_CELL).findIndex(isOdd) + 1 : 0;
    rows.push({
      number: at + 1,
      line: lines
        .slice(at, (at += more + 1))
        .join(' ')
        .trim(),
    });
  }
  return rows;
}

/** Without the empty cells that a spreadsheet adds to a row. */
function unpadded(line: string): string {
  let end = line.length;
  while (line[end - 1] === ',' || line[end - 1] === ';') end -= 1;
  return line.slice(0, end).replace(/^[,;]+/, '');
}

const hasCells = (line: string, mark: string): boolean => !/^"|\t/.test(line) && unpadded(line).includes(mark);

const describeLine = (line: string): string => describeValue(redact(line));
