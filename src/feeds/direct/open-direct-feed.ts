import { stat } from 'node:fs/promises';
import { ignoreMissingFile } from '../../base/storage/missing-file.js';
import type { FeedSpec } from '../feed-spec.js';
import { rethrowAsFeedError, type Feed, type FeedContext } from '../feed.js';
import { createTextFormat } from '../formats/format-factory.js';
import { OwnedFileFeed } from './owned-file-feed.js';
import { SharedLinesFeed } from './shared-lines-feed.js';
import { StreamFeed } from './stream-feed.js';

/**
 * Opens a direct feed, which is one in a text format whose items go straight to a file or a stream. Stdout, pipes and
 * devices get a `StreamFeed`. A JSON Lines file, which several crawls can append to, gets a `SharedLinesFeed`. Any
 * other file gets an `OwnedFileFeed`.
 */
export async function openDirectFeed(context: FeedContext, spec: FeedSpec): Promise<Feed> {
  const { path } = spec;
  if (path === null) return StreamFeed.open(context, spec);
  const stats = await stat(path).catch(ignoreMissingFile).catch(rethrowAsFeedError('open', spec));
  if (stats && !stats.isFile()) return StreamFeed.open(context, spec);
  const format = await createTextFormat(context.crawler, spec, { rewritable: true });
  // A custom exporter that replaces `jsonl` may have a header or a footer, which shows in its `tail`, the text that
  // closes the file. Such a file cannot be shared.
  const canBeShared = spec.format === 'jsonl' && format.tail === '';
  if (canBeShared) return SharedLinesFeed.open(context, spec, path, format);
  return OwnedFileFeed.open(context, spec, path, format);
}
