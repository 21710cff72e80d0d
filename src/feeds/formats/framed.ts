import type { FeedExporter, Item } from '../../core/components.js';
import { describeValue, TscrapyError } from '../../core/errors.js';
import { readStart, WINDOW, type Format } from '../format.js';
import type { FileOutput } from '../output.js';

/** A text format that is a header, the items one after another, and a footer. */
export class FramedFormat implements Format {
  readonly state = { headed: false };

  constructor(private readonly exporter: FeedExporter) {}

  get tail(): string {
    return this.lead + (this.exporter.footer ?? '');
  }

  async resume(file: FileOutput): Promise<number> {
    if ((await readStart(file)).trim() === '' && file.size <= WINDOW) return 0;
    const [footer, offset] = [this.exporter.footer?.trim() ?? '', Math.max(file.size - WINDOW, 0)];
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
