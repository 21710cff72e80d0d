/*
 * Moves scraped items from the scheduler's outbox to the feeds, which are the outputs that the FEEDS setting lists.
 *
 * An item enters the outbox when its page is committed, which is when the scheduler stores all the page's output. It
 * stays there until it is confirmed. The cycle is: take items, write them to every feed, and confirm them. A crawl
 * under JOBDIR saves a checkpoint of each file with the confirmation, which says how far the file is written. The last
 * checkpoint of a run that ends in order is "sealed". After a kill, the next run finds unsealed checkpoints and gets
 * the unconfirmed items again. That phase is called recovery, and each feed makes sure that it writes no item twice.
 *
 * A direct feed (direct/) writes items straight to its file or stream. A spooled feed (spool/) collects them in a local
 * file, from which it makes complete files later.
 */
import type { CrawlerContext } from '../api/context.js';
import type { FeedCheckpoint, ItemOutbox } from '../api/scheduler/item-outbox.js';
import type { Opening } from '../api/scheduler/scheduler.js';
import { Mutex } from '../base/async/mutex.js';
import type { OutcomeReporter } from '../stats/outcome-reporter.js';
import { CrawlFiles, type FileRegistry } from './crawl-files.js';
import { openDirectFeed } from './direct/open-direct-feed.js';
import { resolveFeedSpecs, SPOOL_FORMAT, type FeedSpec } from './feed-spec.js';
import { hasPlaceholders } from './feed-uri.js';
import type { Feed } from './feed.js';

/** A checkpoint waits for the disk, so one is made only this often. A resumed run gets the items after it again. */
const CHECKPOINT_INTERVAL_MS = 1000;

/** Writes the items that the scheduler has committed to every feed. */
export class Feeds {
  private readonly specs: readonly FeedSpec[];
  private feeds: Feed[] = [];
  /**
   * The feeds that a killed run was writing and that this run's settings do not list. Recovery completes and closes
   * them.
   */
  private readonly leftoverFeeds: Feed[] = [];
  /**
   * The only feeds that get the killed run's items. It is set while there are leftover feeds, so that a feed that is
   * new in this run does not get those items too.
   */
  private recoveringFeeds: Feed[] | undefined;
  /** The checkpoints of files that an earlier run wrote and this run does not. They are saved again unchanged. */
  private readonly inactiveCheckpoints: FeedCheckpoint[] = [];
  /** Whether the scheduler keeps checkpoints, by which files get each item exactly once. */
  private usesCheckpoints = false;
  private nextCheckpointAtMs = 0;
  private isStarted = false;

  private readonly mutex = new Mutex();
  /** The write that was queued last. It ends after all the others. */
  private lastWrite: Promise<void> = Promise.resolve();
  /** Whether a call of `drain` has queued a write that has not begun yet. */
  private isDrainQueued = false;
  private writeFailure: { readonly error: unknown } | undefined;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly outbox: ItemOutbox & FileRegistry,
    private readonly outcomes: OutcomeReporter,
  ) {
    // A worker process has no feeds, because its items go to those of its supervisor.
    this.specs = crawler.worker === null ? resolveFeedSpecs(crawler) : [];
  }

  /** Opens the feeds and checks that they can be written. It overwrites nothing. */
  async open(opening: Opening): Promise<void> {
    const files = new CrawlFiles(this.outbox, opening);
    const checkpoints = opening.checkpoints ?? [];
    // `null` means that the scheduler keeps checkpoints and has none yet, and `undefined` that it keeps none.
    this.usesCheckpoints = opening.checkpoints !== undefined;

    const unmatchedCheckpoints = new Set(checkpoints);
    const continuedFeeds: Feed[] = [];
    for (const spec of this.specs) {
      const checkpoint = findCheckpoint(checkpoints, spec);
      const feed = await this.openFeed(spec, files, checkpoint);
      const isStdout = spec.path === null;
      // Stdout has no checkpoints, so the killed run is assumed to have written to it too.
      if (checkpoint || isStdout) continuedFeeds.push(feed);
      if (checkpoint) unmatchedCheckpoints.delete(checkpoint);
    }

    for (const checkpoint of unmatchedCheckpoints) {
      if (checkpoint.sealed) {
        this.inactiveCheckpoints.push(checkpoint);
      } else {
        const spec = { ...specOf(checkpoint), uri: checkpoint.uri, overwrite: false };
        this.leftoverFeeds.push(await this.openFeed(spec, files, checkpoint));
      }
    }
    if (this.leftoverFeeds.length > 0) this.recoveringFeeds = [...continuedFeeds, ...this.leftoverFeeds];
  }

  /**
   * Overwrites the files that are to be overwritten, and recovers. It is separate from `open`, so that a crawl that
   * fails to start overwrites nothing.
   */
  async start(): Promise<void> {
    for (const feed of this.feeds) await feed.acquireLocks?.();
    for (const feed of this.feeds) await feed.start();
    if (this.usesCheckpoints) await this.confirmItems({ sealed: false });
    this.isStarted = true;
    await this.queueWrite(() => this.recover());
  }

  /** Resolves when all items that are committed by now are written. Calls made during a write share the next write. */
  drain(): Promise<void> {
    if (this.isDrainQueued || !this.isStarted) return this.lastWrite;
    this.isDrainQueued = true;
    return this.queueWrite(() => this.writeCommittedItems());
  }

  /** Waits for the writes, saves the final checkpoints if the writes succeeded, and closes every feed. */
  async close(): Promise<void> {
    let isSealed = false;
    try {
      await this.mutex.onIdle();
      if (this.usesCheckpoints && this.isStarted && !this.writeFailure) {
        await this.confirmItems({ sealed: true });
        isSealed = true;
      }
    } finally {
      // Rewriting a file moves its bytes, but after an unsealed checkpoint a resumed run must find them at their old
      // offsets.
      const mayRewrite = isSealed || !this.usesCheckpoints;
      await finishAll(this.feeds.map((feed) => feed.close(mayRewrite)));
    }
    if (this.feeds.length > 0) await this.crawler.signals.send('feedExporterClosed');
  }

  private async openFeed(spec: FeedSpec, files: CrawlFiles, checkpoint: FeedCheckpoint | undefined): Promise<Feed> {
    const context = { crawler: this.crawler, outcomes: this.outcomes, files, checkpoint };
    // Only the spec in a spooled feed's checkpoint has this format, so this run's settings do not list the feed.
    const isLeftoverSpool = spec.format === SPOOL_FORMAT;
    let feed: Feed;
    if (spec.spooled || isLeftoverSpool) {
      const { SpooledFeed } = await import('./spool/spooled-feed.js');
      feed = isLeftoverSpool ? await SpooledFeed.openSpoolOnly(context, spec) : await SpooledFeed.open(context, spec);
    } else {
      // A file name with a placeholder such as %(time)s stays as the crawl's first run filled it in.
      const { name, path } = checkpoint && hasPlaceholders(spec.uri) ? specOf(checkpoint) : spec;
      feed = await openDirectFeed(context, { ...spec, name, path });
    }
    this.feeds.push(feed);
    return feed;
  }

  /**
   * Runs `write` after the earlier writes. Once a write has failed, no later one runs, and each rejects with its error.
   */
  private queueWrite(write: () => Promise<void>): Promise<void> {
    this.lastWrite = this.mutex.run(async () => {
      if (this.writeFailure) throw this.writeFailure.error;
      try {
        await write();
      } catch (error) {
        this.writeFailure = { error };
        throw error;
      }
    });
    return this.lastWrite;
  }

  /** Writes items until the outbox is empty, or until a later `drain` is queued and takes over. */
  private async writeCommittedItems(): Promise<void> {
    this.isDrainQueued = false;
    while (!this.isDrainQueued && (await this.writeNextItems())) {
      const isCheckpointDue = performance.now() >= this.nextCheckpointAtMs;
      if (isCheckpointDue || this.feeds.some((feed) => feed.needsConfirmation)) {
        await this.confirmItems({ sealed: false });
        await this.notifyConfirmed();
      }
    }
  }

  /**
   * Writes the items that an earlier run left in the outbox, and closes the leftover feeds. No checkpoint is made until
   * the feeds have received all those items.
   */
  private async recover(): Promise<void> {
    let mayHaveMore = true;
    while (mayHaveMore) mayHaveMore = await this.writeNextItems();
    for (const feed of this.feeds) await feed.onRecovered?.();

    for (const feed of this.leftoverFeeds) {
      const sealed = true;
      const checkpoint = await feed.checkpoint(sealed);
      this.inactiveCheckpoints.push(checkpoint!);
    }
    this.feeds = this.feeds.filter((feed) => !this.leftoverFeeds.includes(feed));
    this.recoveringFeeds = undefined;

    let isConfirmed = false;
    try {
      await this.confirmItems({ sealed: false });
      isConfirmed = true;
    } finally {
      // A feed may rewrite its file only once its sealed checkpoint is saved.
      await finishAll(this.leftoverFeeds.map((feed) => feed.close(isConfirmed)));
    }
    await this.notifyConfirmed();
  }

  /** Takes one batch of items from the outbox and writes it. Returns `false` if the outbox was empty. */
  private async writeNextItems(): Promise<boolean> {
    const items = await this.outbox.takeItems();
    if (items.length === 0) return false;
    const feeds = this.recoveringFeeds ?? this.feeds;
    await finishAll(feeds.map((feed) => feed.write(items, this.outcomes)));
    return true;
  }

  /** Lets the outbox forget the items that were written so far, and saves the feeds' checkpoints with that. */
  private async confirmItems({ sealed }: { sealed: boolean }): Promise<void> {
    if (!this.usesCheckpoints) {
      await this.outbox.confirmItems([]);
      return;
    }
    const checkpoints = await Promise.all(this.feeds.map((feed) => feed.checkpoint(sealed)));
    const fileCheckpoints = checkpoints.filter((checkpoint) => checkpoint !== null);
    await this.outbox.confirmItems([...this.inactiveCheckpoints, ...fileCheckpoints]);
    // A stream cannot take back an item that a resumed run sends again, so with a stream every write is confirmed.
    const hasStream = checkpoints.includes(null);
    if (!hasStream) this.nextCheckpointAtMs = performance.now() + CHECKPOINT_INTERVAL_MS;
  }

  private notifyConfirmed(): Promise<void> {
    return finishAll(this.feeds.flatMap((feed) => feed.onConfirmed?.() ?? []));
  }
}

/** Returns the spec with which an earlier run opened the checkpoint's feed. */
function specOf(checkpoint: FeedCheckpoint): FeedSpec {
  return checkpoint.options as FeedSpec;
}

/** Finds a feed's checkpoint by the feed's absolute URI, or else by the URI as the user wrote it. */
function findCheckpoint(checkpoints: readonly FeedCheckpoint[], spec: FeedSpec): FeedCheckpoint | undefined {
  return (
    checkpoints.find((checkpoint) => specOf(checkpoint).template === spec.template) ??
    checkpoints.find((checkpoint) => checkpoint.uri === spec.uri)
  );
}

/**
 * Like `Promise.all`, but one feed's failure is thrown only when the others are done, so that their files are valid.
 */
async function finishAll(operations: Promise<void>[]): Promise<void> {
  await Promise.allSettled(operations);
  await Promise.all(operations);
}
