// What a component can see of the crawler and ask of the engine. Built-in components use only these interfaces too.
//
// The crawl store is where the scheduler keeps the crawl: memory, a job directory (JOBDIR) or Redis. A request's output
// is committed to it in one atomic write when the request has been handled. A dead letter is failed work that the store
// keeps for `--retry-failed`. An outage is a period in which a host is down.
import type { Logger } from 'pino';
import type { CookieJars } from '../http/cookies/cookie-jars.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Results } from './components.js';
import type { Quota } from './quota.js';
import type { RequestFingerprinter } from './scheduler/dupe-filter.js';
import type { HostControl } from './scheduler/host-limiter.js';
import type { Effect } from './scheduler/request-queue.js';
import type { SessionChange, SessionUpdate } from './scheduler/session-store.js';
import type { Settings } from './settings/settings.js';
import type { Signals } from './signals.js';
import type { SpiderLike } from './spider.js';
import type { Stats } from './stats.js';

export type { Logger };

/** The crawler as components see it. Each component's constructor receives this. */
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
  /** The number of this worker process under `--workers`, from 1. It is `null` in any other process. */
  readonly worker: number | null;
  /** Returns the crawl's extension, middleware or pipeline of this class, if any. It works from `openSpider` on. */
  getComponent<T extends object>(Class: abstract new (...args: never[]) => T): T | undefined;
}

/** What components can ask of the engine. */
export interface EngineControl {
  /** Whether queued requests outlive this process, as they do under JOBDIR and in Redis. */
  readonly durable: boolean;
  /** Aborted when the crawl is aborted or fails. Code that waits for anything should stop waiting then. */
  readonly signal: AbortSignal;
  /** Passes a request through the spider middlewares and queues it. */
  crawl(request: Request): Promise<void>;
  /**
   * Treats what `produce` returns as start requests and items, and commits them all together. Within `produce`,
   * `currentSettle` returns that commit. The promise resolves when the commit is made and the feeds have written its
   * items. It also resolves if the crawl is aborted or fails first, as it does when the store or a feed fails. So check
   * `signal` before relying on the commit.
   */
  seed(produce: () => Results): Promise<void>;
  /**
   * Makes a direct download: fetches a request outside the queue and returns its response. The download follows
   * redirects and retries, and waits out an outage of the host.
   */
  download(request: Request, options?: DownloadOptions): Promise<Response>;
  /**
   * Frees the host's download slot early, for a downloader middleware whose `processResponse` has long work ahead.
   * Direct downloads that the middleware makes afterwards wait for a slot of their own.
   */
  releaseHost(request: Request): Promise<void>;
  /**
   * @internal Counts a request from the queue against its host's page limit, and throws `IgnoreRequest` if the host has
   * no place left. Any other request passes.
   */
  claimPage(request: Request): Promise<void>;
  /** @internal Reads the crawl store's record of one place in the session pool, after applying `change` if given. */
  updateSession(index: number, change?: SessionChange): Promise<SessionUpdate>;
  /** Counts and logs a request that failed before it could be made, such as one for a malformed start URL. */
  reportFailure(error: Error): void;
  /**
   * Returns the pending commit of the request on whose behalf the calling code runs, if there is one. That request is
   * found through the async context. A pipeline that runs its work through a queue can lose the context, so it should
   * pass its `item`, which identifies the request in any context.
   */
  currentSettle(item?: object): Settle | undefined;
  /** Starts no more requests until `unpause` is called. Requests in flight continue. */
  pause(): void;
  unpause(): void;
  /** Adds a limit: before the engine starts requests, it calls `allowed` to learn how many it may start. */
  limitStarts(allowed: () => number): void;
  /**
   * Returns the quota named `reason`, a budget of `size` units that all workers of `--workers` share. When the last
   * unit is used, the crawl closes with that reason.
   */
  quota(reason: string, size: number): Quota;
  /** Ends the crawl once the requests in flight are done. */
  close(reason?: string): void;
  /** Ends the crawl now. Requests in flight go back to the queue. */
  abort(reason?: string): void;
  /** Ends the crawl now, as failed. `Crawler.run` rejects with `error`. */
  fail(error: unknown): void;
  status(): EngineStatus;
}

/** The options of `engine.download`. */
export interface DownloadOptions {
  /** Cancels the download, also while it waits for its host. */
  readonly signal?: AbortSignal;
  /**
   * The request or response on whose behalf the download is made. If that page may lead only to public addresses
   * (`meta.publicOnly`), so may the download. The default is the request being handled in the current async context,
   * which a queue or an event emitter can lose.
   */
  readonly parent?: Request | Response;
}

/**
 * The pending commit of one request. When the request has been handled, all that it produced is written to the crawl
 * store in one atomic step, called its settle. Components use this interface to take part in that commit.
 */
export interface Settle {
  /** The queued request that the commit ends. It is missing for start requests, and is never a direct download. */
  readonly request: Request | undefined;
  /** Within a pipeline's `processItem`: the response that the item came from, if it came from one. */
  readonly itemResponse?: Response;
  /** Adds a request to the commit. The request bypasses the spider middlewares. */
  addRequest(request: Request): unknown;
  /**
   * Adds an item to the commit as queued work, instead of as output. When its turn comes, in this run or a later one,
   * the item goes through the spider middlewares and the pipelines. It is stored as plain data, without its class or
   * its `defineItem` kind. `response` is the page that the item came from.
   */
  deferItem(item: object, response?: Response | null): unknown;
  /**
   * Delays the commit until `work` is done. If `work` fails, that counts as a pipeline's error and leaves a dead
   * letter.
   */
  join(work: PromiseLike<unknown>): void;
  /**
   * Runs `action` once the commit has been made. `isComplete` is false if the commit lacks some of the page's output:
   * because joined work has failed, or because an earlier try has already committed some of the items.
   */
  after(action: (isComplete: boolean) => unknown): void;
  /** Makes a write to the crawl store, such as a `RedisPush`, part of the commit. Returns false if the store cannot. */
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
  /** Requests that have left the queue and have no response yet. */
  readonly downloading: number;
  /** Responses that the spider or the pipelines are working on. */
  readonly scraping: number;
  /** Responses of any status that have reached the spider middlewares. */
  readonly responses: number;
  /** Requests that got a response that the spider accepts, or a 304. */
  readonly succeeded: number;
  /** Requests that have failed for good, whether or not an errback handled the error. */
  readonly failed: number;
  /** Items that have passed the pipelines. */
  readonly items: number;
  /** Errors thrown by callbacks, middlewares and pipelines. */
  readonly errors: number;
  /** Dropped requests, by reason. */
  readonly drops: Readonly<Record<string, number>>;
  /** Failed requests and items that the crawl store keeps for a retry, from this run and from earlier ones. */
  readonly deadLetters: number;
  /**
   * Some requests were never sent: the crawl gave up on their host or on its own network, or they cannot be run because
   * they keep killing their process or their callback is missing.
   */
  readonly incomplete: boolean;
}
