// The interfaces that plug-ins implement. A plug-in is called a component, and each of its hooks is optional.
import type { Awaitable } from '../base/async/awaitable.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Item } from '../items/item.js';
import type { CrawlerContext } from './context.js';
import type { ComponentEntry } from './settings/settings.js';
import type { SpiderLike } from './spider.js';

/**
 * What a callback or a hook may return: a request, an item, an iterable or async iterable of those, or nothing.
 * It may also return a promise of any of these.
 */
export type Results = Awaitable<object | null | undefined | void>;

/** The hooks that every kind of component may have. */
export interface Component {
  /** Called before the first request. If it throws, the crawl does not start. */
  openSpider?(spider: SpiderLike): unknown;
  /** Called after the last request, for each component whose `openSpider` was called. */
  closeSpider?(spider: SpiderLike): unknown;
}

/**
 * Where an extension runs under `--workers`. The extension's class chooses with `static scope`.
 * - `worker` (the default): in each worker process.
 * - `crawl`: once, in the supervisor, where it sees the summed stats but no request or item.
 * - `process`: in the supervisor and in each worker process.
 */
export type Scope = 'worker' | 'crawl' | 'process';

/** The class of a component. The crawler builds it with `new Class(crawler)`. */
export type ComponentClass<T = object> = new (crawler: CrawlerContext) => T;

/**
 * The built-in components of one kind, each with its order number. Components run in ascending order. One whose order
 * is `null` is off until a setting lists it.
 */
export type BuiltIns<T> = readonly (readonly [ComponentClass<T>, number | null])[];

/** A component between the scheduler and the network, which sees each request and each response. */
export interface DownloaderMiddleware extends Component {
  /** Returns nothing to continue, a Response to skip the download, or a Request to queue instead of this one. */
  processRequest?(request: Request, spider: SpiderLike): Awaitable<Response | Request | null | undefined | void>;
  /** Returns a Response to pass on toward the spider, or a Request to queue instead, such as a retry. */
  processResponse?(request: Request, response: Response, spider: SpiderLike): Awaitable<Response | Request>;
  /** Receives the errors of the download and of other middlewares. Returns nothing to pass the error on. */
  processException?(
    request: Request,
    error: Error,
    spider: SpiderLike,
  ): Awaitable<Response | Request | null | undefined | void>;
}

/** A component between the engine and the spider, which sees each response and all that the spider produces. */
export interface SpiderMiddleware extends Component {
  /** Further middlewares that this one brings along. They are inserted right after it, on the spider's side. */
  readonly middlewares?: readonly ComponentEntry<SpiderMiddleware>[];
  /**
   * The name under which the requests that this middleware drops are counted. The default comes from the class name.
   */
  readonly dropReason?: string;
  /**
   * Set this if the middleware does the work of `parse`, so that the spider does not need that method. A spider that
   * has `parse` still gets it called.
   */
  readonly replacesParse?: boolean;
  /** Returns an error to send the response to the errback instead of the callback. */
  checkResponse?(response: Response, request: Request, spider: SpiderLike): Awaitable<Error | null | undefined | void>;
  /** Returns requests and items in addition to those of the callback. */
  processResponse?(response: Response, request: Request, spider: SpiderLike): Results;
  /** Returns requests and items in addition to those of the errback. */
  processError?(error: Error, request: Request, spider: SpiderLike): Results;
  /** Returns a request, or `null` to drop it. `response` is `null` for start requests and those of `engine.crawl`. */
  processRequest?(request: Request, response: Response | null, spider: SpiderLike): Awaitable<Request | null>;
  /** Returns an item, or `null` to drop it. `response` is `null` for an item that did not come from a response. */
  processItem?(item: object, response: Response | null, spider: SpiderLike): Awaitable<object | null>;
  /** Returns more start requests, when the spider opens. */
  startRequests?(spider: SpiderLike): Results;
  /** Returns more requests, when the spider opens and whenever it is idle. */
  nextRequest?(spider: SpiderLike): Results;
}

/** A component that cleans, checks or stores items on their way from the spider to the feeds. */
export interface ItemPipeline extends Component {
  /** Returns the item, or throws `DropItem` to drop it. */
  processItem?(item: object, spider: SpiderLike): Awaitable<object>;
  /**
   * A pipeline can keep a page from counting as done until a promise resolves, with `Settle.join`. This hook is called
   * when the crawl cannot continue until those promises have resolved. A pipeline that collects items in batches should
   * store its incomplete batch now.
   */
  flushItems?(spider: SpiderLike): unknown;
}

/** Fetches the URLs of one scheme. It makes a single exchange, and leaves redirects, retries and cookies to others. */
export interface DownloadHandler {
  open?(): Awaitable<void>;
  download(request: Request, signal: AbortSignal): Promise<Response>;
  close?(): Awaitable<void>;
}

/** Uploads finished files to the URIs of one scheme, such as `s3:`. Feeds and the media pipelines use it. */
export interface FeedStorage {
  /**
   * Called before the first request, so that a missing bucket or credential fails early. `uri` is a file or a folder
   * that will be written, and `kind` says which of the two, if the caller knows.
   */
  open?(uri?: string, kind?: 'file' | 'folder'): Awaitable<unknown>;
  /** Stores the local `file` at `uri`, and replaces any file that is there. */
  store(file: string, uri: string, options?: StoreOptions): Awaitable<unknown>;
  /** Describes the file at `uri`, if there is one. The media pipelines use this to avoid downloading a file twice. */
  stat?(uri: string): Awaitable<StoredFile | undefined>;
}

/** What the caller of `FeedStorage.store` knows about a file. */
export interface StoreOptions {
  /** The file's media type, such as `application/pdf`. Without one, a storage may go by the extension of the URI. */
  readonly contentType?: string;
}

/** What `FeedStorage.stat` reports about a stored file. */
export interface StoredFile {
  readonly modified: Date;
  /** The MD5 digest of the content, in hex. */
  readonly checksum?: string;
}

/** A feed format of the user's. A text format implements `encode`, and any other implements `writeFile`. */
export interface FeedExporter {
  /** The text before the first item. */
  readonly header?: string;
  /** The text after the last item. */
  readonly footer?: string;
  /** Returns the text of one item. */
  encode?(item: Item): string;
  /** Writes a complete file. Each call of `items` reads the items from the start. */
  writeFile?(file: string, items: () => AsyncIterable<Item>): Awaitable<unknown>;
}

/** Returns a component's class name, for messages. */
export function componentName(component: object): string {
  const name = (component.constructor as { name?: string } | undefined)?.name;
  return name && name !== 'Object' ? name : 'anonymous';
}
