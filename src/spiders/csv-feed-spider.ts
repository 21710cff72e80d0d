import { throwInvalidValue } from '../api/settings/parsers.js';
import { OutputSource } from '../api/spider.js';
import { TscrapyError } from '../base/errors/errors.js';
import type { Response } from '../http/response.js';
import { checkHeader } from './csv-header.js';
import { readCsvRecords } from './csv-records.js';
import { FeedSpider } from './feed-spider.js';

/** A spider that reads CSV feeds, and calls `parseRow` for each row. */
export class CSVFeedSpider extends FeedSpider {
  /** The character between fields. If it is empty, it is detected among comma, semicolon, tab and `|`. */
  delimiter = '';
  /** The character that quotes a field. */
  quotechar = '"';
  /** The names of the columns, for a file whose first row does not name them. */
  headers: readonly string[] = [];
  /** The number of lines, such as a title, that come before the table. */
  skipLines = 0;
  /** Whether to remove the white space around values. White space inside quotes is kept. */
  trim = true;

  /** Handles one row, whose keys are the names of the columns, and yields items and requests. */
  parseRow?(response: Response, row: Record<string, string>): unknown;

  /** @internal */
  override compileSpider(): void {
    this.checkFeedSpider('parseRow');
    const { delimiter, quotechar, headers, skipLines } = this;
    const describeField = (field: string): string => `The ${field} of spider "${this.name}"`;
    if (typeof delimiter !== 'string') throwInvalidValue(describeField('delimiter'), 'text', delimiter);
    if (typeof quotechar !== 'string' || quotechar.length !== 1) {
      throwInvalidValue(describeField('quotechar'), 'one character', quotechar);
    }
    if (!Array.isArray(headers)) throwInvalidValue(describeField('headers'), 'a list of names', headers);
    if (!Number.isInteger(skipLines) || skipLines < 0) {
      throwInvalidValue(describeField('skipLines'), 'a whole number', skipLines);
    }
  }

  /**
   * @internal Yields a deferred call of `parseRow` for each row. The engine runs each call separately, so an error in
   * one row is logged under that row's name and does not end the file. `text` is the decoded file, in chunks.
   */
  protected async *readRecords(response: Response, text: Generator<string, void>): AsyncIterable<OutputSource> {
    let columnNames = this.headers;
    let headerLine = 0;
    let rowCount = 0;
    for await (const { cells, line } of readCsvRecords(text, this)) {
      if (columnNames.length === 0) {
        columnNames = cells.map((name) => name.trim());
        headerLine = line;
        continue;
      }
      rowCount++;
      // The header is checked against the first row. `headerLine` is 0 if the names come from `headers`.
      if (rowCount === 1 && headerLine > 0) this.#checkHeaderRow(response, columnNames, cells, headerLine);
      yield new OutputSource(`The row on line ${line}`, () => this.parseRow!(response, toRow(columnNames, cells)));
    }
    if (rowCount === 0) this.logger.warn(`${response.request.toString()} has no rows.`);
  }

  #checkHeaderRow(response: Response, names: readonly string[], firstRow: readonly string[], line: number): void {
    checkHeader(names, firstRow, line);
    // An unnamed first column is usually an index. Any other unnamed column that has a value suggests that this row has
    // headings that span columns, and that the real names are further down.
    const unnamedIndex = names.findIndex((name, index) => index > 0 && !name && firstRow[index]);
    if (unnamedIndex < 0) return;
    this.logger.warn(
      `Column ${unnamedIndex + 1} of ${response.request.toString()} has no name on line ${line}. If the names are further down, set skipLines.`,
    );
  }
}

/**
 * Pairs cells with column names. A value in an unnamed column gets a key such as `column3`. Throws if the row is too
 * short or too long. The scraper logs that error after the row's line number, so its "it" is the row.
 */
function toRow(columnNames: readonly string[], cells: readonly string[]): Record<string, string> {
  // Spreadsheets pad rows with empty cells, so a different number of cells is not an error in itself.
  const lacksNamedCell = columnNames.slice(cells.length).some(Boolean);
  const hasExtraValue = cells.slice(columnNames.length).some(Boolean);
  if (lacksNamedCell || hasExtraValue) {
    throw new TscrapyError(`it has ${cells.length} fields for ${columnNames.length} columns.`);
  }
  const entries: [string, string][] = [];
  for (const [index, cell] of cells.entries()) {
    const name = columnNames[index];
    if (name || cell) entries.push([name || `column${index + 1}`, cell]);
  }
  return Object.fromEntries(entries);
}
