import { hash } from 'node:crypto';
import { rm, stat, writeFile } from 'node:fs/promises';
import type { Awaitable } from '../core/awaitable.js';
import type { Item, ItemPipeline } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import { DownloadError, HttpError, Interrupted, toError, TscrapyError, UsageError } from '../core/errors.js';
import { toList } from '../core/options.js';
import { findSnakeCase } from '../core/spelling.js';
import { TaskQueue } from '../core/task-queue.js';
import { BodyFileError } from '../downloader/handlers/body-file.js';
import type { RequestMeta } from '../http/meta.js';
import { Request } from '../http/request.js';
import { redact } from '../http/url.js';
import { decodeFile } from './decode-file.js';
import { MediaStore, StoreFailure } from './media-store.js';

const DAY_MS = 24 * 3600 * 1000;

/** A file of an item that is in the store. */
export interface StoredMedia {
  readonly url: string;
  /** From the top of the store. */
  readonly path: string;
  /** MD5, in hex. It is `null` where a storage cannot tell that of a file which it already had. */
  readonly checksum: string | null;
  readonly status: 'downloaded' | 'uptodate';
}

type Fetched = Pick<StoredMedia, 'checksum' | 'status'>;

/** What became of one of an item's URLs. */
export type MediaResult =
  | { readonly ok: true; readonly file: StoredMedia }
  | { readonly ok: false; readonly url: string; readonly error: Error };

/** What the pipelines for files and for images share. */
export abstract class MediaPipeline implements ItemPipeline {
  /** @internal */
  protected readonly store: MediaStore;
  private readonly queue: TaskQueue;
  private warned = false;
  private readonly running = new Map<string, Promise<Fetched>>();

  constructor(
    protected readonly crawler: CrawlerContext,
    private readonly kind: 'FILES' | 'IMAGES',
  ) {
    const uri = crawler.settings.get(`${kind}_STORE`);
    if (uri === null)
      throw new UsageError(`${this.constructor.name} needs ${kind}_STORE, a folder or a URI to store under.`);
    this.store = new MediaStore(crawler, uri);
    this.queue = new TaskQueue(crawler.settings.get('CONCURRENT_REQUESTS'));
  }

  openSpider(): Promise<void> {
    return this.store.open();
  }

  closeSpider(): Promise<void> {
    return this.store.close();
  }

  async processItem(item: object): Promise<object> {
    const page = this.crawler.engine.currentSettle(item)?.request;
    const wanted = [...(await this.getMediaRequests(item))];
    const results = await Promise.all(wanted.map((source) => this.obtain(source, item, page)));
    return this.itemCompleted(results, item);
  }

  /** The URLs or requests of an item's files. */
  getMediaRequests(item: object): Awaitable<Iterable<string | URL | Request>> {
    const field = this.crawler.settings.get(`${this.kind}_URLS_FIELD`);
    const [misspelt] = (!this.warned && !(field in item) && findSnakeCase(item, [field])) || [];
    if (misspelt) {
      this.warned = true;
      this.crawler.logger.warn(
        `An item has ${misspelt}, which is not read. Name it ${field}, or set ${this.kind}_URLS_FIELD.`,
      );
    }
    return toList(((item as Item)[field] ?? undefined) as string | undefined);
  }

  /** Where a file goes in the store. */
  abstract filePath(request: Request, item: object): string;

  /** Gives the item with its stored files listed. It may throw `DropItem`. */
  itemCompleted(results: readonly MediaResult[], item: object): Awaitable<object> {
    const { settings } = this.crawler;
    if (results.length === 0 && !(settings.get(`${this.kind}_URLS_FIELD`) in item)) return item;
    return Object.assign(item, {
      [settings.get(`${this.kind}_RESULT_FIELD`)]: results.flatMap((result) => (result.ok ? result.file : [])),
    });
  }

  /** @internal */
  protected idOf({ url }: Request): string {
    return hash('sha1', url);
  }

  /** @internal The limits that a download has unless its request says otherwise. */
  protected limits(): RequestMeta {
    const { settings } = this.crawler;
    return { downloadMaxsize: settings.get('DOWNLOAD_MAXSIZE'), downloadTimeout: settings.get('DOWNLOAD_TIMEOUT') };
  }

  /** @internal Puts a downloaded file in the store, and gives its checksum. */
  protected abstract keep(download: string, path: string, request: Request, item: object): Promise<string>;

  private async obtain(source: string | URL | Request, item: object, page: Request | undefined): Promise<MediaResult> {
    const { logger, stats } = this.crawler;
    const url = redact(source instanceof Request ? source.url : String(source));
    try {
      const request = source instanceof Request ? source : new Request(source);
      const path = this.filePath(request, item);
      return { ok: true, file: { url, path, ...(await this.fetchOnce(request, path, item, page)) } };
    } catch (thrown) {
      const error = toError(thrown);
      this.throwUnlessFileFailed(error);
      stats.incValue('file_status_count/failed');
      logger.warn(`The file ${url.slice(0, 300)} is not stored: ${error.message}`);
      return { ok: false, url, error };
    }
  }

  /** Items that want one file at the same time share its download, if the address guard treats them alike. */
  private fetchOnce(request: Request, path: string, item: object, page: Request | undefined): Promise<Fetched> {
    const key = `${Boolean(request.meta.publicOnly ?? page?.meta.publicOnly)} ${path}`;
    let fetched = this.running.get(key);
    if (!fetched) {
      fetched = this.queue.add(() => this.fetch(request, path, item, page)).finally(() => this.running.delete(key));
      this.running.set(key, fetched);
    }
    return fetched;
  }

  /** An item must not be committed without a file that has nothing wrong with it. */
  private throwUnlessFileFailed(error: Error): void {
    const { engine } = this.crawler;
    if (error instanceof Interrupted) throw error;
    // The item becomes a dead letter, and its retry gets the file.
    if (error instanceof DownloadError && error.code === 'HOST_DOWN' && engine.durable) throw error;
    const isDiskError = error instanceof BodyFileError || this.store.isDraftError(error);
    if (!isDiskError && !(error instanceof StoreFailure)) return;
    const cause = error instanceof BodyFileError ? error.cause : error;
    if (!engine.signal.aborted) engine.fail(error instanceof StoreFailure ? error : this.store.failure(cause));
    throw new Interrupted();
  }

  private async fetch(request: Request, path: string, item: object, page: Request | undefined): Promise<Fetched> {
    const { settings, stats } = this.crawler;
    const days = settings.get(`${this.kind}_EXPIRES`);
    const found = await this.store.find(path, days === 0 ? Infinity : Date.now() - days * DAY_MS);
    const [status, draft] = [found ? 'uptodate' : 'downloaded', this.store.draft()] as const;
    try {
      if (!found) await this.download(request, draft, page);
      const checksum = found ? (found.checksum ?? null) : await this.keep(draft, path, request, item);
      stats.incValue('file_count');
      stats.incValue(`file_status_count/${status}`);
      return { checksum, status };
    } finally {
      await rm(draft, { force: true });
    }
  }

  private async download(request: Request, downloadFile: string, page: Request | undefined): Promise<void> {
    // Files are often on another host than their pages.
    const meta = { allowOffsite: true, ...this.limits(), ...request.meta, isStartRequest: false, downloadFile };
    const response = await this.crawler.engine.download(request.replace({ meta }), { parent: page });
    if (response.status !== 200) throw new HttpError(response);
    // A data URL, or a middleware that has answered, gives its body in memory.
    if (response.body.length > 0) await writeFile(downloadFile, response.body);
    else await writeFile(downloadFile, '', { flag: 'a' });
    if ((await stat(downloadFile)).size === 0) throw new TscrapyError('it is empty');
    const coding = response.headers.get('Content-Encoding')?.trim().toLowerCase() ?? '';
    // Servers label a .gz file so, and it is wanted as it is.
    if (/^(?:(?:x-)?gzip|deflate|br)$/.test(coding) && !/\.t?gz$/i.test(response.address.pathname))
      await decodeFile(downloadFile, coding, meta.downloadMaxsize || Infinity);
  }
}
