import { hash } from 'node:crypto';
import { rm } from 'node:fs/promises';
import type { ItemPipeline } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { AsyncQueue } from '../base/async/async-queue.js';
import type { Awaitable } from '../base/async/awaitable.js';
import { Interrupted, toError, UsageError } from '../base/errors/errors.js';
import { toList } from '../base/options.js';
import { findSnakeCase } from '../base/text/spelling.js';
import { BodyFileError } from '../downloader/handlers/body-file.js';
import { DownloadError, HttpError } from '../http/errors.js';
import { statedFileName } from '../http/headers/content-disposition.js';
import { contentTypeOf } from '../http/headers/content-type.js';
import { itemPageOf, type ItemPage } from '../http/item-page.js';
import type { RequestMeta } from '../http/meta.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { redact } from '../http/url/url.js';
import type { Item } from '../items/item.js';
import { downloadToFile, requestFromPage } from './media-download.js';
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
  /** The name in the response's Content-Disposition header, without folders. A file that was up to date has none. */
  readonly fileName?: string;
  /** The response's media type, such as `application/pdf`. A file that was up to date has none. */
  readonly contentType?: string;
}

/** A file that has been downloaded, and is about to be stored. */
export interface MediaDownload extends Pick<StoredMedia, 'fileName' | 'contentType'> {
  readonly request: Request;
  /** Its `body` may be empty, since the file went straight to the disk. */
  readonly response: Response;
  /** What `filePath` has returned. */
  readonly path: string;
}

type Fetched = Omit<StoredMedia, 'url'>;

/** One file that an item wants. */
interface WantedFile {
  readonly request: Request;
  readonly path: string;
  readonly item: object;
  /** The request of the item's page, whose address guard the download keeps. */
  readonly parent: Request | undefined;
}

/** What became of one of an item's URLs. */
export type MediaResult =
  | { readonly ok: true; readonly file: StoredMedia }
  | { readonly ok: false; readonly url: string; readonly error: Error };

/** What the pipelines for files and for images share. */
export abstract class MediaPipeline implements ItemPipeline {
  /** @internal */
  protected readonly store: MediaStore;
  private readonly queue: AsyncQueue;
  private warned = false;
  private readonly running = new Map<string, { request: Request; fetched: Promise<Fetched> }>();

  constructor(
    protected readonly crawler: CrawlerContext,
    private readonly kind: 'FILES' | 'IMAGES',
  ) {
    const uri = crawler.settings.get(`${kind}_STORE`);
    if (uri === null) {
      throw new UsageError(`${this.constructor.name} needs ${kind}_STORE, a folder or a URI to store under.`);
    }
    this.store = new MediaStore(crawler, uri);
    this.queue = new AsyncQueue(crawler.settings.get('CONCURRENT_REQUESTS'));
  }

  openSpider(): Promise<void> {
    return this.store.open();
  }

  closeSpider(): Promise<void> {
    return this.store.close();
  }

  async processItem(item: object): Promise<object> {
    const settle = this.crawler.engine.currentSettle(item);
    const parent = settle?.request;
    const response = settle?.itemResponse;
    const sources = [...(await this.getMediaRequests(item))];
    const page = sources.length > 0 ? itemPageOf(response, parent) : undefined;
    const results = await Promise.all(sources.map((source) => this.obtain(source, item, page, parent)));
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

  /** If a subclass defines it, it returns where a file goes once its response is known, in place of `filePath`. */
  pathFromResponse?(download: MediaDownload, item: object): Awaitable<string>;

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

  /** @internal Stores the local file `draft` at the download's `path`, and returns its checksum. */
  protected abstract keep(draft: string, download: MediaDownload, item: object): Promise<string>;

  private async obtain(
    source: string | URL | Request,
    item: object,
    page: ItemPage | undefined,
    parent: Request | undefined,
  ): Promise<MediaResult> {
    const { logger, stats } = this.crawler;
    const url = redact(source instanceof Request ? source.url : String(source));
    try {
      const request = source instanceof Request ? source : new Request(source);
      const path = this.filePath(request, item);
      const wanted = { request: requestFromPage(this.crawler, request, page), path, item, parent };
      return { ok: true, file: { url, ...(await this.fetchOnce(wanted)) } };
    } catch (thrown) {
      const error = toError(thrown);
      this.throwUnlessFileFailed(error);
      stats.incValue('file_status_count/failed');
      logger.warn(`The file ${url.slice(0, 300)} is not stored: ${error.message}`);
      return { ok: false, url, error };
    }
  }

  /** Items that want one file at the same time share its download, if the address guard treats them alike. */
  private async fetchOnce(wanted: WantedFile): Promise<Fetched> {
    const { request, path, parent } = wanted;
    const fetch = (): Promise<Fetched> => this.queue.add(() => this.fetch(wanted));
    // The hook may choose another path for each item.
    if (this.pathFromResponse) return fetch();
    const key = `${Boolean(request.meta.publicOnly ?? parent?.meta.publicOnly)} ${path}`;
    const other = this.running.get(key);
    if (!other) {
      const fetched = fetch().finally(() => this.running.delete(key));
      this.running.set(key, { request, fetched });
      return fetched;
    }
    return other.fetched.catch((error: unknown) => {
      if (isRefusal(error) && !comeFromSamePage(request, other.request)) return fetch();
      throw error;
    });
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

  private async fetch(wanted: WantedFile): Promise<Fetched> {
    const { settings, stats } = this.crawler;
    const { path } = wanted;
    const days = settings.get(`${this.kind}_EXPIRES`);
    const found = await this.store.find(path, days === 0 ? Infinity : Date.now() - days * DAY_MS);
    const fetched: Fetched = found
      ? { path, checksum: found.checksum ?? null, status: 'uptodate' }
      : await this.download(wanted);
    stats.incValue('file_count');
    stats.incValue(`file_status_count/${fetched.status}`);
    return fetched;
  }

  private async download({ request, path: defaultPath, item, parent }: WantedFile): Promise<Fetched> {
    const draft = this.store.draft();
    try {
      const response = await downloadToFile(this.crawler, request, draft, { limits: this.limits(), parent });
      const stated = statedBy(response);
      const download = { request, response, path: defaultPath, ...stated };
      const path = this.pathFromResponse ? await this.pathFromResponse(download, item) : defaultPath;
      const checksum = await this.keep(draft, { ...download, path }, item);
      return { path, checksum, status: 'downloaded', ...stated };
    } finally {
      await rm(draft, { force: true });
    }
  }
}

function statedBy({ headers }: Response): Pick<StoredMedia, 'fileName' | 'contentType'> {
  const fileName = statedFileName(headers);
  const contentType = contentTypeOf(headers).essence;
  return { ...(fileName && { fileName }), ...(contentType && { contentType }) };
}

/** The server may give the file to a request with another Referer or other cookies. Some hide a file behind a 404. */
const isRefusal = (error: unknown): boolean =>
  error instanceof HttpError && [401, 403, 404].includes(error.response.status);

const comeFromSamePage = (a: Request, b: Request): boolean =>
  a.meta.cookiejar === b.meta.cookiejar && a.headers.get('Referer') === b.headers.get('Referer');
