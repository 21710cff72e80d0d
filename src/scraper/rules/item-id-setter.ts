import { hash } from 'node:crypto';
import type { SpiderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { toList, type OneOrMany } from '../../base/options.js';
import { toStored } from '../../base/storage/stored-value.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import { ownOptions } from './matcher.js';

export interface ItemIdOptions {
  /** The field to set. By default it is `id`. */
  field?: string;
  /** The fields whose values make the id, by default all. Or a function that gives the id itself. */
  from?: OneOrMany<string> | ((item: Item, response: Response | null) => string | number);
}

/** Gives each item that has no id one that is the same in every run: a SHA-1 of its values. */
export class ItemIdSetter implements SpiderMiddleware {
  private readonly options: ItemIdOptions;

  constructor(options: ItemIdOptions | CrawlerContext = {}) {
    this.options = ownOptions('ItemIdSetter', options, 'field from');
  }

  processItem(scraped: object, response: Response | null): object {
    const item = scraped as Item;
    const { field = 'id', from } = this.options;
    item[field] ??= typeof from === 'function' ? from(item, response) : digest(item, toList(from), field);
    return item;
  }
}

function digest(item: Item, chosen: readonly string[], own: string): string {
  const fields =
    chosen.length > 0
      ? chosen
      : Object.keys(item)
          .filter((field) => field !== own)
          .sort();
  const pairs = fields.flatMap((field) =>
    item[field] === undefined || item[field] === null ? [] : [[field, item[field]]],
  );
  // All such items would share one id, and overwrite each other wherever they are stored.
  if (pairs.length === 0) throw new TscrapyError(`it has no value for its id in ${fields.join(', ') || 'any field'}.`);
  return hash('sha1', JSON.stringify(toStored(pairs, 'item', true)));
}
