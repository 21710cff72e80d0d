import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import type { OutcomeReporter } from '../../stats/outcome-reporter.js';
import { encodeItems } from '../encode-items.js';
import { SPOOL_FORMAT, type FeedSpec } from '../feed-spec.js';
import { feedError, rethrowAsFeedError, type Feed, type FeedContext } from '../feed.js';
import { Spool } from './spool.js';

// The scheduler keeps each item until the feeds have confirmed it. Under JOBDIR it saves the result of `checkpoint`
// with that confirmation, and `sealed` marks a run's last one. A position is a byte offset that also counts the bytes
// already published and removed from the spool's start (`trimmed`).

/**
 * Appends a feed's items to its spool, the local file from which the feed's output is made later. No other process
 * writes to a spool, so a resumed crawl simply truncates the spool to its last checkpoint, the position that it last
 * saved, and writes the items after that checkpoint again.
 */
export class SpoolWriter implements Feed {
  /** The number of items that this run has appended. */
  itemCount = 0;
  private readonly onWriteError: (cause: unknown) => never;

  constructor(
    private readonly context: FeedContext,
    private readonly spec: FeedSpec,
    private readonly spool: Spool,
  ) {
    this.onWriteError = rethrowAsFeedError('write to', { name: `${spec.name}, whose spool is ${spool.folder}` });
  }

  async start(): Promise<void> {
    const position = await this.findStartPosition();
    await this.spool.save().catch(this.onWriteError);
    await this.spool.truncateAt(position).catch(this.onWriteError);
  }

  async checkpoint(sealed: boolean): Promise<FeedCheckpoint> {
    const { spec, spool } = this;
    await spool.sync().catch(this.onWriteError);
    // `SPOOL_FORMAT` lets a run that lacks this feed recognize the checkpoint as a spool's. A function cannot be
    // stored.
    const options = { ...spec, format: SPOOL_FORMAT, itemFilter: undefined };
    // Nobody else writes to a spool, so its checkpoint needs no digest of the content.
    return { uri: spec.uri, path: spool.itemsFile, options, position: spool.end, digest: '', sealed, formatState: {} };
  }

  async write(items: readonly Item[], outcomes: OutcomeReporter): Promise<void> {
    const lines = encodeItems(items, this.spec, outcomes, Spool.encode);
    if (lines.length > 0) await this.spool.append(lines.join('')).catch(this.onWriteError);
    this.itemCount += lines.length;
  }

  close(): Promise<void> {
    return this.spool.close().catch(this.onWriteError);
  }

  /** Returns the position in the spool at which this run starts to write. */
  private async findStartPosition(): Promise<number> {
    const { spec, spool } = this;
    const { checkpoint, crawler } = this.context;
    // The spool is new, or a dead Redis worker has left it. Its complete lines are kept.
    if (!checkpoint) {
      // This drops a last line that a kill has cut short. The scheduler still has that item.
      const { end } = await spool.countItems(Infinity);
      return end;
    }
    const { position } = checkpoint;
    const isInsideSpool = position >= spool.state.trimmed && position <= spool.end;
    if (isInsideSpool) return position;
    if (spool.isNew) {
      crawler.logger.warn(`The spool of ${spec.name} is gone, and with it the job's items that were in no file yet.`);
      return 0;
    }
    const cause = new TscrapyError(`its spool ${spool.folder} has changed since the job's last run`);
    throw feedError('resume', spec, cause, ' Put it back as it was, or move it away to go on without its items.');
  }
}
