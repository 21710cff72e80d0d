import type { Item } from '../items/item.js';
import type { Outcomes } from '../stats/outcomes.js';
import type { FeedSpec } from './feed-spec.js';

/** Applies a feed's `itemFilter` and `fields`, and encodes the items. One that cannot be encoded is reported. */
export function encodeItems<Encoded>(
  items: readonly Item[],
  spec: Pick<FeedSpec, 'name' | 'fields' | 'itemFilter'>,
  outcomes: Outcomes,
  encode: (item: Item) => Encoded,
): Encoded[] {
  const { fields } = spec;
  const encoded: Encoded[] = [];
  for (const item of items) {
    try {
      if (spec.itemFilter && !spec.itemFilter(item)) continue;
      encoded.push(encode(fields ? Object.fromEntries(fields.map((field) => [field, item[field]])) : item));
    } catch (error) {
      const names = Object.keys(item).join(', ');
      outcomes.threw(error, `An item with the fields ${names} cannot be written to the feed ${spec.name}`);
    }
  }
  return encoded;
}
