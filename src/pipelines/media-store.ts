import { randomUUID } from 'node:crypto';
import { mkdir, mkdtemp, rename, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { FeedStorage, StoredFile } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import { describeValue, TscrapyError } from '../core/errors.js';
import { unlessMissing } from '../core/missing-file.js';
import { checksumOf } from '../feeds/checksum.js';
import { placeOf } from '../feeds/feed-spec.js';
import { storageFor } from '../feeds/storage.js';

/** A folder, or a place in a feed storage, that holds downloaded files. No path leads out of it. */
export class MediaStore {
  private readonly storage: FeedStorage | undefined;
  private readonly root: string;
  private drafts = '';

  constructor(crawler: CrawlerContext, uri: string) {
    this.storage = storageFor(crawler, uri);
    this.root = placeOf(uri).replace(/(?<=[^/])\/+$/, '');
  }

  async open(): Promise<void> {
    await (this.storage ? this.storage.open?.() : mkdir(this.root, { recursive: true }));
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
    const isFresh = (time: Date): boolean => Number(time) > since;
    if (this.storage) {
      const found = await this.storage.stat?.(place);
      return found && isFresh(found.modified) ? found : undefined;
    }
    const found = await stat(place).catch(unlessMissing);
    return found && isFresh(found.mtime) ? { modified: found.mtime, checksum: await checksumOf(place) } : undefined;
  }

  /** Takes a draft into the store, and gives its checksum. */
  async put(draft: string, path: string): Promise<string> {
    const [place, checksum] = [this.placeOf(path), await checksumOf(draft)];
    if (this.storage) await this.storage.store(draft, place);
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
