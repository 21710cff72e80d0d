import type { FeedExporter } from '../../api/components.js';
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import { readStart, WINDOW } from '../existing-text.js';
import type { Format } from '../format.js';
import type { FileOutput } from '../owned-file.js';

/** A text format that is a header, the items one after another, and a footer. */
export class FramedFormat implements Format {
  readonly state = { headed: false };

  /** `checkStart` gets the start of a file that is to be added to, and throws if that would do harm. */
  constructor(
    private readonly exporter: FeedExporter,
    private readonly checkStart?: (start: string) => void,
  ) {}

  get tail(): string {
    return this.lead + (this.exporter.footer ?? '');
  }

  async resume(file: FileOutput): Promise<number> {
    const start = await readStart(file);
    if (start.trim() === '' && file.size <= WINDOW) return 0;
    this.checkStart?.(start);
    const footer = this.exporter.footer?.trim() ?? '';
    const offset = Math.max(file.size - WINDOW, 0);
    const end = await file.read(offset, WINDOW);
    if (!end.toString().trimEnd().endsWith(footer)) throw new TscrapyError(`it does not end with ${footer}`);
    this.state.headed = true;
    return offset + end.lastIndexOf(footer);
  }

  encode(item: Item): string {
    const text: unknown = this.exporter.encode!(item);
    if (typeof text !== 'string') throw new TscrapyError(`its exporter returned ${describeValue(text)}, not text`);
    const { lead } = this;
    this.state.headed = true;
    return lead + text;
  }

  private get lead(): string {
    return this.state.headed ? '' : (this.exporter.header ?? '');
  }
}
