import { Delegation } from '../api/spider.js';
import { Request } from '../http/request.js';
import { definitionOf } from '../items/define-item.js';
import type { Item } from '../items/item.js';
import { toItem, toSequence } from '../spiders/callback-results.js';

/** All that a callback gave. */
export interface CallbackOutput {
  readonly items: Item[];
  readonly requests: Request[];
}

/** Runs a callback's results to their end, past no middleware or pipeline. What it throws is thrown. */
export async function gather(
  results: unknown,
  into: CallbackOutput = { items: [], requests: [] },
): Promise<CallbackOutput> {
  for await (const value of toSequence(await results)) {
    if (value instanceof Delegation) await gather(value.produce(), into);
    else if (value instanceof Request) into.requests.push(value);
    else if (value !== undefined && value !== null) {
      const item = toItem(value);
      into.items.push((await definitionOf(item)?.parse(item)) ?? item);
    }
  }
  return into;
}
