import { OutputSource } from '../api/spider.js';
import { readFiles } from '../http/forms/unread-files.js';
import { Request } from '../http/request.js';
import { definitionOf } from '../items/define-item.js';
import type { Item } from '../items/item.js';
import { toItem, toSequence } from '../spiders/callback-results.js';

/** All items and requests that a callback has produced. */
export interface CallbackOutput {
  readonly items: Item[];
  readonly requests: Request[];
}

/**
 * Collects all of a callback's `results` in `output`, for tests and for `tscrapy check`. No middleware or pipeline
 * runs, but items from `defineItem` are checked against their schemas. An error of the callback or of a schema is
 * thrown to the caller.
 */
export async function collectOutput(
  results: unknown,
  output: CallbackOutput = { items: [], requests: [] },
): Promise<CallbackOutput> {
  for await (const value of toSequence(await results)) {
    // The callback has yielded another callback, to be run at this point.
    if (value instanceof OutputSource) {
      await collectOutput(value.produce(), output);
    } else if (value instanceof Request) {
      await readFiles(value);
      output.requests.push(value);
    } else if (value !== undefined && value !== null) {
      const item = toItem(value);
      // Only an item of `defineItem` has a definition. Any other is kept as it is.
      const parsedItem = await definitionOf(item)?.parse(item);
      output.items.push(parsedItem ?? item);
    }
  }
  return output;
}
