/** Rows as lines whose cells line up. With `figures`, all columns but the first do so on the right. */
export function alignColumns(rows: readonly string[][], { gap = 2, figures = false } = {}): string {
  const widths = rows[0]!.map((_, column) => rows.reduce((most, row) => Math.max(most, row[column]!.length), 0));
  const pad = (cell: string, column: number): string =>
    figures && column > 0 ? cell.padStart(widths[column]!) : cell.padEnd(widths[column]!);
  return rows.map((row) => row.map(pad).join(' '.repeat(gap)).trimEnd()).join('\n');
}
