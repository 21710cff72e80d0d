import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import type { Outcomes } from '../../stats/outcomes.js';
import { encodeItems } from '../encode-items.js';
import { lockOrRefuse, type FeedLock } from '../feed-lock.js';
import type { FeedSpec } from '../feed-spec.js';
import { ADD_ADVICE, failed, type Feed, type FeedContext } from '../feed.js';
import type { Format } from '../format.js';
import { textFormat } from '../formats/format-factory.js';
import { FileOutput } from '../owned-file.js';
import { makeCheckpoint, matchesCheckpoint } from './checkpoints.js';
import { Replay, type EncodedItem } from './replay.js';
import { FeedReport } from './feed-reporter.js';

/** A file with a header or a tail, which only one crawl at a time can write. The crawl holds its lock throughout. */
export class OwnedFileFeed implements Feed {
  private readonly report: FeedReport;
  private startAt = 0;
  /** Present while a killed job's items are compared with the file, which is not written to meanwhile. */
  private replay: Replay | undefined;

  private constructor(
    private readonly context: FeedContext,
    private readonly spec: FeedSpec,
    private readonly lock: FeedLock,
    private readonly file: FileOutput,
    private readonly isNewFile: boolean,
    private format: Format,
  ) {
    this.report = new FeedReport(context.crawler, spec);
  }

  /** Makes sure that the feed can be written, and changes nothing that it already holds. */
  static async open(context: FeedContext, spec: FeedSpec, path: string, format: Format): Promise<OwnedFileFeed> {
    const lock = await lockOrRefuse(context.crawler, spec, path, 'exclusive');
    let feed: OwnedFileFeed | undefined;
    try {
      const isNewFile = !existsSync(path);
      const file = await FileOutput.open(path).catch(failed('open', spec));
      feed = new OwnedFileFeed(context, spec, lock, file, isNewFile, format);
      await feed.findStart();
      return feed;
    } catch (error) {
      await feed?.close(false);
      lock.release();
      throw error;
    }
  }

  async start(): Promise<void> {
    if (!this.replay) await this.file.restart(this.startAt, this.format.tail).catch(failed('write to', this.spec));
    this.report.state = 'started';
    await this.context.files.add(this.file.path);
  }

  async checkpoint(sealed: boolean): Promise<FeedCheckpoint> {
    await this.file.sync().catch(failed('write to', this.spec));
    const { position } = this.replay ?? this.file;
    return makeCheckpoint(this.spec, this.file, { position, sealed, formatState: this.format.state });
  }

  async write(items: readonly Item[], outcomes: Outcomes): Promise<void> {
    let unwritten = encodeItems(items, this.spec, outcomes, (item) => this.encode(item));
    const itemCount = unwritten.length;
    if (this.replay) {
      unwritten = await this.replay.skipWritten(unwritten);
      if (unwritten.length > 0) unwritten = await this.endReplay(this.replay, unwritten);
    }
    if (unwritten.length > 0) {
      const text = unwritten.map(({ text }) => text).join('');
      await this.file.write(text, this.format.tail).catch(this.report.writeFailed);
    }
    this.report.itemCount += itemCount;
  }

  async recovered(): Promise<void> {
    if (this.replay) await this.endReplay(this.replay, []);
  }

  async close(mayRewrite: boolean): Promise<void> {
    const { file, report } = this;
    try {
      await file.close().catch(report.writeFailed);
      if (report.state === 'opened' && this.isNewFile) await rm(file.path);
      if (report.state !== 'started') return;
      if (mayRewrite) await this.format.finish?.(file.path).catch(report.writeFailed);
      // A file that was rewritten is another file.
      await this.context.files.add(file.path);
    } finally {
      this.lock.release();
      await report.send();
    }
  }

  private encode(item: Item): EncodedItem {
    const tailBefore = this.format.tail;
    return { item, text: this.format.encode(item), tailBefore };
  }

  private async findStart(): Promise<void> {
    const { file, spec } = this;
    const { crawler, checkpoint, files } = this.context;
    if (spec.overwrite) {
      if (!(await files.has(file.path))) return;
      this.report.noteNotReplaced();
    }
    if (checkpoint && (await matchesCheckpoint(crawler, spec, file, checkpoint))) {
      // What follows a sealed checkpoint is not the job's, so that file is added to like any other.
      if (!checkpoint.sealed || file.size === checkpoint.position) {
        Object.assign(this.format.state, checkpoint.formatState);
        this.replay = new Replay(file, checkpoint.position);
        return;
      }
    }
    if (file.size > 0) this.startAt = await this.format.resume(file).catch(failed('add to', spec, ADD_ADVICE));
  }

  /** Makes the file ready for the `unwritten` items, and returns them as they are to be written. */
  private async endReplay(replay: Replay, unwritten: EncodedItem[]): Promise<EncodedItem[]> {
    const { file, spec } = this;
    const { crawler } = this.context;
    const tail = unwritten[0]?.tailBefore ?? this.format.tail;
    this.replay = undefined;
    if (await replay.isRestOurs(tail, unwritten[0]?.text)) {
      await file.restart(replay.position, tail).catch(this.report.writeFailed);
      return unwritten;
    }
    this.format = await textFormat(crawler, spec, true);
    const position = await this.format.resume(file).catch((cause: unknown) => this.refuseRest(replay, cause));
    crawler.logger.warn(`${spec.name} ends in data that this job has no record of. It is kept, and added to.`);
    await file.restart(position, this.format.tail).catch(this.report.writeFailed);
    return unwritten.map(({ item }) => this.encode(item));
  }

  private refuseRest({ position }: Replay, cause: unknown): never {
    this.report.state = 'broken';
    const problem = `it ends in data that this job has no record of, and ${(cause as TscrapyError).message}`;
    const advice = ` Remove what follows its first ${position} bytes, or move it away to go on in a new file.`;
    return failed('resume', this.spec, advice)(new TscrapyError(problem, { cause }));
  }
}
