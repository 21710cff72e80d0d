import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import type { Outcomes } from '../../stats/outcomes.js';
import { encodeItems } from '../encode-items.js';
import { SPOOL_FORMAT, type FeedSpec } from '../feed-spec.js';
import { failed, type Feed, type FeedContext } from '../feed.js';
import { Spool } from './spool.js';

/**
 * Writes a feed's items to its spool. Nobody else writes there, so a resumed job cuts the spool back to its checkpoint
 * and writes the rest again.
 */
export class SpoolWriter implements Feed {
  /** How many items this run has added. */
  itemCount = 0;
  private readonly writeFailed: (cause: unknown) => never;

  constructor(
    private readonly context: FeedContext,
    private readonly spec: FeedSpec,
    private readonly spool: Spool,
  ) {
    this.writeFailed = failed('write to', { name: `${spec.name}, whose spool is ${spool.folder}` });
  }

  async start(): Promise<void> {
    const position = await this.findStart();
    await this.spool.save().catch(this.writeFailed);
    await this.spool.cutAt(position).catch(this.writeFailed);
  }

  async checkpoint(sealed: boolean): Promise<FeedCheckpoint> {
    const { spec, spool } = this;
    await spool.sync().catch(this.writeFailed);
    const options = { ...spec, format: SPOOL_FORMAT, itemFilter: undefined };
    return { uri: spec.uri, path: spool.itemsFile, options, position: spool.end, digest: '', sealed, formatState: {} };
  }

  async write(items: readonly Item[], outcomes: Outcomes): Promise<void> {
    const lines = encodeItems(items, this.spec, outcomes, Spool.encode);
    if (lines.length > 0) await this.spool.append(lines.join('')).catch(this.writeFailed);
    this.itemCount += lines.length;
  }

  close(): Promise<void> {
    return this.spool.close().catch(this.writeFailed);
  }

  private async findStart(): Promise<number> {
    const { spec, spool } = this;
    const { checkpoint, crawler } = this.context;
    // A line that a kill has cut short goes. The store still has its item.
    if (!checkpoint) return (await spool.measure(Infinity)).end;
    const { position } = checkpoint;
    if (position >= spool.state.trimmed && position <= spool.end) return position;
    if (spool.isNew) {
      crawler.logger.warn(`The spool of ${spec.name} is gone, and with it the job's items that were in no file yet.`);
      return 0;
    }
    const cause = new TscrapyError(`its spool ${spool.folder} has changed since the job's last run`);
    return failed('resume', spec, ' Put it back as it was, or move it away to go on without its items.')(cause);
  }
}
