import type { Item } from '../../items/item.js';
import type { FileOutput } from '../owned-file.js';

/** An item as a format has encoded it. */
export interface EncodedItem {
  readonly item: Item;
  readonly text: string;
  /** The format's tail before this item. */
  readonly tailBefore: string;
}

/**
 * Compares what a killed job wrote after its last checkpoint with the items that its store gives again. The same items
 * give the same bytes, so this tells the job's own bytes from any that someone else has added since.
 */
export class Replay {
  constructor(
    private readonly file: FileOutput,
    /** The end of the bytes that have matched so far. */
    public position: number,
  ) {}

  /** Moves past the items that the file already holds, and returns the rest. */
  async skipWritten(items: readonly EncodedItem[]): Promise<EncodedItem[]> {
    const expected = items.map(({ text }) => Buffer.from(text));
    const length = expected.reduce((sum, bytes) => sum + bytes.length, 0);
    let found = await this.file.read(this.position, length);
    for (const [index, bytes] of expected.entries()) {
      if (!found.subarray(0, bytes.length).equals(bytes)) return items.slice(index);
      found = found.subarray(bytes.length);
      this.position += bytes.length;
    }
    return [];
  }

  /** Whether all that follows the matched bytes is the job's own: a tail, or a part of `nextText` written over it. */
  async isRestOurs(tail: string, nextText = ''): Promise<boolean> {
    const tailBytes = Buffer.from(tail);
    const nextBytes = Buffer.from(nextText);
    const length = this.file.size - this.position;
    if (length > Math.max(tailBytes.length, nextBytes.length)) return false;
    const rest = await this.file.read(this.position, length);
    return rest.every((byte, index) => byte === nextBytes[index] || byte === tailBytes[index]);
  }
}
