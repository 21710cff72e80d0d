import type { FeedExporter } from '../../api/components.js';
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import { checkUtf8AndReadStart, CHUNK_BYTES, isBlankFile } from '../existing-text.js';
import type { TextFormat } from '../format.js';
import type { OwnedFile } from '../owned-file.js';

// A feed's file must be valid after every write. So the feed writes the format's `tail` after the items each time, and
// overwrites it with the next item. Before appending to an existing file, the feed calls `prepareAppend`, which returns
// the byte offset at which the next item belongs.

/**
 * A text format that consists of a header, the encoded items and a footer. It serves XML and custom exporters. An
 * error's message is a clause, which the caller puts after the feed's name.
 */
export class FramedFormat implements TextFormat {
  /** `headed` is true once the header has been written. The key is saved for resumed runs. */
  readonly state = { headed: false };

  /** `checkStart` receives the start of an existing file, and throws if appending to that file would damage it. */
  constructor(
    private readonly exporter: FeedExporter,
    private readonly checkStart?: (start: string) => void,
  ) {}

  get tail(): string {
    return this.pendingHeader + (this.exporter.footer ?? '');
  }

  async prepareAppend(file: OwnedFile): Promise<number> {
    const start = await checkUtf8AndReadStart(file);
    if (isBlankFile(file, start)) return 0;
    this.checkStart?.(start);
    // The next item replaces the footer, which must be the last text in the file.
    const footer = this.exporter.footer?.trim() ?? '';
    const lastChunkStart = Math.max(file.size - CHUNK_BYTES, 0);
    const lastChunk = await file.read(lastChunkStart, CHUNK_BYTES);
    if (!lastChunk.toString().trimEnd().endsWith(footer)) throw new TscrapyError(`it does not end with ${footer}`);
    this.state.headed = true;
    return lastChunkStart + lastChunk.lastIndexOf(footer);
  }

  encode(item: Item): string {
    const text: unknown = this.exporter.encode!(item);
    if (typeof text !== 'string') throw new TscrapyError(`its exporter returned ${describeValue(text)}, not text`);
    const { pendingHeader } = this;
    this.state.headed = true;
    return pendingHeader + text;
  }

  /** The header, or an empty string once the header has been written. */
  private get pendingHeader(): string {
    return this.state.headed ? '' : (this.exporter.header ?? '');
  }
}
