import { hash } from 'node:crypto';
import { createReadStream, createWriteStream, existsSync } from 'node:fs';
import { copyFile, mkdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import type { FeedStorage } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { ignoreMissingFile } from '../../base/storage/missing-file.js';
import { asClause } from '../../base/text/wording.js';
import { redact } from '../../http/url/url.js';
import type { Item } from '../../items/item.js';
import type { Outcomes } from '../../stats/outcomes.js';
import { checksumOf } from '../checksum.js';
import { lockOrRefuse, type FeedLock } from '../feed-lock.js';
import { placeOf, type FeedSpec } from '../feed-spec.js';
import { fillIn } from '../feed-uri.js';
import { ADD_ADVICE, failed } from '../feed.js';
import { fileWriter, writesWholeFiles, type FileWriter } from '../formats/format-factory.js';
import { storageFor } from '../storage.js';
import type { Spool } from './spool.js';
import { writeTextDraft } from './write-text-file.js';

/** Makes whole files of a spool's items, and puts them in their place. Doing that twice gives the same file. */
export class Publisher {
  private readonly storage: FeedStorage | undefined;
  private writer: FileWriter | undefined;
  private lock: FeedLock | undefined;
  /** What the file held before this crawl, if it is added to. */
  private readonly base: string;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly spec: FeedSpec,
    private readonly spool: Spool,
    private readonly outcomes: Outcomes,
  ) {
    this.storage = storageFor(crawler, spec.uri);
    this.base = join(spool.folder, 'before');
  }

  get storageName(): string {
    return this.storage?.constructor.name ?? 'FileFeedStorage';
  }

  /** Where the next file goes. */
  get target(): string {
    return this.nameOf(this.spool.state.batchId);
  }

  /** Finds what would fail at the end of the crawl, while nothing is lost by it. */
  async prepare(): Promise<void> {
    this.lock = await this.lockTarget();
    await this.checkTarget().catch(failed('open', this.spec));
  }

  close(): void {
    this.lock?.release();
  }

  /** Makes the next file, of up to `most` items. */
  async publish(most: number): Promise<void> {
    const { spec, spool, storage, target } = this;
    const items = (): AsyncIterable<Item> => spool.items(most);
    const path = placeOf(target);
    const draft = join(spool.folder, `file-${basename(target).replace(/\.gz$/i, '')}`);
    const fail = failed('write', { name: redact(target) }, ` Its items are in ${spool.itemsFile}.`);
    await rm(draft, { force: true });
    if (!storage) await mkdir(dirname(path), { recursive: true }).catch(fail);
    if (spec.format === 'sqlite') {
      const { writeSqlite } = await import('../formats/sqlite.js');
      const options = { ...spec, runId: spool.state.runId, logger: this.crawler.logger };
      await writeSqlite(storage ? draft : path, items(), options).catch(fail);
      if (!storage) return;
    } else await Promise.resolve(this.writer ? this.writer(draft, items) : this.writeText(draft, items())).catch(fail);

    const file = spec.gzip ? `${draft}.gz` : draft;
    if (spec.gzip) {
      await pipeline(createReadStream(draft), createGzip(), createWriteStream(file))
        .then(() => rm(draft))
        .catch(fail);
    }
    const put = async (): Promise<unknown> => await (storage ? storage.store(file, target) : this.replace(file, path));
    await put().catch(failed(storage ? 'upload' : 'write', { name: redact(target) }, ` It is kept in ${file}.`));
    await rm(file, { force: true });
  }

  private get hasBatchTime(): boolean {
    return this.spec.uri.includes('%(batch_time)');
  }

  private nameOf(batchId: number): string {
    const { state } = this.spool;
    return fillIn(this.spec.uri, { ...this.crawler.spider, ...state.spiderFields }, { ...state, batchId });
  }

  private async lockTarget(): Promise<FeedLock | undefined> {
    const { crawler, spec, storage } = this;
    // No two crawls share a name that has the id of the run.
    if (storage || spec.uri.includes('%(run_id)')) return undefined;
    // The lock of the first batch stands for all. A resumed job no longer knows that batch's time.
    const path = placeOf(this.hasBatchTime ? this.target : this.nameOf(1));
    if (spec.format !== 'sqlite') return lockOrRefuse(crawler, spec, path, 'exclusive');
    // SQLite keeps writers apart by itself, but a table must not be replaced while another crawl adds to it.
    const table = hash('sha1', (spec.table ?? 'items').toLowerCase()).slice(0, 8);
    return lockOrRefuse(crawler, spec, `${path}-${table}`, spec.overwrite ? 'exclusive' : 'shared');
  }

  private async checkTarget(): Promise<void> {
    const { crawler, spec, spool, storage } = this;
    if (spec.format !== 'sqlite' && writesWholeFiles(spec.format, crawler.settings)) {
      this.writer = await fileWriter(crawler, spec);
    }
    if (storage) {
      await storage.open?.(this.target, 'file');
      return;
    }
    const path = placeOf(this.target);
    await mkdir(dirname(path), { recursive: true });
    await writeFile(draftBeside(path), '');
    await rm(draftBeside(path), { force: true });
    const found = await stat(path).catch(ignoreMissingFile);
    if (found && !found.isFile()) throw new TscrapyError('it is not a file');
    if (!found?.size) return;
    if (spec.format === 'sqlite') return (await import('../formats/sqlite.js')).checkDatabase(path);
    if (!spool.isNew || (spec.batchItemCount && this.hasBatchTime)) {
      await this.checkReplaceable(path);
      return;
    }
    spool.state = { ...spool.state, known: [await checksumOf(path)] };
    if (spec.overwrite) return;
    if (this.writer || spec.batchItemCount) {
      throw new TscrapyError(`${this.target} is there already, and cannot be added to.${ADD_ADVICE}`);
    }
    await pipeline(createReadStream(path), createGunzip(), createWriteStream(this.base));
    await writeTextDraft(crawler, spec, this.base, [], this.outcomes).catch((cause: unknown) => {
      throw new TscrapyError(`${asClause(cause)}.${ADD_ADVICE}`, { cause });
    });
  }

  private async replace(file: string, path: string): Promise<void> {
    const present = await this.checkReplaceable(path);
    await this.spool.save({ known: [...present, await checksumOf(file)] });
    await moveWhole(file, path);
  }

  /** Gives the digest of what is at `path`, if anything is. Throws if that is someone else's work. */
  private async checkReplaceable(path: string): Promise<string[]> {
    const { spec, spool } = this;
    if (!existsSync(path) || (await stat(path)).size === 0) return [];
    const digest = await checksumOf(path);
    // A file with the time of this batch in its name is not left from an earlier crawl, but made by a running one.
    const replacesOldBatches = spec.batchItemCount && spec.overwrite && !this.hasBatchTime;
    if (spool.state.known.includes(digest) || replacesOldBatches) return [digest];
    throw new TscrapyError(`${this.target} holds data that this crawl did not put there. Move it away`);
  }

  private async writeText(path: string, items: AsyncIterable<Item>): Promise<void> {
    if (existsSync(this.base)) await copyFile(this.base, path);
    await writeTextDraft(this.crawler, this.spec, path, items, this.outcomes);
  }
}

const draftBeside = (path: string): string => join(dirname(path), `.${basename(path)}.part`);

/** By way of a copy beside it, since the spool may be on another disk, and a reader must never find a part. */
async function moveWhole(file: string, path: string): Promise<void> {
  await pipeline(createReadStream(file), createWriteStream(draftBeside(path), { flush: true }));
  await rename(draftBeside(path), path);
}
