// Finds out which delimiter a CSV file uses: from a `sep=` line, or else from how evenly each one splits the rows.

/** The delimiters that are recognized without being stated. */
export const DELIMITERS: readonly string[] = [',', ';', '\t', '|'];

const SAMPLE_ROWS = 50;
/** A sample that is longer than this may have been cut inside its last row. */
const MAX_UNCUT_SAMPLE_LENGTH = 16_000;
/** The line `sep=;`. A spreadsheet that saves the file again may quote this line, or pad it with empty cells. */
const SEP_LINE = /^"?sep=(.)"?[,;\t|]*(?:\r\n?|\n|$)/i;

export interface DetectionOptions {
  /** By default `"`. */
  readonly quote?: string;
  /** The number of columns, if it is known. By default the first row decides. */
  readonly columns?: number;
  /** The delimiters to try. */
  readonly delimiters?: readonly string[];
}

export interface DelimiterDetection {
  /**
   * The delimiters that split the rows most evenly. With none the file has one column, and with several it is
   * ambiguous.
   */
  readonly candidates: readonly string[];
  /**
   * If there is no candidate: a delimiter that at least half the rows contain anyway, as when a title precedes a table.
   */
  readonly inMostRows?: string;
}

/** Reads the line `sep=;` at the start of `text`, with which a file states its delimiter to Excel. */
export function readSepLine(text: string): { delimiter: string; length: number } | undefined {
  const match = SEP_LINE.exec(text);
  return match ? { delimiter: match[1]!, length: match[0].length } : undefined;
}

/** Whether a row contains nothing but white space and delimiters. */
export const isBlankRow = (row: string): boolean => !/[^\s,;|]/.test(row);

/** Finds the delimiter of a table. `sample` starts at the table's first row, after any `sep=` line. */
export function detectDelimiter(sample: string, options: DetectionOptions = {}): DelimiterDetection {
  const { quote = '"', columns = 0, delimiters = DELIMITERS } = options;
  const rows = sampleRows(sample, quote, delimiters);
  const splits = delimiters.map((delimiter) => {
    const widths = rows.map((row) => row.split(delimiter).length);
    const expected = columns || (widths[0] ?? 0);
    const evenRows = expected > 1 ? widths.filter((width) => width === expected).length : 0;
    const splitRows = widths.filter((width) => width > 1).length;
    return { delimiter, evenRows, splitRows };
  });

  const maxEvenRows = Math.max(...splits.map(({ evenRows }) => evenRows));
  if (maxEvenRows === 0) {
    const common = splits.find(({ splitRows }) => splitRows * 2 >= Math.max(rows.length, 1));
    return { candidates: [], inMostRows: common?.delimiter };
  }
  const candidates = splits.filter(({ evenRows }) => evenRows === maxEvenRows).map(({ delimiter }) => delimiter);
  // A tab wins a tie, since headings and values often contain commas but hardly ever a tab.
  return { candidates: candidates.includes('\t') ? ['\t'] : candidates };
}

/**
 * Returns the first rows that are not blank. Each quoted cell is replaced by a letter, so that its content does not
 * count.
 */
function sampleRows(sample: string, quote: string, delimiters: readonly string[]): string[] {
  const quoteMark = escapeCharacter(quote);
  const cellStart = `(?<=^|[${delimiters.map(escapeCharacter).join('')}] ?)`;
  const content = `(?:[^${quoteMark}]|${quoteMark}${quoteMark})*`;
  // The end of the sample may cut a cell short. With the flag `m`, `$` alone would match at the end of every line.
  const quoteOrEndOfSample = `(?:${quoteMark}|$(?![^]))`;
  const quotedCell = new RegExp(`${cellStart}${quoteMark}${content}${quoteOrEndOfSample}`, 'gmu');
  const rows = sample
    .replace(quotedCell, 'x')
    .split(/\r\n?|\n/)
    .filter((row) => !isBlankRow(row));
  if (sample.length > MAX_UNCUT_SAMPLE_LENGTH && rows.length > 1) rows.pop();
  return rows.slice(0, SAMPLE_ROWS);
}

/** Escapes a character for a regular expression that has the flag `u`. */
export const escapeCharacter = (character: string): string => `\\u{${character.codePointAt(0)!.toString(16)}}`;
