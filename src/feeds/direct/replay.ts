import type { Item } from '../../items/item.js';
import type { OwnedFile } from '../owned-file.js';

/** An item together with the text that the feed's format has made of it. */
export interface EncodedItem {
  readonly item: Item;
  readonly text: string;
  /** The text that would have closed the file before this item, such as the `]` of a JSON array. */
  readonly tailBefore: string;
}

/**
 * Compares what a killed run wrote to a file after its last checkpoint (its record of how far the file was written)
 * with the items that the scheduler returns again to the resumed run. The same items are encoded to the same bytes, so
 * the comparison shows which items are already written, and separates the crawl's own bytes from any that someone else
 * has added since.
 */
export class Replay {
  constructor(
    private readonly file: OwnedFile,
    /** The byte offset up to which the file has matched so far. It starts at the checkpoint. */
    public position: number,
  ) {}

  /** Moves `position` past the leading items that the file already contains, and returns the remaining items. */
  async skipWritten(items: readonly EncodedItem[]): Promise<EncodedItem[]> {
    const itemBytes = items.map(({ text }) => Buffer.from(text));
    const length = itemBytes.reduce((sum, bytes) => sum + bytes.length, 0);
    let fileBytes = await this.file.read(this.position, length);
    for (const [index, bytes] of itemBytes.entries()) {
      if (!fileBytes.subarray(0, bytes.length).equals(bytes)) return items.slice(index);
      fileBytes = fileBytes.subarray(bytes.length);
      this.position += bytes.length;
    }
    return [];
  }

  /**
   * Whether the killed run wrote all that follows `position`. That can be the `tail` that closes the file, or a part of
   * the next item's text that was being written over the tail.
   */
  async isRemainderOwn(tail: string, nextText = ''): Promise<boolean> {
    const tailBytes = Buffer.from(tail);
    const nextBytes = Buffer.from(nextText);
    const length = this.file.size - this.position;
    if (length > Math.max(tailBytes.length, nextBytes.length)) return false;
    const rest = await this.file.read(this.position, length);
    return rest.every((byte, index) => byte === nextBytes[index] || byte === tailBytes[index]);
  }
}
