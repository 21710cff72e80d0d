import { hash } from 'node:crypto';
import { createReadStream, createWriteStream, existsSync } from 'node:fs';
import { copyFile, mkdir, rm, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import type { FeedStorage } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { writeAtomically } from '../../base/storage/atomic-file.js';
import { ignoreMissingFile } from '../../base/storage/missing-file.js';
import { asClause } from '../../base/text/wording.js';
import { redact } from '../../http/url/url.js';
import type { Item } from '../../items/item.js';
import type { OutcomeReporter } from '../../stats/outcome-reporter.js';
import { md5OfFile } from '../checksum.js';
import { lockFeedOrThrow, type FeedLock } from '../feed-lock.js';
import { resolveLocation, type FeedSpec } from '../feed-spec.js';
import { fillPlaceholders } from '../feed-uri.js';
import { feedError, OVERWRITE_ADVICE, rethrowAsFeedError } from '../feed.js';
import { createFileWriter, writesWholeFiles, type FileWriter } from '../formats/format-factory.js';
import { findFeedStorage } from '../storage.js';
import type { Spool } from './spool.js';
import { writeTextFile } from './write-text-file.js';

// A feed is one output of the crawl's items. One that is remote, gzipped, in batches or in a format such as Parquet
// cannot be written item by item, so `SpooledFeed` collects its items and has this class publish them. A local target
// is replaced only if its checksum is in `spool.state.known`, which lists the file that the crawl found there at its
// start and the one that it has published since. The exception is a batch of a feed with `overwrite`.

/**
 * Makes a feed's output files from its spool, the local folder in which the feed's items collect. Each file is first
 * written as a draft inside the spool, then gzipped if the feed asks for that, and then uploaded or copied to its
 * target. A reader of the target never finds a partial file. Publishing the same items twice produces the same file, so
 * a resumed run can repeat a step that a kill has interrupted.
 *
 * The private methods throw clauses, such as "it is not a file", which the public ones put after the feed's name.
 */
export class Publisher {
  /** Uploads the files. It is `undefined` if the target is local. */
  private readonly storage: FeedStorage | undefined;
  /** Set for a format that writes a complete file at once, such as Parquet. SQLite and text formats have none. */
  private fileWriter: FileWriter | undefined;
  private lock: FeedLock | undefined;
  /** If the feed appends to a gzipped file, this file in the spool keeps the text that was there before the crawl. */
  private readonly earlierContentPath: string;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly spec: FeedSpec,
    private readonly spool: Spool,
    private readonly outcomes: OutcomeReporter,
  ) {
    this.storage = findFeedStorage(crawler, spec.uri);
    this.earlierContentPath = join(spool.folder, 'before');
  }

  /** The name under which the stats count this feed's files. */
  get storageName(): string {
    return this.storage?.constructor.name ?? 'FileFeedStorage';
  }

  /** The path or URI of the next file. */
  get target(): string {
    return this.uriOfBatch(this.spool.state.batchId);
  }

  /** Locks and checks the target, so that a fault shows when the crawl starts and not after all its work. */
  async prepare(): Promise<void> {
    this.lock = await this.lockTarget();
    await this.checkTarget().catch(rethrowAsFeedError('open', this.spec));
  }

  close(): void {
    this.lock?.release();
  }

  /** Makes the next file from up to `maxItems` of the spool's unpublished items, and puts it at `target`. */
  async publish(maxItems: number): Promise<void> {
    const { spec, spool, storage, target } = this;
    const readItems = (): AsyncIterable<Item> => spool.readItems(maxItems);
    const targetPath = resolveLocation(target);
    const draftPath = join(spool.folder, `file-${basename(target).replace(/\.gz$/i, '')}`);
    const feed = { name: redact(target) };
    const onWriteError = rethrowAsFeedError('write', feed, ` Its items are in ${spool.itemsFile}.`);

    await rm(draftPath, { force: true });
    if (!storage) await mkdir(dirname(targetPath), { recursive: true }).catch(onWriteError);
    // A local database needs no draft, because the items are added to it in one transaction.
    if (spec.format === 'sqlite' && !storage) {
      await this.writeItems(targetPath, readItems).catch(onWriteError);
      return;
    }
    await this.writeItems(draftPath, readItems).catch(onWriteError);
    const finishedPath = spec.gzip ? await gzipAndRemove(draftPath).catch(onWriteError) : draftPath;

    try {
      if (storage) await storage.store(finishedPath, target);
      else await this.replaceLocalFile(finishedPath, targetPath);
    } catch (error) {
      throw feedError(storage ? 'upload' : 'write', feed, error, ` It is kept in ${finishedPath}.`);
    }
    await rm(finishedPath, { force: true });
  }

  private get hasBatchTimeInName(): boolean {
    return this.spec.uri.includes('%(batch_time)');
  }

  private uriOfBatch(batchId: number): string {
    const { state } = this.spool;
    return fillPlaceholders(this.spec.uri, { ...this.crawler.spider, ...state.spiderFields }, { ...state, batchId });
  }

  private async lockTarget(): Promise<FeedLock | undefined> {
    const { crawler, spec, storage } = this;
    // A remote file cannot be locked, and no two crawls share a name that contains the id of the run.
    if (storage || spec.uri.includes('%(run_id)')) return undefined;
    // The first batch's lock stands for all batches. A resumed crawl no longer knows that batch's time, so a name with
    // %(batch_time)s locks the next batch instead.
    const path = resolveLocation(this.hasBatchTimeInName ? this.target : this.uriOfBatch(1));
    if (spec.format !== 'sqlite') return lockFeedOrThrow(crawler, spec, path, 'exclusive');
    // SQLite keeps writers apart by itself, but a table must not be replaced while another crawl adds to it.
    const tableHash = hash('sha1', (spec.table ?? 'items').toLowerCase()).slice(0, 8);
    return lockFeedOrThrow(crawler, spec, `${path}-${tableHash}`, spec.overwrite ? 'exclusive' : 'shared');
  }

  private async checkTarget(): Promise<void> {
    const { crawler, spec, storage } = this;
    // Creating the writer now shows whether its package is installed.
    if (spec.format !== 'sqlite' && writesWholeFiles(spec.format, crawler.settings)) {
      this.fileWriter = await createFileWriter(crawler, spec);
    }
    if (storage) {
      await storage.open?.(this.target, 'file');
      return;
    }
    const path = resolveLocation(this.target);
    await checkFolderIsWritable(path);
    const stats = await stat(path).catch(ignoreMissingFile);
    if (!stats) return;
    if (!stats.isFile()) throw new TscrapyError('it is not a file');
    if (stats.size > 0) await this.checkExistingFile(path);
  }

  /** Throws unless the feed may replace or append to the file that is already at its target. */
  private async checkExistingFile(path: string): Promise<void> {
    const { spec, spool } = this;
    if (spec.format === 'sqlite') {
      const { checkDatabase } = await import('../formats/sqlite.js');
      checkDatabase(path);
      return;
    }
    // The file can be the output of an earlier crawl only if this crawl is new, and if the file's name does not contain
    // the time of this batch.
    const mayBeOldOutput = spool.isNew && !(spec.batchItemCount && this.hasBatchTimeInName);
    if (!mayBeOldOutput) {
      await this.checkReplaceable(path);
      return;
    }
    spool.state = { ...spool.state, known: [await md5OfFile(path)] };
    // To append, each published file is made of the old content followed by the spool's items.
    if (!spec.overwrite) await this.saveEarlierContent(path);
  }

  /** Prepares to append to an existing file. Of the feeds that get here, only gzipped text in one file can do that. */
  private async saveEarlierContent(path: string): Promise<void> {
    const { crawler, spec } = this;
    if (this.fileWriter || spec.batchItemCount) {
      throw new TscrapyError(`${this.target} is there already, and cannot be added to.${OVERWRITE_ADVICE}`);
    }
    await pipeline(createReadStream(path), createGunzip(), createWriteStream(this.earlierContentPath));
    // Appending no items checks that the text is in the feed's format.
    await writeTextFile(crawler, spec, this.earlierContentPath, [], this.outcomes).catch((cause: unknown) => {
      throw new TscrapyError(`${asClause(cause)}.${OVERWRITE_ADVICE}`, { cause });
    });
  }

  /** Writes the items to the local file at `path`, in the feed's format. */
  private async writeItems(path: string, readItems: () => AsyncIterable<Item>): Promise<void> {
    const { crawler, spec, spool } = this;
    if (spec.format === 'sqlite') {
      const { writeSqlite } = await import('../formats/sqlite.js');
      await writeSqlite(path, readItems(), { ...spec, runId: spool.state.runId, logger: crawler.logger });
    } else if (this.fileWriter) {
      await this.fileWriter(path, readItems);
    } else {
      if (existsSync(this.earlierContentPath)) await copyFile(this.earlierContentPath, path);
      await writeTextFile(crawler, spec, path, readItems(), this.outcomes);
    }
  }

  private async replaceLocalFile(sourcePath: string, targetPath: string): Promise<void> {
    const oldChecksum = await this.checkReplaceable(targetPath);
    const newChecksum = await md5OfFile(sourcePath);
    // After a kill, either the old file or the new one is at the target, and the next run may replace both.
    await this.spool.save({ known: oldChecksum === undefined ? [newChecksum] : [oldChecksum, newChecksum] });
    // The file is copied and not renamed, because the spool may be on another disk.
    await writeAtomically({ target: targetPath, tempPath: tempPathFor(targetPath) }, (tempPath) =>
      pipeline(createReadStream(sourcePath), createWriteStream(tempPath)),
    );
  }

  /** Throws if the file at `path` is someone else's work. Returns its checksum, unless it is missing or empty. */
  private async checkReplaceable(path: string): Promise<string | undefined> {
    const { spec, spool } = this;
    if (!existsSync(path)) return undefined;
    const { size } = await stat(path);
    if (size === 0) return undefined;
    const checksum = await md5OfFile(path);
    // A file whose name has this batch's time is not left from an earlier crawl. Another running crawl has made it.
    const overwritesOldBatches = spec.batchItemCount && spec.overwrite && !this.hasBatchTimeInName;
    if (spool.state.known.includes(checksum) || overwritesOldBatches) return checksum;
    throw new TscrapyError(`${this.target} holds data that this crawl did not put there. Move it away`);
  }
}

const tempPathFor = (path: string): string => join(dirname(path), `.${basename(path)}.part`);

/** Creates the folder of `path` if it is missing, and throws if no file can be created in it. */
async function checkFolderIsWritable(path: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  await writeFile(tempPathFor(path), '');
  await rm(tempPathFor(path), { force: true });
}

/** Replaces a file with a gzipped copy, and returns the path of the copy. */
async function gzipAndRemove(path: string): Promise<string> {
  const gzipPath = `${path}.gz`;
  await pipeline(createReadStream(path), createGzip(), createWriteStream(gzipPath));
  await rm(path);
  return gzipPath;
}
