import { escapeCharacter } from './csv-dialect.js';

/** A row of CSV, with its source. `text` and `lineEnd` of all rows together are exactly the input. */
export interface CsvRow {
  readonly cells: string[];
  readonly text: string;
  /** The row's line break, which is empty for a last row that has none. */
  readonly lineEnd: string;
  /** The input ended inside a quoted cell. */
  readonly hasUnclosedQuote: boolean;
}

/**
 * Splits a stream of CSV text into rows, for callers that must copy rows unchanged. csv-parse cannot do that, since its
 * `raw` text drops the LF of a CRLF. As in spreadsheets, a quote is special only at the start of a cell. Spaces before
 * that quote are skipped, as in `a, "b"`.
 */
export class CsvSplitter {
  /** The text that has not been returned as rows yet. It may include complete rows. */
  private pending = '';
  /** An unfinished row is parsed again only when its text has doubled, so that a very long row takes linear time. */
  private nextParseAtLength = 0;
  /** Matches the delimiter or a line break. */
  private readonly cellEnd: RegExp;

  constructor(private readonly delimiter: string) {
    // `escapeCharacter` makes a character literal in a regular expression.
    this.cellEnd = new RegExp(`${Array.from(delimiter, escapeCharacter).join('')}|\\r\\n?|\\n`, 'gu');
  }

  /** The length of the text that has not been returned as rows yet. */
  get pendingLength(): number {
    return this.pending.length;
  }

  /**
   * Adds a piece of the input, and returns some of the complete rows, in order. The others are returned by a later call
   * or by `end`.
   */
  push(piece: string): CsvRow[] {
    this.pending += piece;
    return this.pending.length < this.nextParseAtLength ? [] : this.takeRows(false);
  }

  /** Ends the input, and returns the remaining rows. */
  end(): CsvRow[] {
    return this.takeRows(true);
  }

  private takeRows(isLast: boolean): CsvRow[] {
    const text = this.pending;
    const rows: CsvRow[] = [];
    let start = 0;
    while (start < text.length) {
      const row = this.readRow(text, start);
      const next = start + row.text.length + row.lineEnd.length;
      // The next piece may continue the row, or begin with the LF of its CRLF.
      if (!isLast && next === text.length) break;
      rows.push(row);
      start = next;
    }
    this.pending = text.slice(start);
    this.nextParseAtLength = this.pending.length * 2;
    return rows;
  }

  private readRow(text: string, start: number): CsvRow {
    const cells: string[] = [];
    let position = start;
    for (;;) {
      let quoted = '';
      let opening = position;
      while (text[opening] === ' ' && this.delimiter !== ' ') opening += 1;
      if (text[opening] === '"') {
        const closing = findClosingQuote(text, opening);
        if (closing < 0) {
          cells.push(text.slice(position));
          return { cells, text: text.slice(start), lineEnd: '', hasUnclosedQuote: true };
        }
        quoted = text.slice(opening + 1, closing).replaceAll('""', '"');
        position = closing + 1;
      }
      this.cellEnd.lastIndex = position;
      const match = this.cellEnd.exec(text);
      const end = match?.index ?? text.length;
      cells.push(quoted + text.slice(position, end));
      if (match?.[0] !== this.delimiter) {
        return { cells, text: text.slice(start, end), lineEnd: match?.[0] ?? '', hasUnclosedQuote: false };
      }
      position = end + this.delimiter.length;
    }
  }
}

/** Splits a complete CSV text into rows. */
export function splitRows(text: string, delimiter: string): CsvRow[] {
  const splitter = new CsvSplitter(delimiter);
  return [...splitter.push(text), ...splitter.end()];
}

/** Returns the index of the quote that ends a cell, or -1. A doubled quote is part of the cell. */
function findClosingQuote(text: string, opening: number): number {
  let index = text.indexOf('"', opening + 1);
  while (index >= 0 && text[index + 1] === '"') index = text.indexOf('"', index + 2);
  return index;
}
