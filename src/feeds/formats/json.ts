import type { Item } from '../../core/components.js';
import { TscrapyError } from '../../core/errors.js';
import type { FeedOptions } from '../../settings/feed-settings.js';
import { readStart, toJson, WINDOW, type Format } from '../format.js';
import type { FileOutput } from '../output.js';

/** One JSON array. Adding to a file adds to its array. */
export class JsonFormat implements Format {
  /** `lead` is what comes before the next item. */
  readonly state: { lead: '[' | '' | ',' } = { lead: '[' };

  constructor(private readonly options: FeedOptions) {}

  get tail(): string {
    return this.state.lead === '[' ? '[]\n' : '\n]\n';
  }

  async resume(file: FileOutput): Promise<number> {
    const start = (await readStart(file)).trimStart();
    if (start === '' && file.size <= WINDOW) return 0;
    const offset = Math.max(file.size - WINDOW, 0);
    const end = (await file.read(offset, WINDOW)).toString('latin1').trimEnd();
    const content = end.slice(0, -1).trimEnd();
    if (!start.startsWith('[') || !end.endsWith(']') || content.endsWith(','))
      throw new TscrapyError('it does not hold a whole JSON array');
    this.state.lead = content.endsWith('[') ? '' : ',';
    return offset + content.length;
  }

  encode(item: Item): string {
    const { indent = 0 } = this.options;
    const text = `${this.state.lead}\n${toJson(item, indent)}`.replaceAll('\n', `\n${' '.repeat(indent)}`);
    this.state.lead = ',';
    return text;
  }
}
