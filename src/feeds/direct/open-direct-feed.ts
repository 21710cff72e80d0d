import { stat } from 'node:fs/promises';
import { ignoreMissingFile } from '../../base/storage/missing-file.js';
import type { FeedSpec } from '../feed-spec.js';
import { failed, type Feed, type FeedContext } from '../feed.js';
import { textFormat } from '../formats/format-factory.js';
import { OwnedFileFeed } from './owned-file-feed.js';
import { SharedLinesFeed } from './shared-lines-feed.js';
import { StreamFeed } from './stream-feed.js';

/** Opens a feed in a text format, which goes straight to its file or stream as items come. */
export async function openDirectFeed(context: FeedContext, spec: FeedSpec): Promise<Feed> {
  const { path } = spec;
  if (path === null) return StreamFeed.open(context, spec);
  const found = await stat(path).catch(ignoreMissingFile).catch(failed('open', spec));
  if (found && !found.isFile()) return StreamFeed.open(context, spec);
  const format = await textFormat(context.crawler, spec, true);
  // A user's own exporter for jsonl may have a header or a footer.
  const canBeShared = spec.format === 'jsonl' && format.tail === '';
  return (canBeShared ? SharedLinesFeed : OwnedFileFeed).open(context, spec, path, format);
}
