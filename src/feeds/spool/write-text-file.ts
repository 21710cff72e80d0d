import type { CrawlerContext } from '../../api/context.js';
import type { Item } from '../../items/item.js';
import type { Outcomes } from '../../stats/outcomes.js';
import { encodeItems } from '../encode-items.js';
import type { FeedSpec } from '../feed-spec.js';
import { textFormat } from '../formats/format-factory.js';
import { FileOutput } from '../owned-file.js';

/** So many items go into one write. */
const CHUNK = 1000;

/** Adds items in a text format to a file inside a spool. Throws if the file holds something else. */
export async function writeTextDraft(
  crawler: CrawlerContext,
  spec: FeedSpec,
  path: string,
  items: AsyncIterable<Item> | Iterable<Item>,
  outcomes: Outcomes,
): Promise<void> {
  const format = await textFormat(crawler, spec, true);
  const file = await FileOutput.open(path);
  const write = (chunk: readonly Item[]): Promise<void> => {
    // The spool holds only items that have passed the filter.
    const texts = encodeItems(chunk, { ...spec, itemFilter: undefined }, outcomes, (item) => format.encode(item));
    return file.write(texts.join(''), format.tail);
  };
  try {
    const position = file.size === 0 ? 0 : await format.resume(file);
    await file.restart(position, format.tail);
    const chunk: Item[] = [];
    for await (const item of items) {
      chunk.push(item);
      if (chunk.length === CHUNK) await write(chunk.splice(0));
    }
    await write(chunk);
  } finally {
    await file.close();
  }
  await format.finish?.(path);
}
