import { hash } from 'node:crypto';
import type { CrawlerContext } from '../../api/context.js';
import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { FeedSpec } from '../feed-spec.js';
import { failed } from '../feed.js';
import type { FileOutput } from '../owned-file.js';

const DIGESTED_BYTES = 1024;
const RESUME_ADVICE = ' Put it back as it was, or move it away to go on in a new file.';

type Readable = Pick<FileOutput, 'path' | 'read'>;

/** Tells the bytes just before `position` from others. */
async function digestBefore(file: Readable, position: number): Promise<string> {
  const start = Math.max(position - DIGESTED_BYTES, 0);
  return hash('sha1', await file.read(start, position - start));
}

export async function makeCheckpoint(
  spec: FeedSpec,
  file: Readable,
  { position, sealed, formatState }: Pick<FeedCheckpoint, 'position' | 'sealed' | 'formatState'>,
): Promise<FeedCheckpoint> {
  return {
    uri: spec.uri,
    path: file.path,
    options: { ...spec, itemFilter: undefined },
    position,
    digest: await digestBefore(file, position),
    sealed,
    formatState: structuredClone(formatState),
  };
}

/**
 * Returns whether a file still holds what the job had written by a checkpoint. Throws if it was changed after a kill,
 * since nobody can then tell which items it has.
 */
export async function matchesCheckpoint(
  { logger }: CrawlerContext,
  spec: FeedSpec,
  file: (Readable & { readonly size: number }) | undefined,
  { position, digest, sealed }: FeedCheckpoint,
): Promise<boolean> {
  if (position === 0) return true;
  if (!file || file.size === 0) {
    logger.warn(`${spec.name} is gone, and the job's earlier items with it.`);
    return false;
  }
  const matches = file.size >= position && digest === (await digestBefore(file, position));
  if (matches || sealed) return matches;
  return failed('resume', spec, RESUME_ADVICE)(new TscrapyError('it has changed since the job was killed'));
}
