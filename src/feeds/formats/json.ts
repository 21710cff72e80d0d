import type { FeedOptions } from '../../api/settings/feed-settings.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import { readStart, WINDOW } from '../existing-text.js';
import { toJson, type Format } from '../format.js';
import type { FileOutput } from '../owned-file.js';
import { findArrayEnd } from './json-array.js';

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
    if (!start.startsWith('[')) throw new TscrapyError('it does not hold a whole JSON array');
    const { position, isEmpty } = await findArrayEnd(file);
    this.state.lead = isEmpty ? '' : ',';
    return position;
  }

  encode(item: Item): string {
    const { indent = 0 } = this.options;
    const text = `${this.state.lead}\n${toJson(item, indent)}`.replaceAll('\n', `\n${' '.repeat(indent)}`);
    this.state.lead = ',';
    return text;
  }
}
