/** The delimiters that are recognized without being stated. */
export const DELIMITERS: readonly string[] = [',', ';', '\t', '|'];

const SAMPLE_ROWS = 50;
/** A sample that is longer than this may have been cut inside its last row. */
const WHOLE_SAMPLE = 16_000;
/** A spreadsheet that saves the line again may quote it, or pad it with empty cells. */
const SEP_LINE = /^"?sep=(.)"?[,;\t|]*(?:\r\n?|\n|$)/i;

export interface DetectionOptions {
  /** By default `"`. */
  readonly quote?: string;
  /** The number of columns, if it is known. By default the first row decides. */
  readonly columns?: number;
  /** The delimiters to try. */
  readonly among?: readonly string[];
}

export interface Detection {
  /** The delimiters that split the rows most evenly. None means one column, and several an ambiguous file. */
  readonly candidates: readonly string[];
  /** If there is no candidate: a delimiter that most rows hold all the same, as they do below a title. */
  readonly inMostRows?: string;
}

/** Reads the line `sep=;` at the start of `text`, with which a file states its delimiter to Excel. */
export function readSepLine(text: string): { delimiter: string; length: number } | undefined {
  const match = SEP_LINE.exec(text);
  return match ? { delimiter: match[1]!, length: match[0].length } : undefined;
}

/** Whether a row holds nothing but white space and delimiters. */
export const isBlankRow = (row: string): boolean => !/[^\s,;|]/.test(row);

/** Finds the delimiter of a table. `sample` starts at the table's first row, after any `sep=` line. */
export function detectDelimiter(sample: string, options: DetectionOptions = {}): Detection {
  const { quote = '"', columns = 0, among = DELIMITERS } = options;
  const rows = sampleRows(sample, quote, among);
  const splits = among.map((delimiter) => {
    const widths = rows.map((row) => row.split(delimiter).length);
    const expected = columns || (widths[0] ?? 0);
    const evenRows = expected > 1 ? widths.filter((width) => width === expected).length : 0;
    const splitRows = widths.filter((width) => width > 1).length;
    return { delimiter, evenRows, splitRows };
  });

  const most = Math.max(...splits.map(({ evenRows }) => evenRows));
  if (most === 0) {
    const common = splits.find(({ splitRows }) => splitRows * 2 >= Math.max(rows.length, 1));
    return { candidates: [], inMostRows: common?.delimiter };
  }
  const candidates = splits.filter(({ evenRows }) => evenRows === most).map(({ delimiter }) => delimiter);
  // Headings and values often hold commas, but hardly ever a tab.
  return { candidates: candidates.includes('\t') ? ['\t'] : candidates };
}

/** The first rows that are not blank. Each quoted cell is replaced by a letter, so that its content does not count. */
function sampleRows(sample: string, quote: string, delimiters: readonly string[]): string[] {
  const mark = escapeCharacter(quote);
  const cellStart = `(?<=^|[${delimiters.map(escapeCharacter).join('')}] ?)`;
  const quotedCell = new RegExp(`${cellStart}${mark}(?:[^${mark}]|${mark}${mark})*(?:${mark}|$(?![^]))`, 'gmu');
  const rows = sample
    .replace(quotedCell, 'x')
    .split(/\r\n?|\n/)
    .filter((row) => !isBlankRow(row));
  if (sample.length > WHOLE_SAMPLE && rows.length > 1) rows.pop();
  return rows.slice(0, SAMPLE_ROWS);
}

/** Writes a character for a regular expression that has the flag `u`. */
export const escapeCharacter = (character: string): string => `\\u{${character.codePointAt(0)!.toString(16)}}`;
