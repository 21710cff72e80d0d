import { constants, existsSync } from 'node:fs';
import { access, mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { LockMode } from '../../base/storage/path-lock.js';
import type { Item } from '../../items/item.js';
import type { Outcomes } from '../../stats/outcomes.js';
import { encodeItems } from '../encode-items.js';
import { BRIEF_WAIT_SECONDS, FeedFileLocker, type FeedLock } from '../feed-lock.js';
import type { FeedSpec } from '../feed-spec.js';
import { ADD_ADVICE, failed, type Feed, type FeedContext } from '../feed.js';
import type { Format } from '../format.js';
import { textFormat } from '../formats/format-factory.js';
import { FileOutput } from '../owned-file.js';
import { makeCheckpoint, matchesCheckpoint } from './checkpoints.js';
import { FeedReport } from './feed-reporter.js';
import { SharedFile } from './shared-file.js';
import { WrittenLines } from './written-lines.js';

/** How long to wait for another crawl or worker that has the file to itself while it starts. */
const START_WAIT_SECONDS = 10;
const LINE_FEED = 0x0a;

/**
 * A file of JSON lines, which any number of crawls can add to at once. Each holds the file's lock as shared, and writes
 * in its turn. Overwriting needs the exclusive lock, so it never happens under another crawl.
 */
export class SharedLinesFeed implements Feed {
  private readonly report: FeedReport;
  private readonly locker: FeedFileLocker;
  private lock: FeedLock | undefined;
  private file: SharedFile | undefined;
  /** The checkpoint's position, if the job was killed and so may have written past it. */
  private killedAt: number | undefined;
  /** Present while the items of a killed job are given again. */
  private writtenLines: WrittenLines | undefined;
  /** The file's size after this crawl's last turn. */
  private end = 0;
  /** The file is known to have a line feed just before `end`. */
  private hasWritten = false;

  private constructor(
    private readonly context: FeedContext,
    private readonly spec: FeedSpec,
    private readonly path: string,
    private readonly format: Format,
  ) {
    this.report = new FeedReport(context.crawler, spec);
    this.locker = new FeedFileLocker(context.crawler, path);
  }

  /**
   * Makes sure that the feed can be written. It takes no lock yet: a worker that is slow to start would keep a quicker
   * one from overwriting the file.
   */
  static async open(context: FeedContext, spec: FeedSpec, path: string, format: Format): Promise<SharedLinesFeed> {
    const feed = new SharedLinesFeed(context, spec, path, format);
    const file = await openIfThere(path).catch(failed('open', spec));
    try {
      await feed.checkContent(file);
    } finally {
      await file?.close();
    }
    return feed;
  }

  async reserve(): Promise<void> {
    const mayBeRefusedAtOnce = !this.context.files.hasOtherWorkers && (await this.chooseMode()) === 'exclusive';
    await this.takeLock(() => this.chooseMode(), mayBeRefusedAtOnce ? BRIEF_WAIT_SECONDS : START_WAIT_SECONDS);
  }

  async start(): Promise<void> {
    const { spec, path } = this;
    const file = await SharedFile.open(path).catch(failed('open', spec));
    this.file = file;
    const isOwner = this.lock!.mode === 'exclusive';
    // Another worker may have come and gone before the lock was taken.
    if (isOwner && (await this.chooseMode()) === 'exclusive') await file.empty().catch(failed('write to', spec));
    else if (spec.overwrite) this.report.noteNotReplaced();
    await this.context.files.add(path);
    if (isOwner) await this.takeLock(() => 'shared', START_WAIT_SECONDS);
    this.end = await this.lock!.takeTurn(() => file.measure()).catch(failed('open', spec));
    if (this.killedAt !== undefined) this.writtenLines = new WrittenLines(path, this.killedAt, this.end);
    this.report.state = 'started';
  }

  async checkpoint(sealed: boolean): Promise<FeedCheckpoint> {
    await this.file!.sync().catch(failed('write to', this.spec));
    const position = this.writtenLines?.position ?? this.end;
    return makeCheckpoint(this.spec, this.file!, { position, sealed, formatState: {} });
  }

  async write(items: readonly Item[], outcomes: Outcomes): Promise<void> {
    const lines = encodeItems(items, this.spec, outcomes, (item) => this.format.encode(item));
    const missing = this.writtenLines ? await this.writtenLines.findMissing(lines) : lines;
    if (missing.length > 0) await this.lock!.takeTurn(() => this.append(missing)).catch(this.report.writeFailed);
    this.report.itemCount += lines.length;
    // Taking a turn costs several system calls, so the items that come meanwhile gather for one write.
    await setImmediate();
  }

  recovered(): Promise<void> {
    this.writtenLines = undefined;
    return Promise.resolve();
  }

  async close(): Promise<void> {
    try {
      await this.file?.close().catch(this.report.writeFailed);
    } finally {
      this.lock?.release();
      await this.report.send();
    }
  }

  private async chooseMode(): Promise<LockMode> {
    const overwrites = this.spec.overwrite && !(await this.context.files.has(this.path));
    return overwrites ? 'exclusive' : 'shared';
  }

  private async takeLock(chooseMode: () => LockMode | Promise<LockMode>, seconds: number): Promise<void> {
    this.lock?.release();
    this.lock = await this.locker.acquire(chooseMode, seconds).catch(failed('open', this.spec));
    if (this.lock) return;
    const cause = new TscrapyError('another crawl is writing to it');
    if ((await chooseMode()) === 'shared') failed('add to', this.spec, ' Wait for it, or name another file.')(cause);
    failed('overwrite', this.spec, ' Wait for it, add to the file with -o, or name another file.')(cause);
  }

  private async checkContent(file: FileOutput | undefined): Promise<void> {
    const { spec } = this;
    const { crawler, checkpoint } = this.context;
    if ((await this.chooseMode()) === 'exclusive') return;
    if (checkpoint && (await matchesCheckpoint(crawler, spec, file, checkpoint)) && !checkpoint.sealed) {
      this.killedAt = checkpoint.position;
      return;
    }
    if (!file || file.size === 0) return;
    const reader = await textFormat(crawler, spec, true);
    await reader.resume(file).catch(failed('add to', spec, ADD_ADVICE));
  }

  private append(lines: readonly string[]): void {
    const file = this.file!;
    const size = file.measure();
    let bytes: Buffer = Buffer.from(lines.join(''));
    const endsInLineFeed =
      size === 0 || (this.hasWritten && size === this.end) || file.readSync(size - 1, 1)[0] === LINE_FEED;
    if (!endsInLineFeed) bytes = this.afterUnfinishedLine(bytes, size);
    file.append(bytes, size);
    this.end = size + bytes.length;
    this.hasWritten = true;
  }

  /** A kill can cut a write short. The job that was killed completes its line, and anyone else starts a new one. */
  private afterUnfinishedLine(bytes: Buffer, size: number): Buffer {
    const file = this.file!;
    if (this.writtenLines?.end === size) {
      const start = Math.max(size - bytes.indexOf(LINE_FEED) - 1, this.writtenLines.position);
      const last = file.readSync(start, size - start);
      const part = last.subarray(last.lastIndexOf(LINE_FEED) + 1);
      if (part.length > 0 && part.equals(bytes.subarray(0, part.length))) return bytes.subarray(part.length);
    }
    if (!/[}\r]/.test(file.readSync(size - 1, 1).toString())) {
      this.context.crawler.logger.warn(`${this.spec.name} has an unfinished line, which ends at byte ${size}.`);
    }
    return Buffer.concat([Buffer.of(LINE_FEED), bytes]);
  }
}

/** Returns `undefined` if there is no such file, having made sure that it can be made. */
async function openIfThere(path: string): Promise<FileOutput | undefined> {
  if (existsSync(path)) return FileOutput.open(path);
  await mkdir(dirname(path), { recursive: true });
  await access(dirname(path), constants.W_OK);
  return undefined;
}
