import { refuse } from '../api/settings/kinds.js';
import { Delegation } from '../api/spider.js';
import { TscrapyError } from '../base/errors/errors.js';
import type { Response } from '../http/response.js';
import { checkHeader } from './csv-header.js';
import { csvRecords } from './csv-records.js';
import { FeedSpider } from './feed-spider.js';

/** Reads CSV feeds one row at a time. */
export class CSVFeedSpider extends FeedSpider {
  /** Empty finds it among comma, semicolon, tab and bar. */
  delimiter = '';
  quotechar = '"';
  /** The names of the columns, for a file that has none in its first row. */
  headers: readonly string[] = [];
  /** How many lines, such as a title, come before the table. */
  skipLines = 0;
  /** Removes the white space around values, outside their quotes. */
  trim = true;

  /** Gets each row by the names of its columns, and gives items and requests. */
  parseRow?(response: Response, row: Record<string, string>): unknown;

  /** @internal */
  override compileSpider(): void {
    this.checkFeedSpider('parseRow');
    const { delimiter, quotechar, headers, skipLines } = this;
    const named = (field: string): string => `The ${field} of spider "${this.name}"`;
    if (typeof delimiter !== 'string') refuse(named('delimiter'), 'text', delimiter);
    if (typeof quotechar !== 'string' || quotechar.length !== 1) refuse(named('quotechar'), 'one character', quotechar);
    if (!Array.isArray(headers)) refuse(named('headers'), 'a list of names', headers);
    if (!Number.isInteger(skipLines) || skipLines < 0) refuse(named('skipLines'), 'a whole number', skipLines);
  }

  /** @internal */
  protected async *readRecords(response: Response, text: Generator<string, void>): AsyncIterable<Delegation> {
    let names = this.headers;
    let headerLine = 0;
    let count = 0;
    for await (const { cells, line } of csvRecords(text, this)) {
      if (names.length === 0) {
        names = cells.map((name) => name.trim());
        headerLine = line;
        continue;
      }
      if (count++ === 0 && headerLine > 0) {
        checkHeader(names, cells, headerLine);
        // A first column with no name is usually an index, but others suggest headings that span columns.
        const unnamed = names.findIndex((name, index) => index > 0 && !name && cells[index]) + 1;
        if (unnamed > 0) {
          this.logger.warn(
            `Column ${unnamed} of ${response.request.toString()} has no name on line ${headerLine}. If the names are further down, set skipLines.`,
          );
        }
      }
      yield new Delegation(`The row on line ${line}`, () => this.parseRow!(response, toRow(names, cells)));
    }
    if (count === 0) this.logger.warn(`${response.request.toString()} has no rows.`);
  }
}

function toRow(names: readonly string[], cells: readonly string[]): Record<string, string> {
  // Spreadsheets pad rows with empty cells, so only a lost name or a value without a column is a fault.
  if (names.slice(cells.length).some(Boolean) || cells.slice(names.length).some(Boolean)) {
    throw new TscrapyError(`it has ${cells.length} fields for ${names.length} columns.`);
  }
  return Object.fromEntries(
    cells.flatMap((cell, index) =>
      names[index] || cell ? [[names[index] || `column${index + 1}`, cell] as const] : [],
    ),
  );
}
