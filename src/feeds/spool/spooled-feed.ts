import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import { pluralize } from '../../base/text/wording.js';
import { redact } from '../../http/url/url.js';
import type { Item } from '../../items/item.js';
import type { Outcomes } from '../../stats/outcomes.js';
import type { FeedSpec } from '../feed-spec.js';
import { spiderFieldsIn, timeForName } from '../feed-uri.js';
import { failed, type Feed, type FeedContext } from '../feed.js';
import { Publisher } from './publisher.js';
import { abandonedSpoolFolders, ownSpoolFolder, type SpoolFolder } from './spool-folders.js';
import { SpoolWriter } from './spool-writer.js';
import { Spool } from './spool.js';

/**
 * A feed that cannot be written item by item. Its items gather in a spool, from which whole files are published.
 * An item is published only once the store has confirmed it, so a resume never cuts the spool back past a file.
 */
export class SpooledFeed implements Feed {
  private readonly writer: SpoolWriter;
  private readonly publisher: Publisher;
  /** How many items are in the spool and in no file, once the spool has been recovered. */
  private waiting: number | undefined;
  private broken = false;

  private constructor(
    private readonly context: FeedContext,
    private readonly spec: FeedSpec,
    private readonly folder: SpoolFolder,
    private readonly spool: Spool,
    /** The spool was left by a worker that has died. */
    private readonly isAdopted: boolean,
  ) {
    // A job that is not new overwrites nothing that it has not begun to.
    const overwrite = spec.overwrite && !(spool.isNew && context.files.resumed);
    this.publisher = new Publisher(context.crawler, { ...spec, overwrite }, spool, context.outcomes);
    this.writer = new SpoolWriter(context, spec, spool);
  }

  static async open(context: FeedContext, spec: FeedSpec): Promise<SpooledFeed> {
    return SpooledFeed.openIn(context, spec, await ownSpoolFolder(context, spec), false);
  }

  /** Opens only the spool of a feed that a killed job was writing, and that this run was not given. */
  static async openSpoolOnly(context: FeedContext, spec: FeedSpec): Promise<Feed> {
    const { path } = await ownSpoolFolder(context, spec);
    context.crawler.logger.warn(`The job was killed before it made ${redact(spec.uri)}. Its items are in ${path}.`);
    return new SpoolWriter(context, spec, await Spool.open(path).catch(failed('open', spec)));
  }

  private static async openIn(
    context: FeedContext,
    spec: FeedSpec,
    folder: SpoolFolder,
    isAdopted: boolean,
  ): Promise<SpooledFeed> {
    let spool: Spool | undefined;
    let feed: SpooledFeed | undefined;
    try {
      spool = await Spool.open(folder.path).catch(failed('open', spec));
      if (folder.kind === 'worker' && spool.isNew) {
        spool.state = { ...spool.state, spiderFields: spiderFieldsIn(spec.uri, context.crawler.spider) };
      }
      feed = new SpooledFeed(context, spec, folder, spool, isAdopted);
      await feed.publisher.prepare();
      return feed;
    } catch (error) {
      feed?.publisher.close();
      await (spool?.isNew && spool.end === 0 ? spool.remove() : spool?.close());
      folder.lock?.release();
      throw error;
    }
  }

  get needsConfirmation(): boolean {
    return (this.waiting ?? 0) >= (this.spec.batchItemCount || Infinity);
  }

  start(): Promise<void> {
    return this.writer.start();
  }

  checkpoint(sealed: boolean): Promise<FeedCheckpoint> {
    return this.writer.checkpoint(sealed);
  }

  async write(items: readonly Item[], outcomes: Outcomes): Promise<void> {
    const before = this.writer.itemCount;
    await this.writer.write(items, outcomes);
    if (this.waiting !== undefined) this.waiting += this.writer.itemCount - before;
  }

  async recovered(): Promise<void> {
    this.waiting = (await this.spool.measure(Infinity)).count;
    await this.completeAbandonedSpools();
  }

  async confirmed(): Promise<void> {
    while (this.needsConfirmation) await this.publish(this.spec.batchItemCount!);
    await this.trim();
  }

  async close(mayRewrite: boolean): Promise<void> {
    const { spool, waiting } = this;
    try {
      if (waiting === undefined) {
        if (spool.isNew && spool.end === 0) await spool.remove();
      } else if (mayRewrite && !this.broken) await this.publishRest();
    } finally {
      await this.writer.close();
      this.publisher.close();
      this.folder.lock?.release();
    }
    // The store has confirmed a dead worker's items, so nobody else would give them again.
    if (waiting !== undefined && !this.broken) await this.completeAbandonedSpools();
  }

  private async publishRest(): Promise<void> {
    await this.confirmed();
    // A crawl with no items still makes its file.
    const needsEmptyFile = this.spool.state.batchId === 1 && !this.isAdopted;
    if (this.waiting! > 0 || needsEmptyFile) await this.publish(this.waiting!);
    // A job's next run goes on with the next batch, or makes the file again with more in it.
    await (this.folder.kind === 'job' ? this.trim() : this.spool.remove());
  }

  private async publish(itemCount: number): Promise<void> {
    const { publisher, spec, spool } = this;
    const { logger, signals, stats } = this.context.crawler;
    const uri = redact(publisher.target);
    await publisher.publish(itemCount).catch((error: unknown) => {
      this.broken = true;
      stats.incValue(`feedexport/failed_count/${publisher.storageName}`);
      throw error;
    });
    if (spec.batchItemCount) {
      const { end } = await spool.measure(itemCount);
      await spool.save({ offset: end, batchId: spool.state.batchId + 1, batchTime: timeForName() });
      this.waiting! -= itemCount;
    }
    stats.incValue(`feedexport/success_count/${publisher.storageName}`);
    logger.info(`Wrote ${pluralize(itemCount, 'item')} to ${uri}`);
    await signals.send('feedSlotClosed', { uri, format: spec.format, itemCount });
  }

  private trim(): Promise<void> {
    return this.spool.trim().catch((error: unknown) => {
      this.broken = true;
      failed('write to', this.spec, ` Its items are in ${this.spool.folder}.`)(error);
    });
  }

  private async completeAbandonedSpools(): Promise<void> {
    const { context, spec } = this;
    if (this.folder.kind !== 'worker' || this.isAdopted) return;
    for await (const folder of abandonedSpoolFolders(context.crawler, spec, this.folder)) {
      if (context.crawler.engine.signal.aborted) return folder.lock?.release();
      const feed = await SpooledFeed.openIn(context, spec, folder, true);
      try {
        await feed.start();
        await feed.recovered();
      } finally {
        await feed.close(true);
      }
    }
  }
}
