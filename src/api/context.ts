import type { Logger } from 'pino';
import type { CookieJars } from '../http/cookies/cookie-jars.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Results } from './components.js';
import type { Quota } from './quota.js';
import type { RequestFingerprinter } from './scheduler/dupe-filter.js';
import type { HostControl } from './scheduler/host-limiter.js';
import type { Effect } from './scheduler/request-queue.js';
import type { Settings } from './settings/settings.js';
import type { Signals } from './signals.js';
import type { SpiderLike } from './spider.js';
import type { Stats } from './stats.js';

export type { Logger };

/** The crawler as components see it. */
export interface CrawlerContext {
  readonly settings: Settings;
  readonly stats: Stats;
  readonly signals: Signals;
  readonly logger: Logger;
  readonly spider: SpiderLike;
  readonly engine: EngineControl;
  readonly hosts: HostControl;
  readonly cookies: CookieJars;
  readonly fingerprinter: RequestFingerprinter;
  /** This process's number among those of `--workers`, from 1. It is `null` in any other process. */
  readonly worker: number | null;
  /** The crawl's extension, middleware or pipeline of this class, if it has one. It is there from `openSpider` on. */
  getComponent<T extends object>(Class: abstract new (...args: never[]) => T): T | undefined;
}

/** What components can ask of the engine. */
export interface EngineControl {
  /** Whether what is queued outlives this process, as it does under JOBDIR and in Redis. */
  readonly durable: boolean;
  /** Aborted when the crawl is aborted or fails, and nothing should wait any longer. */
  readonly signal: AbortSignal;
  /** Queues a request through the spider middlewares. */
  crawl(request: Request): Promise<void>;
  /** Takes what `produce` gives as start requests and items, all in one commit, which is its `currentSettle`. */
  seed(produce: () => Results): Promise<void>;
  /** Fetches a request outside the queue, following its redirects and retries, and waiting out an outage of its host. */
  download(request: Request, options?: DownloadOptions): Promise<Response>;
  /** From a `processResponse` with long work ahead: frees the host's slot now. Side trips then wait for their own. */
  releaseHost(request: Request): Promise<void>;
  /** Counts and logs a request that failed before it could be made, such as a start URL that is no URL. */
  reportFailure(error: Error): void;
  /**
   * The settle of the request on whose behalf the calling code runs, if there is one. A pipeline that runs its work
   * through a queue passes its `item`, which names the request whatever the async context is.
   */
  currentSettle(item?: object): Settle | undefined;
  /** Starts no more requests until `unpause`. */
  pause(): void;
  unpause(): void;
  /** Asks `allowed`, each time before requests are started, how many may be. */
  limitStarts(allowed: () => number): void;
  /** `size` places that the workers of `--workers` share. Using the last closes the crawl for `reason`. */
  quota(reason: string, size: number): Quota;
  /** Ends the crawl once the requests in flight are done. */
  close(reason?: string): void;
  /** Ends the crawl now. Requests in flight go back to the queue. */
  abort(reason?: string): void;
  /** Ends the crawl now, as failed. */
  fail(error: unknown): void;
  status(): EngineStatus;
}

/** The options of `engine.download`. */
export interface DownloadOptions {
  /** Gives the download up, also while it waits for its host. */
  readonly signal?: AbortSignal;
  /**
   * The request or response on whose behalf the download is made, and whose address guard it inherits. By default that
   * is the request being handled in the current async context, which a queue or an event emitter can lose.
   */
  readonly parent?: Request | Response;
}

/** The commit that ends a request and carries all that it produced. */
export interface Settle {
  /** The request that it ends, if that came from the queue. A side trip is never this one. */
  readonly request: Request | undefined;
  /** Within a pipeline's `processItem`: the response that the item has come from, if it has come from one. */
  readonly itemResponse?: Response;
  /** Adds a request to the commit, past the spider middlewares. */
  addRequest(request: Request): unknown;
  /** Holds the commit back until `work` is done. If it fails, that counts as a pipeline's error, and leaves a dead letter. */
  join(work: PromiseLike<unknown>): void;
  /**
   * Runs `action` once the commit has been made. `whole` is false if work that joined has failed, or if the commit
   * leaves out items that an earlier try has committed.
   */
  after(action: (whole: boolean) => unknown): void;
  /** Makes a write of the store's own kind, such as a `RedisPush`, part of the commit. `false` if the store cannot. */
  attach(effect: Effect): boolean;
}

/** A crawl's progress. These counts are kept even when stats are off. */
export interface EngineStatus {
  readonly state: 'starting' | 'running' | 'paused' | 'closing' | 'closed';
  /** Why the crawl is closing or has closed. */
  readonly reason: string | undefined;
  readonly elapsedSeconds: number;
  /** Requests in the queue. */
  readonly queued: number;
  /** Requests between their lease and their response. */
  readonly downloading: number;
  /** Responses with the spider or the pipelines. */
  readonly scraping: number;
  /** Responses of any status that have reached the spider middlewares. */
  readonly responses: number;
  /** Requests that got a response the spider accepts, or a 304. */
  readonly succeeded: number;
  /** Requests that ended in an errback. */
  readonly failed: number;
  readonly items: number;
  /** Errors thrown by callbacks, middlewares and pipelines. */
  readonly errors: number;
  /** Dropped requests, by reason. */
  readonly drops: Readonly<Record<string, number>>;
  /** Failed requests and items that the store keeps for a retry, from this run and from earlier ones. */
  readonly deadLetters: number;
  /** Requests are left unsent because the crawl has given up on a host or on its own network, or are set aside. */
  readonly incomplete: boolean;
}
