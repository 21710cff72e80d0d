import type { CrawlerContext } from '../api/context.js';
import type { FeedCheckpoint } from '../api/scheduler/item-outbox.js';
import { TscrapyError } from '../base/errors/errors.js';
import { asClause } from '../base/text/wording.js';
import type { Item } from '../items/item.js';
import type { OutcomeReporter } from '../stats/outcome-reporter.js';
import type { CrawlFiles } from './crawl-files.js';
import type { FeedSpec } from './feed-spec.js';

/**
 * One destination of scraped items, such as a file, stdout or an S3 object. The class `Feeds` drives it with the items
 * from the scheduler's outbox, which keeps the items of finished pages until all feeds have them. The methods are
 * listed in the order in which they are first called.
 */
export interface Feed {
  /**
   * Takes the locks that the feed did not take when it was opened. It changes no file, so a failure here does no harm.
   */
  acquireLocks?(): Promise<void>;
  /** Prepares the file for the first write. A feed that overwrites its file empties it here. */
  start(): Promise<void>;
  /**
   * Flushes all written items to the disk, and returns the record from which a later run can resume. `sealed` means
   * that this run will write nothing more. A stream cannot be resumed, and returns `null`.
   */
  checkpoint(sealed: boolean): Promise<FeedCheckpoint | null>;
  /** Writes the items. An item that the format cannot represent is reported to `outcomes` and left out. */
  write(items: readonly Item[], outcomes: OutcomeReporter): Promise<void>;
  /**
   * Called once `write` has received all the items that were still in the outbox from an earlier run. It is called in
   * every run, even if there were none.
   */
  onRecovered?(): Promise<void>;
  /** Whether the feed has work for `onConfirmed` that should not wait until the next checkpoint is due. */
  readonly needsConfirmation?: boolean;
  /**
   * Called when the outbox has recorded that the feeds contain every item so far, and so will not return them again.
   */
  onConfirmed?(): Promise<void>;
  /**
   * Closes the feed. Only with `mayRewrite` may it rewrite or publish a file, for example to add CSV columns.
   * `mayRewrite` is false if a later run must find the file's bytes at the offsets of its last checkpoint.
   */
  close(mayRewrite: boolean): Promise<void>;
}

/** The parts of the crawl that a feed is opened with. */
export interface FeedContext {
  readonly crawler: CrawlerContext;
  readonly outcomes: OutcomeReporter;
  readonly files: CrawlFiles;
  /** How far an earlier run of this crawl has written the feed. Only a crawl under JOBDIR has checkpoints. */
  readonly checkpoint: FeedCheckpoint | undefined;
}

/** Ends an error message about an existing file that a feed cannot append to. */
export const OVERWRITE_ADVICE = ' Overwrite it with -O, or name another file.';

/** Returns the error "Cannot ACTION the feed NAME: CAUSE.ADVICE". The `advice` must start with a space. */
export function feedError(action: string, { name }: Pick<FeedSpec, 'name'>, cause: unknown, advice = ''): TscrapyError {
  return new TscrapyError(`Cannot ${action} the feed ${name}: ${asClause(cause)}.${advice}`, { cause });
}

/** Returns a handler for a promise's `catch`, which wraps the error with `feedError` and throws it. */
export function rethrowAsFeedError(
  action: string,
  feed: Pick<FeedSpec, 'name'>,
  advice = '',
): (cause: unknown) => never {
  return (cause) => {
    throw feedError(action, feed, cause, advice);
  };
}
