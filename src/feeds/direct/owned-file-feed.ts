import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import type { OutcomeReporter } from '../../stats/outcome-reporter.js';
import { encodeItems } from '../encode-items.js';
import { lockFeedOrThrow, type FeedLock } from '../feed-lock.js';
import type { FeedSpec } from '../feed-spec.js';
import { feedError, OVERWRITE_ADVICE, rethrowAsFeedError, type Feed, type FeedContext } from '../feed.js';
import type { TextFormat } from '../format.js';
import { createTextFormat } from '../formats/format-factory.js';
import { OwnedFile } from '../owned-file.js';
import { makeCheckpoint, matchesCheckpoint } from './checkpoints.js';
import { FeedReporter } from './feed-reporter.js';
import { Replay, type EncodedItem } from './replay.js';

// A feed is one output of the crawl's items. The class `Feeds` calls `open`, `start`, then `write` and `checkpoint` in
// turn, and `close`. It calls `onRecovered` once it has passed on all the items that an earlier run left unconfirmed.

/**
 * A feed whose file has a header, as in CSV, or a closing text (the "tail"), as in JSON and XML. Only one crawl at a
 * time can write such a file, so the feed holds its exclusive lock for as long as it is open.
 *
 * A checkpoint records how far the file is written, and is "sealed" if its run ended in order. When a crawl under
 * JOBDIR is resumed after a kill, the file may go on past its last checkpoint, and the scheduler returns the items
 * after that checkpoint again. The feed then starts with a replay: it compares those items with the file instead of
 * writing them, and begins to write at the first item that the file lacks.
 */
export class OwnedFileFeed implements Feed {
  private readonly reporter: FeedReporter;
  /** The byte offset at which the first item is written, unless there is a replay. */
  private startPosition = 0;
  /** Set during the replay. The file is not written to meanwhile. */
  private replay: Replay | undefined;

  private constructor(
    private readonly context: FeedContext,
    private readonly spec: FeedSpec,
    private readonly lock: FeedLock,
    private readonly file: OwnedFile,
    private readonly isNewFile: boolean,
    private format: TextFormat,
  ) {
    this.reporter = new FeedReporter(context.crawler, spec);
  }

  /** Locks the file and checks that the feed can write to it. The file's content is not changed. */
  static async open(context: FeedContext, spec: FeedSpec, path: string, format: TextFormat): Promise<OwnedFileFeed> {
    const lock = await lockFeedOrThrow(context.crawler, spec, path, 'exclusive');
    let feed: OwnedFileFeed | undefined;
    try {
      const isNewFile = !existsSync(path);
      const file = await OwnedFile.open(path).catch(rethrowAsFeedError('open', spec));
      feed = new OwnedFileFeed(context, spec, lock, file, isNewFile, format);
      await feed.findStartPosition();
      return feed;
    } catch (error) {
      const mayRewrite = false;
      await feed?.close(mayRewrite);
      lock.release();
      throw error;
    }
  }

  async start(): Promise<void> {
    if (!this.replay) {
      await this.file.truncateAt(this.startPosition, this.format.tail).catch(rethrowAsFeedError('write to', this.spec));
    }
    this.reporter.state = 'started';
    // This records the file as this crawl's, so that another worker of the crawl does not overwrite it.
    await this.context.files.add(this.file.path);
  }

  async checkpoint(sealed: boolean): Promise<FeedCheckpoint> {
    await this.file.sync().catch(rethrowAsFeedError('write to', this.spec));
    const { position } = this.replay ?? this.file;
    return makeCheckpoint(this.spec, this.file, { position, sealed, formatState: this.format.state });
  }

  async write(items: readonly Item[], outcomes: OutcomeReporter): Promise<void> {
    let unwritten = encodeItems(items, this.spec, outcomes, (item) => this.encode(item));
    const itemCount = unwritten.length;
    if (this.replay) {
      unwritten = await this.replay.skipWritten(unwritten);
      if (unwritten.length > 0) unwritten = await this.endReplay(this.replay, unwritten);
    }
    if (unwritten.length > 0) {
      const text = unwritten.map(({ text }) => text).join('');
      await this.file.write(text, this.format.tail).catch(this.reporter.onWriteError);
    }
    this.reporter.itemCount += itemCount;
  }

  async onRecovered(): Promise<void> {
    if (this.replay) await this.endReplay(this.replay, []);
  }

  async close(mayRewrite: boolean): Promise<void> {
    const { file, reporter } = this;
    try {
      await file.close().catch(reporter.onWriteError);
      // A crawl that failed to start leaves no empty file behind.
      if (reporter.state === 'opened' && this.isNewFile) await rm(file.path);
      if (reporter.state !== 'started') return;
      // A CSV file is rewritten here if it has gained columns since its header was written.
      if (mayRewrite) await this.format.finalize?.(file.path).catch(reporter.onWriteError);
      // Rewriting gives the file a new inode, so it must be recorded again as a file of this crawl.
      await this.context.files.add(file.path);
    } finally {
      this.lock.release();
      await reporter.reportResult();
    }
  }

  private encode(item: Item): EncodedItem {
    const tailBefore = this.format.tail;
    return { item, text: this.format.encode(item), tailBefore };
  }

  /** Decides whether the feed overwrites the file, replays from a checkpoint, or appends to what the file contains. */
  private async findStartPosition(): Promise<void> {
    const { file, spec } = this;
    const { crawler, checkpoint, files } = this.context;
    if (spec.overwrite) {
      const mayHaveItemsOfThisCrawl = await files.has(file.path);
      if (!mayHaveItemsOfThisCrawl) return;
      this.reporter.logNotOverwritten();
    }
    if (checkpoint && (await matchesCheckpoint(crawler, spec, file, checkpoint))) {
      // A run writes nothing after a sealed checkpoint. A file that has grown since is appended to like any other.
      const wasExtendedByOthers = checkpoint.sealed && file.size !== checkpoint.position;
      if (!wasExtendedByOthers) {
        Object.assign(this.format.state, checkpoint.formatState);
        this.replay = new Replay(file, checkpoint.position);
        return;
      }
    }
    if (file.size > 0) {
      this.startPosition = await this.format
        .prepareAppend(file)
        .catch(rethrowAsFeedError('add to', spec, OVERWRITE_ADVICE));
    }
  }

  /**
   * Ends the replay and prepares the file for writing. Returns the `unwritten` items, which are encoded anew if someone
   * else has added to the file.
   */
  private async endReplay(replay: Replay, unwritten: EncodedItem[]): Promise<EncodedItem[]> {
    const { file, spec } = this;
    const { crawler } = this.context;
    const tail = unwritten[0]?.tailBefore ?? this.format.tail;
    this.replay = undefined;
    // What follows the matched items is only the old tail or a half-written item, and can be cut off.
    if (await replay.isRemainderOwn(tail, unwritten[0]?.text)) {
      await file.truncateAt(replay.position, tail).catch(this.reporter.onWriteError);
      return unwritten;
    }
    // Someone else has added to the file, so a new format must learn its state from the file's content.
    this.format = await createTextFormat(crawler, spec, { rewritable: true });
    const position = await this.format
      .prepareAppend(file)
      .catch((cause: unknown) => this.throwCannotResume(replay, cause));
    crawler.logger.warn(`${spec.name} ends in data that this job has no record of. It is kept, and added to.`);
    await file.truncateAt(position, this.format.tail).catch(this.reporter.onWriteError);
    return unwritten.map(({ item }) => this.encode(item));
  }

  /** Throws the error for a file that ends in someone else's data and cannot be appended to. */
  private throwCannotResume({ position }: Replay, cause: unknown): never {
    this.reporter.state = 'broken';
    const problem = `it ends in data that this job has no record of, and ${(cause as TscrapyError).message}`;
    const advice = ` Remove what follows its first ${position} bytes, or move it away to go on in a new file.`;
    throw feedError('resume', this.spec, new TscrapyError(problem, { cause }), advice);
  }
}
