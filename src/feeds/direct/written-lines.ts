import { readLines } from '../read-lines.js';

/**
 * The lines that a shared file has gained since a killed job's last checkpoint. Some are the job's own, and its store
 * gives their items again, in the same order. The others were written by other crawls.
 */
export class WrittenLines {
  constructor(
    private readonly path: string,
    /** The end of the last line that has matched. */
    public position: number,
    /** The file's size when the job was resumed. */
    readonly end: number,
  ) {}

  /** Returns those of the job's next `lines` that the file lacks. A line of the file matches only once. */
  async findMissing(lines: readonly string[]): Promise<string[]> {
    const wanted = new Map<string, number>();
    for (const line of lines) wanted.set(line, (wanted.get(line) ?? 0) + 1);
    const found = new Map<string, number>();
    let offset = this.position;
    let missingCount = lines.length;
    for await (const bytes of readLines(this.path, offset, this.end)) {
      if (missingCount === 0) break;
      offset += bytes.length;
      const line = bytes.toString();
      const foundCount = found.get(line) ?? 0;
      if (foundCount === (wanted.get(line) ?? 0)) continue;
      found.set(line, foundCount + 1);
      missingCount -= 1;
      this.position = offset;
    }
    return lines.filter((line) => {
      const foundCount = found.get(line) ?? 0;
      if (foundCount > 0) found.set(line, foundCount - 1);
      return foundCount === 0;
    });
  }
}
