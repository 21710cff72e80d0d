interface TableOptions {
  /** The number of spaces between two columns. */
  readonly gap?: number;
  /** Aligns every column but the first on the right, for a table of numbers. */
  readonly alignRight?: boolean;
}

/** Formats rows of cells as lines of text in which the columns line up. */
export function alignColumns(rows: readonly string[][], { gap = 2, alignRight = false }: TableOptions = {}): string {
  const widths = rows[0]!.map((_, column) => rows.reduce((width, row) => Math.max(width, row[column]!.length), 0));
  const pad = (cell: string, column: number): string =>
    alignRight && column > 0 ? cell.padStart(widths[column]!) : cell.padEnd(widths[column]!);
  const lines = rows.map((row) => row.map(pad).join(' '.repeat(gap)).trimEnd());
  return lines.join('\n');
}
