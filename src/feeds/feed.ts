import type { Item } from '../core/components.js';
import { TscrapyError } from '../core/errors.js';
import type { FeedCheckpoint } from '../core/scheduler.js';
import { asClause } from '../core/wording.js';
import type { Outcomes } from '../stats/outcomes.js';
import type { FeedSpec } from './feed-spec.js';

/** One destination of items. */
export interface Feed {
  /** Overwrites the file, if the feed is to. */
  start(): Promise<void>;
  /** To be called when the items that the store still held are written. */
  recovered(): Promise<void>;
  /** An item that the format cannot hold is reported and left out. */
  write(items: readonly Item[], outcomes: Outcomes): Promise<void>;
  /** Waits until all that was written is on the disk. A stream has no checkpoint. */
  checkpoint(sealed: boolean): Promise<FeedCheckpoint | null>;
  /** That of the file which the feed would overwrite in a new crawl. */
  identity(): Promise<string | undefined>;
  /** `mend` lets the feed rewrite its file, if it needs that. */
  close(mend: boolean): Promise<void>;
}

/** What earlier runs of a crawl have done to a feed. */
export interface Past {
  readonly checkpoint: FeedCheckpoint | undefined;
  /** Whether a file may hold items of this crawl, and so must not be overwritten. */
  readonly isOurs: (identity: string) => boolean;
}

export function failed(action: string, { name }: Pick<FeedSpec, 'name'>, advice = ''): (cause: unknown) => never {
  return (cause) => {
    throw new TscrapyError(`Cannot ${action} the feed ${name}: ${asClause(cause)}.${advice}`, { cause });
  };
}

export const ADD_ADVICE = ' Overwrite it with -O, or name another file.';
