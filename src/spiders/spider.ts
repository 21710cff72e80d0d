import type { Results, SpiderMiddleware } from '../api/components.js';
import type { CrawlerContext, Logger } from '../api/context.js';
import type { ComponentEntry, Settings, SettingsInput } from '../api/settings/settings.js';
import type { SpiderLike } from '../api/spider.js';
import type { Stats } from '../api/stats.js';
import { toError, TscrapyError } from '../base/errors/errors.js';
import { findSnakeCase } from '../base/text/spelling.js';
import { challengeVendorOf } from '../downloader/sessions/challenges.js';
import { Request, type RequestOptions } from '../http/request.js';
import type { Response } from '../http/response.js';

/**
 * The base class of all spiders. A spider says where a crawl starts and what to extract from each page. Its constructor
 * must do no work: use `opened` for that.
 *
 * @example
 * class Books extends Spider {
 *   name = 'books';
 *   startUrls = ['https://books.example/'];
 *
 *   *parse(response: Response) {
 *     for (const book of response.css('article')) yield { title: book.css('h3::text').get() };
 *     yield* response.followAll(response.css('a.next'));
 *   }
 * }
 */
export class Spider implements SpiderLike {
  /**
   * Identifies the spider in commands, in logs, and in the job directory or Redis that keeps its crawl. The default is
   * the name of the class.
   */
  name = '';
  /** The URLs of the first requests, unless `startRequests` is overridden. */
  startUrls: readonly string[] = [];
  /** Requests outside these domains and their subdomains are dropped. If it is empty, every domain is allowed. */
  allowedDomains: readonly string[] = [];
  /** Settings for this spider, which override those of the project. */
  customSettings: SettingsInput = {};
  /**
   * Spider middlewares for this spider alone. They are nearer to the spider than all others, so they see its output
   * first.
   */
  middlewares: readonly (ComponentEntry<SpiderMiddleware> | readonly unknown[])[] = [];
  /** The statuses outside 2xx whose responses go to the callback. */
  handleHttpstatusList: readonly number[] = [];
  /**
   * The spider's own data about the crawl. Under JOBDIR it is saved, and restored when the crawl resumes. Each worker
   * has its own copy.
   */
  state: Record<string, unknown> = {};
  /** The user name for HTTP Basic authentication. */
  httpUser?: string;
  /** The password for HTTP Basic authentication. */
  httpPass?: string;
  /** The domain that receives the credentials. The default is the origin of the first start URL. */
  httpAuthDomain?: string;
  /**
   * Set this if start URLs arrive from outside while the crawl runs, as they do from a message queue. The first request
   * may then be for any site, so HTTP credentials need `httpAuthDomain` to say which site they are for.
   */
  hasExternalStartUrls?: boolean;
  #crawler: CrawlerContext | undefined;

  /** The crawl that this spider runs in. Like `settings`, `stats` and `logger`, it is available from `opened` on. */
  get crawler(): CrawlerContext {
    if (this.#crawler) return this.#crawler;
    throw new TscrapyError(
      'A spider has no crawler, settings, stats or logger until it opens. Use them from opened() on.',
    );
  }

  get settings(): Settings {
    return this.crawler.settings;
  }

  get stats(): Stats {
    return this.crawler.stats;
  }

  get logger(): Logger {
    return this.crawler.logger;
  }

  /** Runs before the first request, once the spider's arguments have been set. It may be async. */
  opened(): unknown {
    return undefined;
  }

  /** Runs after the last request, with the reason why the crawl closed. It may be async. */
  closed(_reason: string): unknown {
    return undefined;
  }

  /** Returns or yields the first requests. A generator is read only as the queue drains, so it may be endless. */
  startRequests(): Results {
    return this.startUrlRequests();
  }

  /** Returns a request for each of `startUrls`. An invalid URL is reported as a failure, and skipped. */
  startUrlRequests(): Request[] {
    const hint = 'start' in this ? " Scrapy's start() is startRequests() here." : '';
    if (this.startUrls.length === 0) {
      this.logger.warn(`Spider "${this.name}" has no startUrls and no startRequests().${hint}`);
    }
    return this.startUrls.flatMap((url) => createStartRequest(this, url) ?? []);
  }

  /** Handles the responses to requests that name no callback. It yields or returns items and further requests. */
  parse(_response: Response, _cbKwargs?: unknown): unknown {
    throw new TscrapyError(`Spider "${this.name}" has no parse method. Add one, or give the request a callback.`);
  }

  /** Handles the failures of requests that name no errback. */
  errback?(error: Error, request: Request): unknown;

  /**
   * The hooks of the session pool, which are consulted only with `SESSION_POOL_SIZE`. Both may be async.
   *
   * - `openSession(session: Session)` runs once for each session before it is used, to log in with `session.download`.
   *   It should throw if the login fails.
   * - `isBlocked(response: Response)` says whether the site has refused the session, which is then replaced. By default
   *   it is true for a known challenge page, and for 401 and 403 unless a `handleHttpstatusList` asks for them.
   *
   * They are not declared as methods, so that a spider without the pool may have any members of these names, private
   * ones included. For that reason they take no `override` modifier.
   */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  [hook: `${'openSession' | 'isBlocked'}${string}`]: any;

  /** @internal The default of the hook. */
  isBlocked(response: Response): boolean {
    const { status, meta } = response;
    const isWanted = (meta.handleHttpstatusList ?? this.handleHttpstatusList).includes(status);
    const isRefusal = (status === 401 || status === 403) && !isWanted;
    return isRefusal || challengeVendorOf(response) !== undefined;
  }

  /** @internal Handles a response whose request names no callback. `CrawlSpider` overrides it. */
  defaultCallback(response: Response, cbKwargs: unknown): unknown {
    return this.parse(response, cbKwargs);
  }

  /** @internal Runs after `opened`, so that a base class can check or compile what its subclass has set. */
  compileSpider(): void | Promise<void> {}

  /** @internal */
  attachTo(crawler: CrawlerContext): void {
    if (this.#crawler) {
      throw new TscrapyError(`This instance of spider "${this.name}" already has a crawler. Make a new one.`);
    }
    this.#crawler = crawler;
  }
}

/**
 * Returns a request for a start URL. For an invalid URL, it reports a failure and returns `null`, so that the other
 * URLs are still crawled.
 */
export function createStartRequest(spider: Spider, url: string | URL, options?: RequestOptions): Request | null {
  try {
    return new Request(url, options);
  } catch (cause) {
    spider.crawler.engine.reportFailure(new TscrapyError(`Bad start URL: ${toError(cause).message}`, { cause }));
    return null;
  }
}

/** Throws if the spider spells one of `members` in snake_case, as in Scrapy, which would leave that member unused. */
export function checkSpelling(spider: Spider, members: readonly string[]): void {
  const [found, correct] = findSnakeCase(spider, members) ?? [];
  if (found) throw new TscrapyError(`Spider "${spider.name}" has ${found}, which tscrapy spells ${correct}.`);
}

/** Whether the spider has no method to handle a response whose request names no callback. */
export const lacksParse = (spider: SpiderLike): boolean =>
  spider instanceof Spider &&
  spider.parse === Spider.prototype.parse &&
  spider.defaultCallback === Spider.prototype.defaultCallback;

/** A subclass of `Spider`. Its constructor takes no arguments. */
export type SpiderClass<S extends Spider = Spider> = new () => S;
