import { hash } from 'node:crypto';
import { rm } from 'node:fs/promises';
import type { ItemPipeline } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { AsyncQueue } from '../base/async/async-queue.js';
import type { Awaitable } from '../base/async/awaitable.js';
import { Interrupted, toError, UsageError } from '../base/errors/errors.js';
import { toList } from '../base/options.js';
import { findSnakeCase } from '../base/text/spelling.js';
import { WarnOnce } from '../base/warn-once.js';
import { BodyFileError } from '../downloader/handlers/body-file.js';
import { DownloadError, HttpError } from '../http/errors.js';
import { contentDispositionFileName } from '../http/headers/content-disposition.js';
import { contentTypeOf } from '../http/headers/content-type.js';
import { itemPageOf, type ItemPage } from '../http/item-page.js';
import type { RequestMeta } from '../http/meta.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { redact } from '../http/url/url.js';
import type { Item } from '../items/item.js';
import { downloadToFile, requestFromPage } from './media-download.js';
import { MediaStore, StoreFailure } from './media-store.js';

// The media store is the folder or remote location that `FILES_STORE` or `IMAGES_STORE` names. Files are fetched with
// `engine.download`, outside the crawl's queue, while their item waits. Throwing `Interrupted` returns the item's page
// to the queue without its output, so that a resumed crawl scrapes it again.

const DAY_MS = 24 * 3600 * 1000;
/** A `data:` URL can be very long. */
const MAX_LOGGED_URL_LENGTH = 300;

/** Describes one of an item's files after it has been stored. */
export interface StoredMedia {
  readonly url: string;
  /** The file's path, relative to `FILES_STORE` or `IMAGES_STORE`. */
  readonly path: string;
  /** The MD5 checksum in hex. It is `null` for an up-to-date file whose storage cannot report one. */
  readonly checksum: string | null;
  /** `uptodate` means that a recent copy was already stored, so the file was not downloaded. */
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
  /** The path that `filePath` has returned. */
  readonly path: string;
}

type FetchedFile = Omit<StoredMedia, 'url'>;

/** One file to fetch for an item, and the path at which to store it. */
interface WantedFile {
  readonly request: Request;
  readonly path: string;
  readonly item: object;
  /** The request of the item's page. The download inherits its guard against private addresses. */
  readonly parent: Request | undefined;
}

/** The outcome of one of an item's URLs: the stored file, or the error. */
export type MediaResult =
  | { readonly ok: true; readonly file: StoredMedia }
  | { readonly ok: false; readonly url: string; readonly error: Error };

/**
 * The base class of `FilesPipeline` and `ImagesPipeline`. For each URL that an item lists, it downloads the file unless
 * a recent copy is stored, and then lists the stored files in the item.
 *
 * A file that fails is logged and left out of that list. If the media store itself fails, the crawl stops.
 */
export abstract class MediaPipeline implements ItemPipeline {
  /** @internal */
  protected readonly store: MediaStore;
  private readonly queue: AsyncQueue;
  private readonly fieldNameWarnings = new WarnOnce((message) => this.crawler.logger.warn(message));
  /** The fetches that are under way, so that items that want the same file can share one. */
  private readonly mediaFetchesInFlight = new Map<string, { request: Request; fetched: Promise<FetchedFile> }>();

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
    // `settle` is the engine's record of the request whose callback produced the item.
    const settle = this.crawler.engine.currentSettle(item);
    const parent = settle?.request;
    const response = settle?.itemResponse;
    const sources = [...(await this.getMediaRequests(item))];
    // This is the page's URL, cookie jar and referrer policy, which the files' requests inherit.
    const page = sources.length > 0 ? itemPageOf(response, parent) : undefined;
    const results = await Promise.all(sources.map((source) => this.fetchMediaResult(source, item, page, parent)));
    return this.itemCompleted(results, item);
  }

  /** Returns the URLs or requests of an item's files. By default they are in the field that `*_URLS_FIELD` names. */
  getMediaRequests(item: object): Awaitable<Iterable<string | URL | Request>> {
    const field = this.crawler.settings.get(`${this.kind}_URLS_FIELD`);
    if (!(field in item)) this.warnOfSnakeCaseField(item, field);
    const urls = (item as Item)[field] ?? undefined;
    return toList(urls as string | undefined);
  }

  /** Returns the path at which a file is stored, relative to the media store. */
  abstract filePath(request: Request, item: object): string;

  /**
   * A subclass can define this method to choose a file's path once its response is known. The file is then stored at
   * that path, but a recent copy is still looked for at `filePath`.
   */
  pathFromResponse?(download: MediaDownload, item: object): Awaitable<string>;

  /**
   * Called when all of an item's files are done. Returns the item with its stored files listed, and may throw
   * `DropItem`.
   */
  itemCompleted(results: readonly MediaResult[], item: object): Awaitable<object> {
    const { settings } = this.crawler;
    const hasUrlsField = settings.get(`${this.kind}_URLS_FIELD`) in item;
    if (results.length === 0 && !hasUrlsField) return item;
    const storedFiles = results.flatMap((result) => (result.ok ? result.file : []));
    return Object.assign(item, { [settings.get(`${this.kind}_RESULT_FIELD`)]: storedFiles });
  }

  /** @internal Returns the SHA-1 of the request's URL, which is the file's default name. */
  protected hashOfMediaUrl({ url }: Request): string {
    return hash('sha1', url);
  }

  /** @internal Returns the size and time limits of a download whose request sets none. */
  protected defaultDownloadLimits(): RequestMeta {
    const { settings } = this.crawler;
    return { downloadMaxsize: settings.get('DOWNLOAD_MAXSIZE'), downloadTimeout: settings.get('DOWNLOAD_TIMEOUT') };
  }

  /** @internal Stores the downloaded temporary file at `download.path`, and returns its checksum. */
  protected abstract storeDownloadedMedia(tempPath: string, download: MediaDownload, item: object): Promise<string>;

  /** Warns once if an item has Scrapy's name for the field, such as `file_urls` for `fileUrls`. */
  private warnOfSnakeCaseField(item: object, field: string): void {
    if (this.fieldNameWarnings.hasWarned(field)) return;
    const [snakeCaseName] = findSnakeCase(item, [field]) ?? [];
    if (!snakeCaseName) return;
    const message = `An item has ${snakeCaseName}, which is not read. Name it ${field}, or set ${this.kind}_URLS_FIELD.`;
    this.fieldNameWarnings.warn(message, field);
  }

  /** Fetches one file of an item. If only that file fails, the error is logged and returned in the result. */
  private async fetchMediaResult(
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
      const fetched = await this.shareOrStartFetch(wanted);
      return { ok: true, file: { url, ...fetched } };
    } catch (thrown) {
      const error = toError(thrown);
      this.rethrowUnlessFileIsAtFault(error);
      stats.incValue('file_status_count/failed');
      logger.warn(`The file ${url.slice(0, MAX_LOGGED_URL_LENGTH)} is not stored: ${error.message}`);
      return { ok: false, url, error };
    }
  }

  /**
   * Lets items that want the same file at the same time share one download. They share it only if both or neither are
   * limited to public addresses, so that the guard against private addresses cannot be bypassed.
   */
  private async shareOrStartFetch(wanted: WantedFile): Promise<FetchedFile> {
    const { request, path, parent } = wanted;
    const startFetch = (): Promise<FetchedFile> => this.queue.add(() => this.downloadUnlessFresh(wanted));
    // `pathFromResponse` may choose a different path for each item, so nothing can be shared.
    if (this.pathFromResponse) return startFetch();
    const isPublicOnly = Boolean(request.meta.publicOnly ?? parent?.meta.publicOnly);
    const key = `${isPublicOnly} ${path}`;
    const inFlight = this.mediaFetchesInFlight.get(key);
    if (!inFlight) {
      const fetched = startFetch().finally(() => this.mediaFetchesInFlight.delete(key));
      this.mediaFetchesInFlight.set(key, { request, fetched });
      return fetched;
    }
    // If the shared download was refused, this item's own cookies or Referer may still get the file.
    return inFlight.fetched.catch((error: unknown) => {
      if (isAccessRefused(error) && !haveSameJarAndReferer(request, inFlight.request)) return startFetch();
      throw error;
    });
  }

  /**
   * Throws if the fault is not the file's own: the crawl is stopping, the host is down, or the media store has failed.
   * The item must not be stored without a file that a later try would get. A failed store also stops the crawl.
   */
  private rethrowUnlessFileIsAtFault(error: Error): void {
    const { engine } = this.crawler;
    if (error instanceof Interrupted) throw error;
    // A crawl under JOBDIR or in Redis keeps the failed item, and `--retry-failed` then fetches the file.
    if (error instanceof DownloadError && error.code === 'HOST_DOWN' && engine.durable) throw error;
    const isDiskError = error instanceof BodyFileError || this.store.isTempFileError(error);
    if (!isDiskError && !(error instanceof StoreFailure)) return;
    if (!engine.signal.aborted) {
      const cause = error instanceof BodyFileError ? error.cause : error;
      engine.fail(error instanceof StoreFailure ? error : this.store.toStoreFailure(cause));
    }
    throw new Interrupted();
  }

  private async downloadUnlessFresh(wanted: WantedFile): Promise<FetchedFile> {
    const { settings, stats } = this.crawler;
    const { path } = wanted;
    const expiryDays = settings.get(`${this.kind}_EXPIRES`);
    // With an expiry of 0, no stored copy is recent enough, and every file is downloaded.
    const freshSinceMs = expiryDays === 0 ? Infinity : Date.now() - expiryDays * DAY_MS;
    const storedFile = await this.store.find(path, freshSinceMs);
    const fetched: FetchedFile = storedFile
      ? { path, checksum: storedFile.checksum ?? null, status: 'uptodate' }
      : await this.download(wanted);
    stats.incValue('file_count');
    stats.incValue(`file_status_count/${fetched.status}`);
    return fetched;
  }

  private async download({ request, path: defaultPath, item, parent }: WantedFile): Promise<FetchedFile> {
    const tempPath = this.store.newTempPath();
    try {
      const response = await downloadToFile(this.crawler, request, tempPath, {
        // `requestKind` makes a client profile send a browser's headers for an image.
        limits: { ...this.defaultDownloadLimits(), ...(this.kind === 'IMAGES' && { requestKind: 'image' }) },
        parent,
      });
      const headerInfo = describeFromHeaders(response);
      const download = { request, response, path: defaultPath, ...headerInfo };
      const path = this.pathFromResponse ? await this.pathFromResponse(download, item) : defaultPath;
      const checksum = await this.storeDownloadedMedia(tempPath, { ...download, path }, item);
      return { path, checksum, status: 'downloaded', ...headerInfo };
    } finally {
      await rm(tempPath, { force: true });
    }
  }
}

/** Returns the file name and the media type that a response's headers state, and omits those that they do not. */
function describeFromHeaders({ headers }: Response): Pick<StoredMedia, 'fileName' | 'contentType'> {
  const fileName = contentDispositionFileName(headers);
  const contentType = contentTypeOf(headers).essence;
  return { ...(fileName && { fileName }), ...(contentType && { contentType }) };
}

/**
 * Whether the server may still send the file to a request with another Referer or other cookies. Some servers refuse
 * such a file with a 404.
 */
const isAccessRefused = (error: unknown): boolean =>
  error instanceof HttpError && [401, 403, 404].includes(error.response.status);

const haveSameJarAndReferer = (a: Request, b: Request): boolean =>
  a.meta.cookiejar === b.meta.cookiejar && a.headers.get('Referer') === b.headers.get('Referer');
