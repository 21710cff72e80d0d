import { randomUUID } from 'node:crypto';
import { mkdir, mkdtemp, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { FeedStorage, StoredFile } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { describeValue, errorCode, TscrapyError } from '../base/errors/errors.js';
import { flushAndRename } from '../base/storage/atomic-file.js';
import { ignoreMissingFile } from '../base/storage/missing-file.js';
import { asClause } from '../base/text/wording.js';
import { md5OfFile } from '../feeds/checksum.js';
import { resolveLocation } from '../feeds/feed-spec.js';
import { findFeedStorage } from '../feeds/storage.js';
import { redact } from '../http/url/url.js';

/** The error codes for which one file's name is at fault, and not the media store. */
const BAD_NAME_CODES = new Set(['ENAMETOOLONG', 'EINVAL', 'EILSEQ', 'EISDIR']);
/** The error codes of a disk that is full or failing. */
const DISK_CODES = new Set(['ENOSPC', 'EDQUOT', 'EFBIG', 'EIO']);
/** The error codes for a path on which a file exists where a folder is needed. */
const PATH_CLASH_CODES = new Set(['ENOTDIR', 'EEXIST']);
/** Matches the paths that the built-in pipelines choose: `full/NAME` and `thumbs/SIZE/NAME`. */
const DEFAULT_PATH = /^(?:full|thumbs\/[^/]+)\/[^/]+$/;
/** Matches a path segment that could lead out of the store: one of only dots and spaces, or with `\`, `:` or NUL. */
const UNSAFE_SEGMENT = /^[. ]*$|[\\:\0]/;

/** The media store cannot accept files. The crawl must stop, because every later file would fail in the same way. */
export class StoreFailure extends TscrapyError {}

/**
 * The local folder or remote location in which the files and images pipelines store their downloads. A download is
 * first written to a local temporary file, which `put` then moves or uploads. A path that would lead out of the store
 * is refused.
 */
export class MediaStore {
  /** Uploads the files. It is `undefined` if the store is a local folder. */
  private readonly storage: FeedStorage | undefined;
  private readonly root: string;
  private tempFolder = '';

  constructor(crawler: CrawlerContext, uri: string) {
    this.storage = findFeedStorage(crawler, uri);
    // This removes trailing slashes, except from the root folder `/`.
    this.root = resolveLocation(uri).replace(/(?<=[^/])\/+$/, '');
  }

  /** Creates or checks the store, and creates the folder for temporary files. */
  async open(): Promise<void> {
    if (this.storage) {
      await this.storage.open?.(this.root);
      this.tempFolder = await mkdtemp(join(tmpdir(), 'tscrapy-media-'));
    } else {
      await mkdir(this.root, { recursive: true });
      // A temporary file on the store's own disk can be renamed into place, and need not be copied.
      this.tempFolder = await mkdtemp(join(this.root, '.incoming-'));
    }
  }

  /** Removes the temporary files. */
  close(): Promise<void> {
    return rm(this.tempFolder, { recursive: true, force: true });
  }

  /** Returns an unused path for a temporary file. */
  newTempPath(): string {
    return join(this.tempFolder, randomUUID());
  }

  /** Returns the file that is stored at `path`, if there is one and it was stored after the time `sinceMs`. */
  async find(path: string, sinceMs: number): Promise<StoredFile | undefined> {
    const location = this.locationOf(path);
    return this.findAt(location, sinceMs).catch((error: unknown) => this.throwClassified(error, path));
  }

  /** Moves or uploads a temporary file to `path` in the store, and returns its checksum. */
  async put(tempPath: string, path: string, contentType?: string): Promise<string> {
    const location = this.locationOf(path);
    return this.putAt(tempPath, location, contentType).catch((error: unknown) => this.throwClassified(error, path));
  }

  /** Whether a system error came from a temporary file. A failed write has no `path`, so its code must decide. */
  isTempFileError(error: Error): boolean {
    const { code = '', path } = error as NodeJS.ErrnoException;
    return typeof path === 'string' ? path.startsWith(this.tempFolder) : DISK_CODES.has(code);
  }

  /** Returns the error that stops the crawl when the store, or the disk with its temporary files, cannot be used. */
  toStoreFailure(cause: unknown): StoreFailure {
    return new StoreFailure(`Cannot store files in ${redact(this.root)}: ${asClause(cause)}.`, { cause });
  }

  /** Throws the error as it is if only the file at `path` is at fault, and as a `StoreFailure` otherwise. */
  private async throwClassified(error: unknown, path: string): Promise<never> {
    const code = errorCode(error) ?? '';
    // A remote storage's errors do not say whether one file is at fault, so each counts as a failure of the store.
    if (this.storage) throw this.toStoreFailure(error);
    if (BAD_NAME_CODES.has(code)) throw error;
    // Paths that a user's pipeline chooses may clash with each other, as `a` and `a/b` do. The default paths cannot.
    if (PATH_CLASH_CODES.has(code) && !DEFAULT_PATH.test(path)) {
      const rootStats = await stat(this.root).catch(() => undefined);
      if (rootStats?.isDirectory()) throw error;
    }
    throw this.toStoreFailure(error);
  }

  private async findAt(location: string, sinceMs: number): Promise<StoredFile | undefined> {
    const isFresh = (time: Date): boolean => Number(time) > sinceMs;
    if (this.storage) {
      const found = await this.storage.stat?.(location);
      return found && isFresh(found.modified) ? found : undefined;
    }
    const stats = await stat(location).catch(ignoreMissingFile);
    if (!stats || !isFresh(stats.mtime)) return undefined;
    return { modified: stats.mtime, checksum: await md5OfFile(location) };
  }

  private async putAt(tempPath: string, location: string, contentType: string | undefined): Promise<string> {
    const checksum = await md5OfFile(tempPath);
    if (this.storage) {
      await this.storage.store(tempPath, location, { contentType });
    } else {
      await mkdir(dirname(location), { recursive: true });
      await flushAndRename({ target: location, tempPath });
    }
    return checksum;
  }

  /** Returns the full path or URI of a file in the store. `path` may come from a user's pipeline, so it is checked. */
  private locationOf(path: unknown): string {
    const isSafe = typeof path === 'string' && path.split('/').every((segment) => !UNSAFE_SEGMENT.test(segment));
    if (!isSafe) throw new TscrapyError(`the path ${describeValue(path)} does not name a file inside the store`);
    return `${this.root}/${path}`;
  }
}
