import { hash } from 'node:crypto';
import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { toList, type OneOrMany } from '../../base/options.js';
import { toStored } from '../../base/storage/stored-value.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import { readOptions } from './middleware-options.js';

/** The options of `ItemIdSetter`. */
export interface ItemIdOptions {
  /** The field to set. By default it is `id`. */
  field?: string;
  /**
   * The fields whose values are hashed, which by default are all. It can also be a function that returns the id itself.
   */
  from?: OneOrMany<string> | ((item: Item, response: Response | null) => string | number);
}

/**
 * A spider middleware that gives an id to each item without one. The id is a SHA-1 of the item's values, so it is the
 * same in every run.
 */
export class ItemIdSetter implements SpiderMiddleware {
  private readonly options: ItemIdOptions;

  // When the settings list the class and not an instance, the argument is the crawler, and the defaults apply.
  constructor(options: ItemIdOptions | CrawlerContext = {}) {
    this.options = readOptions('ItemIdSetter', options, ['field', 'from']);
  }

  processItem(scraped: object, response: Response | null): object {
    const item = scraped as Item;
    const { field = 'id', from } = this.options;
    item[field] ??= typeof from === 'function' ? from(item, response) : hashFields(item, toList(from), field);
    return item;
  }
}

/**
 * Hashes the values of `chosenFields`, or of all fields but the id if that list is empty. Missing values are skipped.
 * In the error's message, "it" is the item: the scraper logs the message after the name of the hook that failed.
 */
function hashFields(item: Item, chosenFields: readonly string[], idField: string): string {
  const fields = chosenFields.length > 0 ? chosenFields : sortedFieldsExcept(item, idField);
  const presentFields = fields.filter((field) => item[field] !== undefined && item[field] !== null);
  const pairs = presentFields.map((field) => [field, item[field]]);
  // All items without values would share one id, and overwrite each other wherever they are stored.
  if (pairs.length === 0) throw new TscrapyError(`it has no value for its id in ${fields.join(', ') || 'any field'}.`);
  // `toStored` makes JSON data that keeps types such as dates and sets. When lenient, it accepts class instances too.
  const isLenient = true;
  return hash('sha1', JSON.stringify(toStored(pairs, 'item', isLenient)));
}

function sortedFieldsExcept(item: Item, excludedField: string): string[] {
  const fields = Object.keys(item).filter((field) => field !== excludedField);
  return fields.sort();
}
