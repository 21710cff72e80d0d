import { TscrapyError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import { checkUtf8AndReadStart, missingLineEnd } from '../existing-text.js';
import { toJson, type TextFormat } from '../format.js';
import type { OwnedFile } from '../owned-file.js';

/** The JSON Lines format, which has one JSON object on each line. */
export class JsonLinesFormat implements TextFormat {
  /** The text that closes a file. This format needs none. */
  readonly tail = '';
  /** `lead` is written before the next item. It is a line feed if an existing file's last line lacks one. */
  readonly state = { lead: '' };

  /**
   * Checks an existing file, and returns the byte offset at which the next item belongs. An error's message is a clause
   * about the file, which the caller puts after the feed's name.
   */
  async prepareAppend(file: OwnedFile): Promise<number> {
    const start = await checkUtf8AndReadStart(file, { allowTruncatedLines: true });
    const isBlankOrStartsWithObject = /^\s*(?:\{|$)/.test(start);
    if (!isBlankOrStartsWithObject) throw new TscrapyError('it does not hold JSON lines');
    this.state.lead = await missingLineEnd(file, '\n');
    return file.size;
  }

  encode(item: Item): string {
    const text = `${this.state.lead}${toJson(item)}\n`;
    this.state.lead = '';
    return text;
  }
}
