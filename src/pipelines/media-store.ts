import { randomUUID } from 'node:crypto';
import { mkdir, mkdtemp, rename, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { FeedStorage, StoredFile } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { describeValue, errorCode, TscrapyError } from '../base/errors/errors.js';
import { ignoreMissingFile } from '../base/storage/missing-file.js';
import { asClause } from '../base/text/wording.js';
import { md5OfFile } from '../feeds/checksum.js';
import { resolveLocation } from '../feeds/feed-spec.js';
import { storageFor } from '../feeds/storage.js';
import { redact } from '../http/url/url.js';

/** The name of one file is at fault, and not the store. */
const BAD_NAME_CODES = new Set(['ENAMETOOLONG', 'EINVAL', 'EILSEQ', 'EISDIR']);
const DISK_CODES = new Set(['ENOSPC', 'EDQUOT', 'EFBIG', 'EIO']);
/** A file lies where a folder should be. */
const CLASH_CODES = new Set(['ENOTDIR', 'EEXIST']);

/** The store cannot take files, so the crawl must stop: every later file would fail in the same way. */
export class StoreFailure extends TscrapyError {}

/** A folder, or a place in a feed storage, that holds downloaded files. No path leads out of it. */
export class MediaStore {
  private readonly storage: FeedStorage | undefined;
  private readonly root: string;
  private drafts = '';

  constructor(crawler: CrawlerContext, uri: string) {
    this.storage = storageFor(crawler, uri);
    this.root = resolveLocation(uri).replace(/(?<=[^/])\/+$/, '');
  }

  async open(): Promise<void> {
    await (this.storage ? this.storage.open?.(this.root) : mkdir(this.root, { recursive: true }));
    // On the same disk, a file is moved into place and not copied.
    this.drafts = await mkdtemp(this.storage ? join(tmpdir(), 'tscrapy-media-') : join(this.root, '.incoming-'));
  }

  close(): Promise<void> {
    return rm(this.drafts, { recursive: true, force: true });
  }

  /** A new name for a local file on its way in. */
  draft(): string {
    return join(this.drafts, randomUUID());
  }

  /** The stored file, unless it was stored before `since`. */
  async find(path: string, since: number): Promise<StoredFile | undefined> {
    const place = this.placeOf(path);
    return this.findAt(place, since).catch((error: unknown) => this.rethrow(error, path));
  }

  /** Takes a draft into the store, and gives its checksum. */
  async put(draft: string, path: string, contentType?: string): Promise<string> {
    const place = this.placeOf(path);
    return this.putAt(draft, place, contentType).catch((error: unknown) => this.rethrow(error, path));
  }

  /** Whether a system error has come from reading or writing a draft. A failed write names no path. */
  isDraftError(error: Error): boolean {
    const { code = '', path } = error as NodeJS.ErrnoException;
    return typeof path === 'string' ? path.startsWith(this.drafts) : DISK_CODES.has(code);
  }

  /** The error that stops the crawl because the store, or the disk of its drafts, cannot be used. */
  failure(cause: unknown): StoreFailure {
    return new StoreFailure(`Cannot store files in ${redact(this.root)}: ${asClause(cause)}.`, { cause });
  }

  private async rethrow(error: unknown, path: string): Promise<never> {
    const code = errorCode(error) ?? '';
    if (this.storage) throw this.failure(error);
    if (BAD_NAME_CODES.has(code)) throw error;
    // Paths of the user's own may clash with each other, as `a` and `a/b` do. The default paths cannot.
    const mayClash = CLASH_CODES.has(code) && !/^(?:full|thumbs\/[^/]+)\/[^/]+$/.test(path);
    const root = mayClash ? await stat(this.root).catch(() => undefined) : undefined;
    throw root?.isDirectory() ? error : this.failure(error);
  }

  private async findAt(place: string, since: number): Promise<StoredFile | undefined> {
    const isFresh = (time: Date): boolean => Number(time) > since;
    if (this.storage) {
      const found = await this.storage.stat?.(place);
      return found && isFresh(found.modified) ? found : undefined;
    }
    const found = await stat(place).catch(ignoreMissingFile);
    return found && isFresh(found.mtime) ? { modified: found.mtime, checksum: await md5OfFile(place) } : undefined;
  }

  private async putAt(draft: string, place: string, contentType: string | undefined): Promise<string> {
    const checksum = await md5OfFile(draft);
    if (this.storage) await this.storage.store(draft, place, { contentType });
    else {
      await mkdir(dirname(place), { recursive: true });
      await rename(draft, place);
    }
    return checksum;
  }

  private placeOf(path: unknown): string {
    const safe = typeof path === 'string' && path.split('/').every((part) => !/^[. ]*$|[\\:\0]/.test(part));
    if (!safe) throw new TscrapyError(`the path ${describeValue(path)} does not name a file inside the store`);
    return `${this.root}/${path}`;
  }
}
