import type { Item } from '../items/item.js';
import type { OutcomeReporter } from '../stats/outcome-reporter.js';
import type { FeedSpec } from './feed-spec.js';

/**
 * Applies a feed's `itemFilter` and `fields` to the items, and returns what `encode` makes of each. An item that cannot
 * be encoded is reported to `outcomes` and left out, so that it does not cost the feed its other items.
 */
export function encodeItems<Encoded>(
  items: readonly Item[],
  spec: Pick<FeedSpec, 'name' | 'fields' | 'itemFilter'>,
  outcomes: OutcomeReporter,
  encode: (item: Item) => Encoded,
): Encoded[] {
  const { fields } = spec;
  const encoded: Encoded[] = [];
  for (const item of items) {
    try {
      if (spec.itemFilter && !spec.itemFilter(item)) continue;
      const selected = fields ? Object.fromEntries(fields.map((field) => [field, item[field]])) : item;
      encoded.push(encode(selected));
    } catch (error) {
      outcomes.itemLeftOut(error, spec.name, item);
    }
  }
  return encoded;
}
