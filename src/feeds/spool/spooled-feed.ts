import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import { pluralize } from '../../base/text/wording.js';
import { redact } from '../../http/url/url.js';
import type { Item } from '../../items/item.js';
import type { OutcomeReporter } from '../../stats/outcome-reporter.js';
import type { FeedSpec } from '../feed-spec.js';
import { spiderFieldsIn, timestampForFileName } from '../feed-uri.js';
import { feedError, rethrowAsFeedError, type Feed, type FeedContext } from '../feed.js';
import { Publisher } from './publisher.js';
import { abandonedSpoolFolders, chooseSpoolFolder, type SpoolFolder } from './spool-folders.js';
import { SpoolWriter } from './spool-writer.js';
import { Spool } from './spool.js';

// A feed is one output of the crawl's items. The class `Feeds` calls `start`, passes on the items that an earlier run
// left unconfirmed, and calls `onRecovered`. From then on it calls `write`, and `onConfirmed` after each confirmation.
// A checkpoint is the position in the spool that a crawl under JOBDIR saves with a confirmation. The spool's folder is
// in the job directory, is temporary, or belongs to one Redis worker (`worker`).

/**
 * A feed that cannot be written item by item, because it is remote, gzipped, split into batches, or in a format such as
 * Parquet. Its items collect in a local folder, the spool, from which a `Publisher` makes complete files: one for each
 * full batch, and one when the feed closes.
 *
 * An item is published only after it is confirmed, which means that the scheduler will not return it again. So when a
 * resumed crawl truncates the spool to its last checkpoint, it never removes an item that is already in a file.
 */
export class SpooledFeed implements Feed {
  private readonly writer: SpoolWriter;
  private readonly publisher: Publisher;
  /**
   * The number of items in the spool that are not published yet. It is `undefined` until `onRecovered` has counted
   * them.
   */
  private unpublishedCount: number | undefined;
  private hasFailed = false;

  private constructor(
    private readonly context: FeedContext,
    private readonly spec: FeedSpec,
    private readonly folder: SpoolFolder,
    private readonly spool: Spool,
    /** Whether the spool was left by a worker that has died, and this worker only publishes it. */
    private readonly isAdopted: boolean,
  ) {
    // A resumed crawl overwrites a file only if an earlier run began to, which an existing spool shows.
    const isNewToResumedCrawl = spool.isNew && context.files.isResumed;
    const overwrite = spec.overwrite && !isNewToResumedCrawl;
    this.publisher = new Publisher(context.crawler, { ...spec, overwrite }, spool, context.outcomes);
    this.writer = new SpoolWriter(context, spec, spool);
  }

  /** Opens the feed's spool, and checks that its files can be published. */
  static async open(context: FeedContext, spec: FeedSpec): Promise<SpooledFeed> {
    const folder = await chooseSpoolFolder(context, spec);
    const isAdopted = false;
    return SpooledFeed.openInFolder(context, spec, folder, isAdopted);
  }

  /**
   * Opens only the spool of a feed that a killed run was writing and that this run's settings do not list. The spool
   * gets the killed run's remaining items, and nothing is published.
   */
  static async openSpoolOnly(context: FeedContext, spec: FeedSpec): Promise<Feed> {
    const { path } = await chooseSpoolFolder(context, spec);
    context.crawler.logger.warn(`The job was killed before it made ${redact(spec.uri)}. Its items are in ${path}.`);
    const spool = await Spool.open(path).catch(rethrowAsFeedError('open', spec));
    return new SpoolWriter(context, spec, spool);
  }

  private static async openInFolder(
    context: FeedContext,
    spec: FeedSpec,
    folder: SpoolFolder,
    isAdopted: boolean,
  ): Promise<SpooledFeed> {
    let spool: Spool | undefined;
    let feed: SpooledFeed | undefined;
    try {
      spool = await Spool.open(folder.path).catch(rethrowAsFeedError('open', spec));
      // If this worker dies, another one needs these values to fill in the placeholders of the file's name.
      if (folder.kind === 'worker' && spool.isNew) {
        spool.state = { ...spool.state, spiderFields: spiderFieldsIn(spec.uri, context.crawler.spider) };
      }
      feed = new SpooledFeed(context, spec, folder, spool, isAdopted);
      await feed.publisher.prepare();
      return feed;
    } catch (error) {
      feed?.publisher.close();
      if (spool && isUnused(spool)) await spool.remove();
      else await spool?.close();
      folder.lock?.release();
      throw error;
    }
  }

  /** Whether a full batch is waiting to be published. */
  get needsConfirmation(): boolean {
    return (this.unpublishedCount ?? 0) >= (this.spec.batchItemCount || Infinity);
  }

  start(): Promise<void> {
    return this.writer.start();
  }

  checkpoint(sealed: boolean): Promise<FeedCheckpoint> {
    return this.writer.checkpoint(sealed);
  }

  async write(items: readonly Item[], outcomes: OutcomeReporter): Promise<void> {
    const countBefore = this.writer.itemCount;
    await this.writer.write(items, outcomes);
    if (this.unpublishedCount !== undefined) this.unpublishedCount += this.writer.itemCount - countBefore;
  }

  async onRecovered(): Promise<void> {
    const { count } = await this.spool.countItems(Infinity);
    this.unpublishedCount = count;
    await this.publishAbandonedSpools();
  }

  async onConfirmed(): Promise<void> {
    while (this.needsConfirmation) await this.publish(this.spec.batchItemCount!);
    await this.trim();
  }

  /**
   * Publishes the remaining items, unless the feed never got going, has failed, or `mayRewrite` is false. That flag is
   * false if the last items could not be confirmed. Unpublished items stay in the spool.
   */
  async close(mayRewrite: boolean): Promise<void> {
    const isRecovered = this.unpublishedCount !== undefined;
    try {
      if (!isRecovered) {
        if (isUnused(this.spool)) await this.spool.remove();
      } else if (mayRewrite && !this.hasFailed) {
        await this.publishRemainingItems();
      }
    } finally {
      await this.writer.close();
      this.publisher.close();
      this.folder.lock?.release();
    }
    // The items in a dead worker's spool are confirmed, so the scheduler will not return them to any other worker.
    if (isRecovered && !this.hasFailed) await this.publishAbandonedSpools();
  }

  private async publishRemainingItems(): Promise<void> {
    await this.onConfirmed();
    // A crawl with no items still makes its file.
    const needsEmptyFile = this.spool.state.batchId === 1 && !this.isAdopted;
    if (this.unpublishedCount! > 0 || needsEmptyFile) await this.publish(this.unpublishedCount!);
    // Under JOBDIR the spool is kept. The next run continues with the next batch, or makes the file again with more
    // items.
    if (this.folder.kind === 'jobDir') await this.trim();
    else await this.spool.remove();
  }

  private async publish(itemCount: number): Promise<void> {
    const { publisher, spec, spool } = this;
    const { logger, signals, stats } = this.context.crawler;
    const uri = redact(publisher.target);
    await publisher.publish(itemCount).catch((error: unknown) => {
      this.hasFailed = true;
      stats.incValue(`feedexport/failed_count/${publisher.storageName}`);
      throw error;
    });
    // Only a batch moves the spool on. A single file is made from all the items each time.
    if (spec.batchItemCount) {
      const { end } = await spool.countItems(itemCount);
      await spool.save({ offset: end, batchId: spool.state.batchId + 1, batchTime: timestampForFileName() });
      this.unpublishedCount! -= itemCount;
    }
    stats.incValue(`feedexport/success_count/${publisher.storageName}`);
    logger.info(`Wrote ${pluralize(itemCount, 'item')} to ${uri}`);
    await signals.send('feedSlotClosed', { uri, format: spec.format, itemCount });
  }

  /** Frees the disk space of the batches that have been published. */
  private trim(): Promise<void> {
    return this.spool.trim().catch((error: unknown) => {
      this.hasFailed = true;
      throw feedError('write to', this.spec, error, ` Its items are in ${this.spool.folder}.`);
    });
  }

  /** In a Redis worker, publishes the spools that dead workers have left for this feed. */
  private async publishAbandonedSpools(): Promise<void> {
    const { context, spec } = this;
    if (this.folder.kind !== 'worker' || this.isAdopted) return;
    for await (const folder of abandonedSpoolFolders(context.crawler, spec, this.folder)) {
      if (context.crawler.engine.signal.aborted) {
        folder.lock?.release();
        return;
      }
      const isAdopted = true;
      const feed = await SpooledFeed.openInFolder(context, spec, folder, isAdopted);
      try {
        await feed.start();
        await feed.onRecovered();
      } finally {
        // Closing is what publishes the items.
        const mayRewrite = true;
        await feed.close(mayRewrite);
      }
    }
  }
}

/** Whether this run has created the spool and written nothing to it. */
function isUnused(spool: Spool): boolean {
  return spool.isNew && spool.end === 0;
}
