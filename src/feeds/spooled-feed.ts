import { hash } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import type { Item } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import { UsageError } from '../core/errors.js';
import type { FeedCheckpoint } from '../core/scheduler.js';
import { counted } from '../core/wording.js';
import { redact } from '../http/url.js';
import type { Outcomes } from '../stats/outcomes.js';
import { DirectFeed } from './direct-feed.js';
import { failed, type Feed, type Past } from './feed.js';
import type { FeedSpec } from './feed-spec.js';
import { timeForName } from './feed-uri.js';
import { SPOOL_FORMAT } from './formats/choice.js';
import { Publisher } from './publisher.js';
import { Spool } from './spool.js';

/** A feed that cannot be written item by item. Its items gather in a spool, with the guarantees of any file feed. */
export class SpooledFeed implements Feed {
  /** How many items are in the spool and in no file, once the spool has been recovered. */
  private waiting: number | undefined;
  private broken = false;

  private constructor(
    private readonly crawler: CrawlerContext,
    private readonly spec: FeedSpec,
    private readonly spool: Spool,
    private readonly inner: DirectFeed,
    private readonly publisher: Publisher,
  ) {}

  static async open(crawler: CrawlerContext, spec: FeedSpec, past: Past, outcomes: Outcomes): Promise<SpooledFeed> {
    const spool = await Spool.open(await folderFor(crawler, spec, past)).catch(failed('open', spec));
    try {
      // A job that is not new overwrites nothing that it has not begun to.
      const overwrite = spec.overwrite && !(spool.isNew && past.isOurs(''));
      const publisher = new Publisher(crawler, { ...spec, overwrite }, spool, outcomes);
      await publisher.prepare().catch(failed('open', spec));
      if (!past.checkpoint) await spool.dropTornLine();
      const own = {
        ...spec,
        name: spool.itemsFile,
        path: spool.itemsFile,
        format: SPOOL_FORMAT,
        overwrite: false,
        spooled: false,
      };
      return new SpooledFeed(crawler, spec, spool, await DirectFeed.open(crawler, own, past, true), publisher);
    } catch (error) {
      if (spool.isNew) await rm(spool.folder, { recursive: true });
      throw error;
    }
  }

  async start(): Promise<void> {
    await this.spool.save();
    await this.inner.start();
  }

  async recovered(): Promise<void> {
    await this.inner.recovered();
    this.waiting = (await this.spool.measure(Infinity)).count;
    await this.publishFullBatches();
  }

  async write(items: readonly Item[], outcomes: Outcomes): Promise<void> {
    const before = this.inner.count;
    await this.inner.write(items, outcomes);
    if (this.waiting === undefined) return;
    this.waiting += this.inner.count - before;
    await this.publishFullBatches();
  }

  checkpoint(sealed: boolean): Promise<FeedCheckpoint | null> {
    return this.inner.checkpoint(sealed);
  }

  identity(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  async close(mend: boolean): Promise<void> {
    const { crawler, spool, waiting } = this;
    await this.inner.close(mend);
    if (waiting === undefined)
      return spool.isNew && this.inner.count === 0 ? rm(spool.folder, { recursive: true }) : undefined;
    if (this.broken || !mend) return;
    if (waiting > 0 || spool.state.batchId === 1) await this.publish(waiting);
    // A job's next run makes the file again, with more in it.
    if (crawler.settings.get('JOBDIR') === null) await rm(spool.folder, { recursive: true });
  }

  private async publishFullBatches(): Promise<void> {
    const size = this.spec.batchItemCount || Infinity;
    while (this.waiting! >= size) await this.publish(size);
  }

  private async publish(itemCount: number): Promise<void> {
    const { crawler, publisher, spec, spool } = this;
    const uri = redact(publisher.target);
    await publisher.publish(itemCount).catch((error: unknown) => {
      this.broken = true;
      crawler.stats.incValue(`feedexport/failed_count/${publisher.storageName}`);
      throw error;
    });
    if (spec.batchItemCount) {
      const { end } = await spool.measure(itemCount);
      await spool.save({ offset: end, batchId: spool.state.batchId + 1, batchTime: timeForName() });
      this.waiting! -= itemCount;
    }
    crawler.stats.incValue(`feedexport/success_count/${publisher.storageName}`);
    crawler.logger.info(`Wrote ${counted(itemCount, 'item')} to ${uri}`);
    await crawler.signals.send('feedSlotClosed', { uri, format: spec.format, itemCount });
  }
}

/** A stored crawl's spool is where its next run finds it. */
async function folderFor(
  { engine, settings, spider }: CrawlerContext,
  { uri, template, name }: FeedSpec,
  { checkpoint }: Past,
): Promise<string> {
  const [job, key] = [settings.get('JOBDIR'), `spool-${hash('sha1', `${spider.name} ${template}`).slice(0, 10)}`];
  if (job !== null) return resolve(job, checkpoint ? basename(dirname(checkpoint.path)) : key);
  if (!engine.durable) return mkdtemp(join(tmpdir(), 'tscrapy-spool-'));
  if (uri.includes('%(run_id)')) return resolve('.tscrapy', key);
  throw new UsageError(
    `The feed ${name} needs %(run_id)s in its name, or the workers of a shared crawl would replace each other's files.`,
  );
}
