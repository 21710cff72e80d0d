import type { FeedOptions } from '../../api/settings/feed-settings.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import { checkUtf8AndReadStart, isBlankFile } from '../existing-text.js';
import { toJson, type TextFormat } from '../format.js';
import type { OwnedFile } from '../owned-file.js';
import { findArrayEnd } from './json-array.js';

// A feed's file must be valid after every write. So the feed writes the format's `tail` after the items each time, and
// overwrites it with the next item. Before appending to an existing file, the feed calls `prepareAppend`, which returns
// the byte offset at which the next item belongs.

/** The JSON format, in which the feed is one array. Appending to an existing file adds items to its array. */
export class JsonFormat implements TextFormat {
  /**
   * `lead` is written before the next item: `[` in a new file, nothing in an existing empty array, and otherwise a
   * comma. The key is saved for resumed runs.
   */
  readonly state: { lead: '[' | '' | ',' } = { lead: '[' };

  constructor(private readonly options: FeedOptions) {}

  get tail(): string {
    return this.state.lead === '[' ? '[]\n' : '\n]\n';
  }

  /** An error's message is a clause about the file, which the caller puts after the feed's name. */
  async prepareAppend(file: OwnedFile): Promise<number> {
    const start = await checkUtf8AndReadStart(file);
    if (isBlankFile(file, start)) return 0;
    if (!start.trimStart().startsWith('[')) throw new TscrapyError('it does not hold a whole JSON array');
    const { position, isEmpty } = await findArrayEnd(file);
    this.state.lead = isEmpty ? '' : ',';
    return position;
  }

  encode(item: Item): string {
    const { indent = 0 } = this.options;
    // The item is inside the array, so each of its lines is indented by one more level.
    const text = `${this.state.lead}\n${toJson(item, indent)}`.replaceAll('\n', `\n${' '.repeat(indent)}`);
    this.state.lead = ',';
    return text;
  }
}
