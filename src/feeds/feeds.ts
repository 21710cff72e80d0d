import type { CrawlerContext } from '../core/context.js';

import type { FeedCheckpoint, Opening, Scheduler } from '../core/scheduler.js';
import { redact } from '../http/url.js';
import type { Outcomes } from '../stats/outcomes.js';
import { DirectFeed } from './direct-feed.js';
import type { Feed } from './feed.js';
import { feedSpecs, type FeedSpec } from './feed-spec.js';
import { hasPlaceholders } from './feed-uri.js';
import { SPOOL_FORMAT } from './formats/choice.js';

/** A checkpoint waits for the disk, so files get one only this often. A resume writes again what came after it. */
const CHECKPOINT_EVERY_MS = 1000;

/** Writes the items that the store has committed to every feed. */
export class Feeds {
  private readonly specs: readonly FeedSpec[];
  private feeds: Feed[] = [];
  /** Those that a killed run was writing, and that this one was not given. They are completed, and then closed. */
  private readonly torn: Feed[] = [];
  /** While those are completed, the ones that get items. */
  private heirs: Feed[] | undefined;
  private writing: Promise<void> = Promise.resolve();
  private waiting = false;
  private started = false;
  /** The store keeps checkpoints, by which files get each item exactly once. */
  private exact = false;
  /** Those of files that an earlier run wrote, and this one does not. */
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

  async open({ checkpoints, files = [] }: Opening): Promise<void> {
    const isOurs = (identity: string): boolean => Boolean(checkpoints) || files.includes(identity);
    const add = async (spec: FeedSpec, checkpoint?: FeedCheckpoint): Promise<Feed> => {
      const past = { checkpoint, isOurs };
      // A name with the time in it is that of the job's first run.
      const { name, path } = checkpoint && hasPlaceholders(spec.uri) ? (checkpoint.options as FeedSpec) : spec;
      this.feeds.push(
        spec.spooled
          ? await (await import('./spooled-feed.js')).SpooledFeed.open(this.crawler, spec, past, this.outcomes)
          : await DirectFeed.open(this.crawler, { ...spec, name, path }, past),
      );
      return this.feeds.at(-1)!;
    };
    this.exact = checkpoints !== undefined;
    const found = this.specs.map(
      (spec) =>
        checkpoints?.find(({ options }) => (options as FeedSpec).template === spec.template) ??
        checkpoints?.find(({ uri }) => uri === spec.uri),
    );
    for (const [index, spec] of this.specs.entries()) await add(spec, found[index]);
    const heirs = this.feeds.filter((_, index) => found[index] ?? this.specs[index]!.path === null);
    for (const checkpoint of checkpoints?.filter((other) => !found.includes(other)) ?? []) {
      const spec = { ...(checkpoint.options as FeedSpec), uri: checkpoint.uri, overwrite: false };
      if (spec.format === SPOOL_FORMAT && !checkpoint.sealed)
        this.crawler.logger.warn(
          `The job was killed before it made ${redact(spec.uri)}. Its items are in ${checkpoint.path}.`,
        );
      if (checkpoint.sealed) this.idle.push(checkpoint);
      else this.torn.push(await add(spec, checkpoint));
    }
    if (this.torn.length > 0) this.heirs = [...heirs, ...this.torn];
  }

  /** Apart from `open`, so that a crawl that fails to start overwrites nothing. */
  async start(): Promise<void> {
    for (const feed of this.feeds) await feed.start();
    if (this.exact) await this.confirm(false);
    await this.noteFiles();
    this.started = true;
    await this.drain();
    for (const feed of this.feeds) await feed.recovered();
    if (this.torn.length === 0) return;
    for (const feed of this.torn) this.idle.push((await feed.checkpoint(true))!);
    this.feeds = this.feeds.filter((feed) => !this.torn.includes(feed));
    this.heirs = undefined;
    await this.confirm(false);
    await all(this.torn.map((feed) => feed.close(true)));
  }

  /** Resolves when all that is committed now is written. Calls made during a write share the next one. */
  drain(): Promise<void> {
    if (this.waiting || !this.started) return this.writing;
    this.waiting = true;
    return (this.writing = this.writing.then(async () => {
      this.waiting = false;
      for (let items; (items = await this.store.takeItems()).length > 0;) {
        await all((this.heirs ?? this.feeds).map((feed) => feed.write(items, this.outcomes)));
        if (performance.now() >= this.nextCheckpoint) await this.confirm(false);
        if (this.waiting) return;
      }
    }));
  }

  async close(): Promise<void> {
    let sealed = false;
    try {
      const [written] = await Promise.allSettled([this.writing]);
      if (this.exact && this.started && written.status === 'fulfilled')
        await this.confirm(true).then(() => (sealed = true));
    } finally {
      // Rewriting a file would move what its last checkpoint points at.
      await all(this.feeds.map((feed) => feed.close(sealed || !this.exact)));
    }
    // A file that was rewritten is another file.
    if (this.started) await this.noteFiles();
    if (this.feeds.length > 0) await this.crawler.signals.send('feedExporterClosed');
  }

  private async noteFiles(): Promise<void> {
    if (!this.store.noteFiles) return;
    const found = await Promise.allSettled(this.feeds.map((feed) => feed.identity()));
    // One that has been moved away cannot be overwritten.
    const identities = found.flatMap((result) => (result.status === 'fulfilled' ? (result.value ?? []) : []));
    if (identities.length > 0) await this.store.noteFiles(identities);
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
