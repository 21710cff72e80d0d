import type { Item } from '../core/components.js';
import { TscrapyError } from '../core/errors.js';
import type { FeedOptions } from '../settings/registry.js';
import { readStart, toJson, type Format } from './format.js';
import type { FileOutput } from './output.js';

/** Enough to get past the white space at either end of a file. */
const WINDOW = 64 * 1024;

/** One JSON array. Adding to a file adds to its array. */
export class JsonFormat implements Format {
  /** What comes before the next item. */
  private lead: '[' | '' | ',' = '[';

  constructor(private readonly options: FeedOptions) {}

  get tail(): string {
    return this.lead === '[' ? '[]\n' : '\n]\n';
  }

  async resume(file: FileOutput): Promise<number> {
    const start = (await readStart(file, WINDOW)).trimStart();
    if (start === '' && file.size <= WINDOW) return 0;
    const offset = Math.max(file.size - WINDOW, 0);
    const end = (await file.read(offset, WINDOW)).toString('latin1').trimEnd();
    if (!start.startsWith('[') || !end.endsWith(']')) throw new TscrapyError('it does not hold a whole JSON array');
    const content = end.slice(0, -1).trimEnd();
    this.lead = content.endsWith('[') ? '' : ',';
    return offset + content.length;
  }

  encode(item: Item): string {
    const { indent = 0 } = this.options;
    const text = `${this.lead}\n${toJson(item, indent)}`.replaceAll('\n', `\n${' '.repeat(indent)}`);
    this.lead = ',';
    return text;
  }
}
