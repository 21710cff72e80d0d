import { constants, existsSync } from 'node:fs';
import { access, mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { LockMode } from '../../base/storage/path-lock.js';
import type { Item } from '../../items/item.js';
import type { OutcomeReporter } from '../../stats/outcome-reporter.js';
import { encodeItems } from '../encode-items.js';
import { BRIEF_WAIT_SECONDS, FeedFileLocker, type FeedLock } from '../feed-lock.js';
import type { FeedSpec } from '../feed-spec.js';
import { feedError, OVERWRITE_ADVICE, rethrowAsFeedError, type Feed, type FeedContext } from '../feed.js';
import type { TextFormat } from '../format.js';
import { createTextFormat } from '../formats/format-factory.js';
import { OwnedFile } from '../owned-file.js';
import { makeCheckpoint, matchesCheckpoint } from './checkpoints.js';
import { FeedReporter } from './feed-reporter.js';
import { SharedFile } from './shared-file.js';
import { WrittenLines } from './written-lines.js';

// A feed is one output of the crawl's items. The class `Feeds` calls `open`, `acquireLocks`, `start`, then `write` and
// `checkpoint` in turn, and `close`. It calls `onRecovered` once it has passed on all the items that an earlier run
// left unconfirmed. `context.files` knows which files the runs and workers of this crawl have written to.

/** How long to wait for another crawl or worker that holds the exclusive lock while it starts. */
const START_WAIT_SECONDS = 10;
const LINE_FEED = 0x0a;

/**
 * A feed in a JSON Lines file, which any number of crawls can append to at once. Each crawl holds the file's lock as
 * shared, and the lock lets them write one at a time. Overwriting needs the exclusive lock, so a file is never emptied
 * while another crawl writes to it.
 *
 * When a crawl under JOBDIR is resumed after a kill, the scheduler returns the items after the last checkpoint again. A
 * checkpoint records how far the file is written, and is "sealed" if its run ended in order. The feed looks for their
 * lines in the file, and writes only the missing ones.
 */
export class SharedLinesFeed implements Feed {
  private readonly reporter: FeedReporter;
  private readonly locker: FeedFileLocker;
  private lock: FeedLock | undefined;
  private file: SharedFile | undefined;
  /** The position of the last checkpoint, if the run that made it was killed and so may have written past it. */
  private unsealedPosition: number | undefined;
  /** Set while the items of a killed run are being compared with the file. */
  private writtenLines: WrittenLines | undefined;
  /** The file's size after this feed's last write, or when the feed started. */
  private lastKnownSize = 0;
  /** Whether this feed has written, so that the byte before `lastKnownSize` is known to be a line feed. */
  private hasWritten = false;

  private constructor(
    private readonly context: FeedContext,
    private readonly spec: FeedSpec,
    private readonly path: string,
    private readonly format: TextFormat,
  ) {
    this.reporter = new FeedReporter(context.crawler, spec);
    this.locker = new FeedFileLocker(context.crawler, path);
  }

  /**
   * Checks that the feed can write to the file. It takes no lock yet, because a worker that is slow to start would keep
   * a quicker one from overwriting the file.
   */
  static async open(context: FeedContext, spec: FeedSpec, path: string, format: TextFormat): Promise<SharedLinesFeed> {
    const feed = new SharedLinesFeed(context, spec, path, format);
    const file = await openIfExists(path).catch(rethrowAsFeedError('open', spec));
    try {
      await feed.checkContent(file);
    } finally {
      await file?.close();
    }
    return feed;
  }

  async acquireLocks(): Promise<void> {
    // A crawl that wants to overwrite the file fails fast if it is in use, unless its own workers may be using it.
    const shouldFailFast = !this.context.files.hasOtherWorkers && (await this.chooseLockMode()) === 'exclusive';
    const waitSeconds = shouldFailFast ? BRIEF_WAIT_SECONDS : START_WAIT_SECONDS;
    await this.takeLock(() => this.chooseLockMode(), waitSeconds);
  }

  async start(): Promise<void> {
    const { spec, path } = this;
    const file = await SharedFile.open(path).catch(rethrowAsFeedError('open', spec));
    this.file = file;
    const hasExclusiveLock = this.lock!.mode === 'exclusive';
    // The mode is chosen again, because another worker may have written to the file and ended before the lock was
    // taken.
    const shouldOverwrite = hasExclusiveLock && (await this.chooseLockMode()) === 'exclusive';
    if (shouldOverwrite) await file.clear().catch(rethrowAsFeedError('write to', spec));
    else if (spec.overwrite) this.reporter.logNotOverwritten();
    await this.context.files.add(path);
    // The exclusive lock was needed only for emptying the file. From now on other crawls may append too.
    if (hasExclusiveLock) await this.takeLock(() => 'shared', START_WAIT_SECONDS);
    this.lastKnownSize = await this.lock!.withWriteLock(() => file.currentSize()).catch(
      rethrowAsFeedError('open', spec),
    );
    if (this.unsealedPosition !== undefined) {
      this.writtenLines = new WrittenLines(path, this.unsealedPosition, this.lastKnownSize);
    }
    this.reporter.state = 'started';
  }

  async checkpoint(sealed: boolean): Promise<FeedCheckpoint> {
    await this.file!.sync().catch(rethrowAsFeedError('write to', this.spec));
    // During the comparison, only the lines that have matched so far are known to be accounted for.
    const position = this.writtenLines?.position ?? this.lastKnownSize;
    return makeCheckpoint(this.spec, this.file!, { position, sealed, formatState: {} });
  }

  async write(items: readonly Item[], outcomes: OutcomeReporter): Promise<void> {
    const lines = encodeItems(items, this.spec, outcomes, (item) => this.format.encode(item));
    const missingLines = this.writtenLines ? await this.writtenLines.findMissing(lines) : lines;
    if (missingLines.length > 0) {
      await this.lock!.withWriteLock(() => this.append(missingLines)).catch(this.reporter.onWriteError);
    }
    this.reporter.itemCount += lines.length;
    // Locking for a write costs several system calls. This pause lets the items that arrive meanwhile share one write.
    await setImmediate();
  }

  onRecovered(): Promise<void> {
    this.writtenLines = undefined;
    return Promise.resolve();
  }

  async close(): Promise<void> {
    try {
      await this.file?.close().catch(this.reporter.onWriteError);
    } finally {
      this.lock?.release();
      await this.reporter.reportResult();
    }
  }

  /** Returns `exclusive` if the feed is to overwrite the file, which it never does to items of its own crawl. */
  private async chooseLockMode(): Promise<LockMode> {
    const overwrites = this.spec.overwrite && !(await this.context.files.has(this.path));
    return overwrites ? 'exclusive' : 'shared';
  }

  /**
   * Replaces the lock that the feed holds, if any, with one in the chosen mode. Throws if another crawl prevents that.
   */
  private async takeLock(chooseLockMode: () => LockMode | Promise<LockMode>, waitSeconds: number): Promise<void> {
    this.lock?.release();
    this.lock = await this.locker.acquire(chooseLockMode, waitSeconds).catch(rethrowAsFeedError('open', this.spec));
    if (this.lock) return;
    const cause = new TscrapyError('another crawl is writing to it');
    if ((await chooseLockMode()) === 'shared') {
      throw feedError('add to', this.spec, cause, ' Wait for it, or name another file.');
    }
    throw feedError('overwrite', this.spec, cause, ' Wait for it, add to the file with -o, or name another file.');
  }

  /** Throws if the existing file cannot be appended to. Sets `unsealedPosition` if a killed run is being resumed. */
  private async checkContent(file: OwnedFile | undefined): Promise<void> {
    const { spec } = this;
    const { crawler, checkpoint } = this.context;
    // The file will be overwritten, so its content does not matter.
    if ((await this.chooseLockMode()) === 'exclusive') return;
    if (checkpoint) {
      const matches = await matchesCheckpoint(crawler, spec, file, checkpoint);
      if (matches && !checkpoint.sealed) {
        this.unsealedPosition = checkpoint.position;
        return;
      }
    }
    if (!file || file.size === 0) return;
    // A separate format checks the file, because `prepareAppend` would make `this.format` add a missing line feed. Only
    // `append` can decide that, since other crawls may write before this one does.
    const checkingFormat = await createTextFormat(crawler, spec, { rewritable: true });
    await checkingFormat.prepareAppend(file).catch(rethrowAsFeedError('add to', spec, OVERWRITE_ADVICE));
  }

  /** Appends the lines. It must run while the lock keeps other crawls from writing. */
  private append(lines: readonly string[]): void {
    const file = this.file!;
    const size = file.currentSize();
    let bytes: Buffer = Buffer.from(lines.join(''));
    const endsInOwnLine = this.hasWritten && size === this.lastKnownSize;
    const endsInLineFeed = size === 0 || endsInOwnLine || file.readSync(size - 1, 1)[0] === LINE_FEED;
    if (!endsInLineFeed) bytes = this.continueUnfinishedLine(bytes, size);
    file.append(bytes, size);
    this.lastKnownSize = size + bytes.length;
    this.hasWritten = true;
  }

  /**
   * Returns what to write in place of `bytes` when the file's last line is unfinished, as it is after a kill during a
   * write. If that line is the start of the first line in `bytes`, the killed run was this crawl's, and the line is
   * completed. Otherwise a line feed is put first.
   */
  private continueUnfinishedLine(bytes: Buffer, size: number): Buffer {
    const file = this.file!;
    if (this.writtenLines?.sizeAtResume === size) {
      const firstLineLength = bytes.indexOf(LINE_FEED) + 1;
      const start = Math.max(size - firstLineLength, this.writtenLines.position);
      const lastBytes = file.readSync(start, size - start);
      const partialLine = lastBytes.subarray(lastBytes.lastIndexOf(LINE_FEED) + 1);
      const isOwnLine = partialLine.length > 0 && partialLine.equals(bytes.subarray(0, partialLine.length));
      if (isOwnLine) return bytes.subarray(partialLine.length);
    }
    const lastCharacter = file.readSync(size - 1, 1).toString();
    const lacksOnlyLineFeed = lastCharacter === '}' || lastCharacter === '\r';
    if (!lacksOnlyLineFeed) {
      this.context.crawler.logger.warn(`${this.spec.name} has an unfinished line, which ends at byte ${size}.`);
    }
    return Buffer.concat([Buffer.of(LINE_FEED), bytes]);
  }
}

/** Opens the file if it exists. Otherwise it checks that the file can be created, and returns `undefined`. */
async function openIfExists(path: string): Promise<OwnedFile | undefined> {
  if (existsSync(path)) return OwnedFile.open(path);
  await mkdir(dirname(path), { recursive: true });
  await access(dirname(path), constants.W_OK);
  return undefined;
}
