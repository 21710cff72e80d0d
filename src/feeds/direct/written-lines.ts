import { readLines } from '../read-lines.js';

/**
 * Searches the lines that a shared JSON Lines file has gained since a killed run last recorded, in a checkpoint, how
 * far it had written. Some are that run's own, and the scheduler returns their items to the resumed run again, in the
 * same order. The others were written by other crawls.
 */
export class WrittenLines {
  constructor(
    private readonly path: string,
    /** The byte offset after the last line that has matched. It starts at the checkpoint. */
    public position: number,
    /** The file's size when the crawl was resumed. Nothing after that is searched. */
    readonly sizeAtResume: number,
  ) {}

  /**
   * Returns the `lines` that the file lacks. Items may be equal, so each line of the file matches only one of `lines`.
   */
  async findMissing(lines: readonly string[]): Promise<string[]> {
    const wantedCounts = new Map<string, number>();
    for (const line of lines) wantedCounts.set(line, (wantedCounts.get(line) ?? 0) + 1);
    const foundCounts = new Map<string, number>();
    let offset = this.position;
    let missingCount = lines.length;
    for await (const bytes of readLines(this.path, offset, this.sizeAtResume)) {
      if (missingCount === 0) break;
      offset += bytes.length;
      const line = bytes.toString();
      const foundCount = foundCounts.get(line) ?? 0;
      if (foundCount === (wantedCounts.get(line) ?? 0)) continue;
      foundCounts.set(line, foundCount + 1);
      missingCount -= 1;
      this.position = offset;
    }
    return lines.filter((line) => {
      const foundCount = foundCounts.get(line) ?? 0;
      if (foundCount > 0) foundCounts.set(line, foundCount - 1);
      return foundCount === 0;
    });
  }
}
