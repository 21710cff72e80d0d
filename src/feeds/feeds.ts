import type { CrawlerContext } from '../api/context.js';
import type { FeedCheckpoint } from '../api/scheduler/item-outbox.js';
import type { Opening, Scheduler } from '../api/scheduler/scheduler.js';
import type { Outcomes } from '../stats/outcomes.js';
import { CrawlFiles } from './crawl-files.js';
import { openDirectFeed } from './direct/open-direct-feed.js';
import { feedSpecs, SPOOL_FORMAT, type FeedSpec } from './feed-spec.js';
import { hasPlaceholders } from './feed-uri.js';
import type { Feed } from './feed.js';

/** A checkpoint waits for the disk, so files get one only this often. A resume gives again what came after it. */
const CHECKPOINT_EVERY_MS = 1000;

/** Writes the items that the store has committed to every feed. */
export class Feeds {
  private readonly specs: readonly FeedSpec[];
  private feeds: Feed[] = [];
  /** Those that a killed run was writing, and that this one was not given. They are completed, and then closed. */
  private readonly unfinished: Feed[] = [];
  /** While there are unfinished feeds, the ones that get the killed run's items. */
  private recovering: Feed[] | undefined;
  private writing: Promise<void> = Promise.resolve();
  private waiting = false;
  private started = false;
  /** The store keeps checkpoints, by which files get each item exactly once. */
  private exact = false;
  /** The checkpoints of files that an earlier run wrote, and this one does not. */
  private readonly idle: FeedCheckpoint[] = [];
  private nextCheckpoint = 0;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly store: Scheduler,
    private readonly outcomes: Outcomes,
  ) {
    // Workers' items go to the supervisor's feeds.
    this.specs = crawler.worker === null ? feedSpecs(crawler) : [];
  }

  async open(opening: Opening): Promise<void> {
    const files = new CrawlFiles(this.store, opening);
    const checkpoints = opening.checkpoints ?? [];
    this.exact = opening.checkpoints !== undefined;
    const found = this.specs.map(
      (spec) =>
        checkpoints.find(({ options }) => (options as FeedSpec).template === spec.template) ??
        checkpoints.find(({ uri }) => uri === spec.uri),
    );
    for (const [index, spec] of this.specs.entries()) await this.add(spec, files, found[index]);
    const continued = this.feeds.filter((_, index) => found[index] ?? this.specs[index]!.path === null);
    for (const checkpoint of checkpoints.filter((other) => !found.includes(other))) {
      const spec = { ...(checkpoint.options as FeedSpec), uri: checkpoint.uri, overwrite: false };
      if (checkpoint.sealed) this.idle.push(checkpoint);
      else this.unfinished.push(await this.add(spec, files, checkpoint));
    }
    if (this.unfinished.length > 0) this.recovering = [...continued, ...this.unfinished];
  }

  /** Apart from `open`, so that a crawl that fails to start overwrites nothing. */
  async start(): Promise<void> {
    for (const feed of this.feeds) await feed.reserve?.();
    for (const feed of this.feeds) await feed.start();
    if (this.exact) await this.confirm(false);
    this.started = true;
    this.writing = this.recover();
    await this.writing;
  }

  /** Resolves when all that is committed now is written. Calls made during a write share the next one. */
  drain(): Promise<void> {
    if (this.waiting || !this.started) return this.writing;
    this.waiting = true;
    this.writing = this.writing.then(async () => {
      this.waiting = false;
      while (!this.waiting && (await this.writeNextItems())) {
        const isDue = performance.now() >= this.nextCheckpoint;
        if (isDue || this.feeds.some((feed) => feed.needsConfirmation)) await this.confirmAndPublish();
      }
    });
    return this.writing;
  }

  async close(): Promise<void> {
    let sealed = false;
    try {
      const [written] = await Promise.allSettled([this.writing]);
      if (this.exact && this.started && written.status === 'fulfilled') {
        await this.confirm(true);
        sealed = true;
      }
    } finally {
      // Rewriting a file would move what its last checkpoint points at.
      await all(this.feeds.map((feed) => feed.close(sealed || !this.exact)));
    }
    if (this.feeds.length > 0) await this.crawler.signals.send('feedExporterClosed');
  }

  private async add(spec: FeedSpec, files: CrawlFiles, checkpoint: FeedCheckpoint | undefined): Promise<Feed> {
    const context = { crawler: this.crawler, outcomes: this.outcomes, files, checkpoint };
    let feed: Feed;
    if (spec.spooled || spec.format === SPOOL_FORMAT) {
      const { SpooledFeed } = await import('./spool/spooled-feed.js');
      const isUnfinished = spec.format === SPOOL_FORMAT;
      feed = await (isUnfinished ? SpooledFeed.openSpoolOnly(context, spec) : SpooledFeed.open(context, spec));
    } else {
      // A name with the time in it is that of the job's first run.
      const { name, path } = checkpoint && hasPlaceholders(spec.uri) ? (checkpoint.options as FeedSpec) : spec;
      feed = await openDirectFeed(context, { ...spec, name, path });
    }
    this.feeds.push(feed);
    return feed;
  }

  /** Writes the items that the store holds from an earlier run. A file has no checkpoint until it has seen them all. */
  private async recover(): Promise<void> {
    while (await this.writeNextItems());
    for (const feed of this.feeds) await feed.recovered?.();
    for (const feed of this.unfinished) this.idle.push((await feed.checkpoint(true))!);
    this.feeds = this.feeds.filter((feed) => !this.unfinished.includes(feed));
    this.recovering = undefined;
    let isConfirmed = false;
    try {
      await this.confirm(false);
      isConfirmed = true;
    } finally {
      await all(this.unfinished.map((feed) => feed.close(isConfirmed)));
    }
    await this.publish();
  }

  /** Returns whether there were any. */
  private async writeNextItems(): Promise<boolean> {
    const items = await this.store.takeItems();
    if (items.length === 0) return false;
    await all((this.recovering ?? this.feeds).map((feed) => feed.write(items, this.outcomes)));
    return true;
  }

  private async confirmAndPublish(): Promise<void> {
    await this.confirm(false);
    await this.publish();
  }

  private publish(): Promise<void> {
    return all(this.feeds.flatMap((feed) => feed.confirmed?.() ?? []));
  }

  private async confirm(sealed: boolean): Promise<void> {
    if (!this.exact) return this.store.confirmItems([]);
    const taken = await Promise.all(this.feeds.map((feed) => feed.checkpoint(sealed)));
    await this.store.confirmItems([...this.idle, ...taken.filter((checkpoint) => checkpoint !== null)]);
    // A stream cannot take back what it was sent, so with one the store hears of every write.
    if (!taken.includes(null)) this.nextCheckpoint = performance.now() + CHECKPOINT_EVERY_MS;
  }
}

/** One feed's failure is thrown only when the others are done, so that those end whole. */
async function all(work: Promise<void>[]): Promise<void> {
  await Promise.allSettled(work);
  await Promise.all(work);
}
