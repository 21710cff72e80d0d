import type { Awaitable } from '../base/async/awaitable.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Item } from '../items/item.js';
import type { CrawlerContext } from './context.js';
import type { ComponentEntry } from './settings/settings.js';
import type { SpiderLike } from './spider.js';

/** One request or item, many, or none; now or later. */
export type Results = Awaitable<object | null | undefined | void>;

/** The hooks that every kind of component may have. */
export interface Component {
  openSpider?(spider: SpiderLike): unknown;
  closeSpider?(spider: SpiderLike): unknown;
}

/**
 * Where an extension runs under `--workers`, as its `static scope` says: in each `worker`, which is the default, once
 * for the `crawl`, where it sees the summed stats but no request or item, or in every `process`, which is both.
 */
export type Scope = 'worker' | 'crawl' | 'process';

/** Components are built as `new Component(crawler)`. */
export type ComponentClass<T = object> = new (crawler: CrawlerContext) => T;

/** The components of one kind that tscrapy has, each with its place, or `null` if it is off until it is listed. */
export type BuiltIns<T> = readonly (readonly [ComponentClass<T>, number | null])[];

/** Sits between the scheduler and the network. */
export interface DownloaderMiddleware extends Component {
  /** Returns nothing to go on, a Response to skip the download, or a Request to queue in this one's place. */
  processRequest?(request: Request, spider: SpiderLike): Awaitable<Response | Request | null | undefined | void>;
  processResponse?(request: Request, response: Response, spider: SpiderLike): Awaitable<Response | Request>;
  /** Sees errors of the download and of other middlewares. Returns nothing to pass the error on. */
  processException?(
    request: Request,
    error: Error,
    spider: SpiderLike,
  ): Awaitable<Response | Request | null | undefined | void>;
}

/** Sits between the engine and the spider. */
export interface SpiderMiddleware extends Component {
  /** Middlewares of its own, which sit just after it, toward the spider. */
  readonly middlewares?: readonly ComponentEntry<SpiderMiddleware>[];
  /** The name under which its dropped requests are counted. By default it comes from the class name. */
  readonly dropReason?: string;
  /** It does the work of `parse`, so the spider need not have one. */
  readonly replacesParse?: boolean;
  /** Returns an error to send the response to the errback instead of the callback. */
  checkResponse?(response: Response, request: Request, spider: SpiderLike): Awaitable<Error | null | undefined | void>;
  /** Gives requests and items beside the callback's. */
  processResponse?(response: Response, request: Request, spider: SpiderLike): Results;
  /** Gives requests and items beside the errback's. */
  processError?(error: Error, request: Request, spider: SpiderLike): Results;
  /** Returns a request, or `null` to drop it. `response` is `null` for start and injected requests. */
  processRequest?(request: Request, response: Response | null, spider: SpiderLike): Awaitable<Request | null>;
  /** Returns an item, or `null` to drop it. */
  processItem?(item: object, response: Response | null, spider: SpiderLike): Awaitable<object | null>;
  /** Gives requests when the spider opens. */
  startRequests?(spider: SpiderLike): Results;
  /** Gives requests when the spider opens and whenever it is idle. */
  nextRequest?(spider: SpiderLike): Results;
}

/** Cleans, checks or stores items. */
export interface ItemPipeline extends Component {
  /** Returns the item or throws `DropItem`. */
  processItem?(item: object, spider: SpiderLike): Awaitable<object>;
  /** Called when the crawl can go no further until joined promises settle. A pipeline that batches stores its batch. */
  flushItems?(spider: SpiderLike): unknown;
}

/** Fetches the URLs of one scheme: a single exchange, with no redirect, retry or cookie of its own. */
export interface DownloadHandler {
  open?(): Awaitable<void>;
  download(request: Request, signal: AbortSignal): Promise<Response>;
  close?(): Awaitable<void>;
}

/** Takes finished files to the URIs of one scheme. */
export interface FeedStorage {
  /**
   * Called before the first request, so that what is missing fails early. `uri` is a file or folder to be stored, and
   * `kind` says which, if the caller knows.
   */
  open?(uri?: string, kind?: 'file' | 'folder'): Awaitable<unknown>;
  /** Stores the local `file` as `uri`, in place of any that is there. */
  store(file: string, uri: string, options?: StoreOptions): Awaitable<unknown>;
  /** The file at `uri`, if there is one. With this, the pipelines for files do not download one twice. */
  stat?(uri: string): Awaitable<StoredFile | undefined>;
}

/** What the caller of `FeedStorage.store` knows about a file. */
export interface StoreOptions {
  /** The file's media type, such as `application/pdf`. Without one, a storage may go by the extension of the URI. */
  readonly contentType?: string;
}

export interface StoredFile {
  readonly modified: Date;
  /** MD5, in hex. */
  readonly checksum?: string;
}

/** A feed format: text by `encode`, between a header and a footer, or anything else by `writeFile`. */
export interface FeedExporter {
  readonly header?: string;
  readonly footer?: string;
  encode?(item: Item): string;
  /** Writes a whole file. It may read the items more than once. */
  writeFile?(file: string, items: () => AsyncIterable<Item>): Awaitable<unknown>;
}

/** A component's class name, for messages. */
export function componentName(component: object): string {
  const name = (component.constructor as { name?: string } | undefined)?.name;
  return name && name !== 'Object' ? name : 'anonymous';
}
