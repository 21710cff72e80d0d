import type { CrawlerContext } from '../api/context.js';
import type { FeedCheckpoint } from '../api/scheduler/item-outbox.js';
import { TscrapyError } from '../base/errors/errors.js';
import { asClause } from '../base/text/wording.js';
import type { Item } from '../items/item.js';
import type { Outcomes } from '../stats/outcomes.js';
import type { CrawlFiles } from './crawl-files.js';
import type { FeedSpec } from './feed-spec.js';

/** One destination of items. Its methods are listed in the order in which they are first called. */
export interface Feed {
  /** Takes the locks that the feed did not take when it was opened. It changes no file, so it may still refuse. */
  reserve?(): Promise<void>;
  /** Overwrites the file, if the feed is to. */
  start(): Promise<void>;
  /** Waits until all that was written is on the disk. A stream has no checkpoint. */
  checkpoint(sealed: boolean): Promise<FeedCheckpoint | null>;
  /** An item that the format cannot hold is reported and left out. */
  write(items: readonly Item[], outcomes: Outcomes): Promise<void>;
  /** Called once the feed has been given the items that the store still held from an earlier run. */
  recovered?(): Promise<void>;
  /** The feed has work for `confirmed`, which should not wait for the next checkpoint to be due. */
  readonly needsConfirmation?: boolean;
  /** Called when the store has recorded that the feed holds every item so far, and so will not give them again. */
  confirmed?(): Promise<void>;
  /** `mayRewrite` lets the feed rewrite its file, if it needs that. */
  close(mayRewrite: boolean): Promise<void>;
}

/** What a feed is opened with. */
export interface FeedContext {
  readonly crawler: CrawlerContext;
  readonly outcomes: Outcomes;
  readonly files: CrawlFiles;
  /** How far an earlier run of the job has written this feed. */
  readonly checkpoint: FeedCheckpoint | undefined;
}

/** Returns a handler for `catch`, which throws an error that names the feed. */
export function failed(action: string, { name }: Pick<FeedSpec, 'name'>, advice = ''): (cause: unknown) => never {
  return (cause) => {
    throw new TscrapyError(`Cannot ${action} the feed ${name}: ${asClause(cause)}.${advice}`, { cause });
  };
}

export const ADD_ADVICE = ' Overwrite it with -O, or name another file.';
