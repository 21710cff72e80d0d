import { TscrapyError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import { missingLineEnd, readStart } from '../existing-text.js';
import { toJson, type Format } from '../format.js';
import type { FileOutput } from '../owned-file.js';

/** One JSON object on each line. */
export class JsonLinesFormat implements Format {
  readonly tail = '';
  /** `lead` is the line feed that a file's last line lacks, if it does. */
  readonly state = { lead: '' };

  async resume(file: FileOutput): Promise<number> {
    const start = await readStart(file, { mayBeCut: true });
    if (!/^\s*(?:\{|$)/.test(start)) throw new TscrapyError('it does not hold JSON lines');
    this.state.lead = await missingLineEnd(file, '\n');
    return file.size;
  }

  encode(item: Item): string {
    const text = `${this.state.lead}${toJson(item)}\n`;
    this.state.lead = '';
    return text;
  }
}
