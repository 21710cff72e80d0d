import type { CrawlerContext } from '../../api/context.js';
import type { Item } from '../../items/item.js';
import type { OutcomeReporter } from '../../stats/outcome-reporter.js';
import { encodeItems } from '../encode-items.js';
import type { FeedSpec } from '../feed-spec.js';
import { createTextFormat } from '../formats/format-factory.js';
import { OwnedFile } from '../owned-file.js';

// Makes the file of a feed that cannot be written while the crawl runs, such as a gzipped or remote one. The items of
// such a feed collect in a local file first, the spool. A format's `tail` is the text that closes its file, such as the
// `]` of a JSON array.

const ITEMS_PER_WRITE = 1000;

/**
 * Writes items to the file at `path` in the feed's text format, such as CSV. If the file exists, the items are
 * appended. Throws if its content is not in that format.
 */
export async function writeTextFile(
  crawler: CrawlerContext,
  spec: FeedSpec,
  path: string,
  items: AsyncIterable<Item> | Iterable<Item>,
  outcomes: OutcomeReporter,
): Promise<void> {
  const format = await createTextFormat(crawler, spec, { rewritable: true });
  const file = await OwnedFile.open(path);
  const write = (chunk: readonly Item[]): Promise<void> => {
    // The items come from the feed's spool, and `itemFilter` was applied when they were written there.
    const texts = encodeItems(chunk, { ...spec, itemFilter: undefined }, outcomes, (item) => format.encode(item));
    return file.write(texts.join(''), format.tail);
  };
  try {
    // `prepareAppend` checks the existing content, and returns the offset at which its tail begins.
    const position = file.size === 0 ? 0 : await format.prepareAppend(file);
    await file.truncateAt(position, format.tail);
    const chunk: Item[] = [];
    for await (const item of items) {
      chunk.push(item);
      if (chunk.length === ITEMS_PER_WRITE) await write(chunk.splice(0));
    }
    await write(chunk);
  } finally {
    await file.close();
  }
  // A CSV file is rewritten here if it has gained columns since its header was written.
  await format.finalize?.(path);
}
