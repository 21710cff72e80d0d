/*
 * Makes and verifies the checkpoints of feed files. A checkpoint records how far a crawl under JOBDIR has written a
 * file, with a hash of the last bytes, so that a resumed run can check that the file is still the same. A checkpoint is
 * "sealed" if its run ended in order and wrote nothing after it.
 */
import { hash } from 'node:crypto';
import type { CrawlerContext } from '../../api/context.js';
import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { FeedSpec } from '../feed-spec.js';
import { feedError } from '../feed.js';
import type { OwnedFile } from '../owned-file.js';

/** How many bytes before a checkpoint's position are hashed. */
const DIGESTED_BYTES = 1024;
const RESUME_ADVICE = ' Put it back as it was, or move it away to go on in a new file.';

type ReadableFile = Pick<OwnedFile, 'path' | 'read'>;

/** Returns a hash of the bytes just before `position`. */
async function digestBefore(file: ReadableFile, position: number): Promise<string> {
  const start = Math.max(position - DIGESTED_BYTES, 0);
  return hash('sha1', await file.read(start, position - start));
}

/**
 * Returns the checkpoint of a feed whose file is written up to `position`. `formatState` is what the format needs to go
 * on from there, such as the columns of a CSV file.
 */
export async function makeCheckpoint(
  spec: FeedSpec,
  file: ReadableFile,
  { position, sealed, formatState }: Pick<FeedCheckpoint, 'position' | 'sealed' | 'formatState'>,
): Promise<FeedCheckpoint> {
  return {
    uri: spec.uri,
    path: file.path,
    // A function cannot be stored.
    options: { ...spec, itemFilter: undefined },
    position,
    digest: await digestBefore(file, position),
    sealed,
    formatState: structuredClone(formatState),
  };
}

/**
 * Returns whether the file still contains what the crawl had written when it made the checkpoint. Throws if the file
 * differs and the checkpoint is not sealed: the run was killed then, and nobody can tell which items the file contains.
 *
 * If the file is missing or empty, it warns and returns false, and the feed starts anew.
 */
export async function matchesCheckpoint(
  { logger }: CrawlerContext,
  spec: FeedSpec,
  file: (ReadableFile & { readonly size: number }) | undefined,
  { position, digest, sealed }: FeedCheckpoint,
): Promise<boolean> {
  if (position === 0) return true;
  if (!file || file.size === 0) {
    logger.warn(`${spec.name} is gone, and the job's earlier items with it.`);
    return false;
  }
  const matches = file.size >= position && digest === (await digestBefore(file, position));
  if (matches || sealed) return matches;
  // `feedError` puts the feed's name before this clause.
  throw feedError('resume', spec, new TscrapyError('it has changed since the job was killed'), RESUME_ADVICE);
}
