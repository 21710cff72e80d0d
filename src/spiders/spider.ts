import type { Results, SpiderMiddleware } from '../api/components.js';
import type { CrawlerContext, Logger } from '../api/context.js';
import type { ComponentEntry, Settings, SettingsInput } from '../api/settings/settings.js';
import type { SpiderLike } from '../api/spider.js';
import type { Stats } from '../api/stats.js';
import { toError, TscrapyError } from '../base/errors/errors.js';
import { findSnakeCase } from '../base/text/spelling.js';
import { Request, type RequestOptions } from '../http/request.js';
import type { Response } from '../http/response.js';

/** Says where a crawl starts and what to make of each page. Its constructor must do no work: use `opened`. */
export class Spider implements SpiderLike {
  name = '';
  startUrls: readonly string[] = [];
  /** Requests outside these domains and their subdomains are dropped. Empty allows all. */
  allowedDomains: readonly string[] = [];
  customSettings: SettingsInput = {};
  /** Spider middlewares of this spider alone. They sit nearest to it. */
  middlewares: readonly (ComponentEntry<SpiderMiddleware> | readonly unknown[])[] = [];
  /** Statuses outside 2xx that go to the callback. */
  handleHttpstatusList: readonly number[] = [];
  /** The spider's own data about the crawl. */
  state: Record<string, unknown> = {};
  /** Credentials for HTTP Basic auth. They go to `httpAuthDomain`, or else to the origin of the first start URL. */
  httpUser?: string;
  httpPass?: string;
  httpAuthDomain?: string;
  #crawler: CrawlerContext | undefined;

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

  /** Runs before the first request, when the arguments are set. */
  opened(): unknown {
    return undefined;
  }

  /** Runs after the last request. */
  closed(_reason: string): unknown {
    return undefined;
  }

  /** Gives the first requests. A generator is pulled only as the queue drains, so it may be endless. */
  startRequests(): Results {
    return this.startUrlRequests();
  }

  /** A request for each of `startUrls`. One that is no URL is reported as failed. */
  startUrlRequests(): Request[] {
    const hint = 'start' in this ? " Scrapy's start() is startRequests() here." : '';
    if (this.startUrls.length === 0) {
      this.logger.warn(`Spider "${this.name}" has no startUrls and no startRequests().${hint}`);
    }
    return this.startUrls.flatMap((url) => startRequest(this, url) ?? []);
  }

  /** Gets the responses of requests that name no callback. */
  parse(_response: Response, _cbKwargs?: unknown): unknown {
    throw new TscrapyError(`Spider "${this.name}" has no parse method. Add one, or give the request a callback.`);
  }

  /** Gets the failures of requests that name no errback. */
  errback?(error: Error, request: Request): unknown;

  /** @internal Decides where a response with no callback goes. */
  defaultCallback(response: Response, cbKwargs: unknown): unknown {
    return this.parse(response, cbKwargs);
  }

  /** @internal The callback through which a stored crawl gets back an item that was past its last run's limit. */
  giveHeldItem(_response: Response, item: unknown): unknown {
    return item;
  }

  /** @internal Runs after `opened`, for a base class to check or compile what its subclass has set. */
  compileSpider(): void | Promise<void> {}

  /** @internal */
  attachTo(crawler: CrawlerContext): void {
    if (this.#crawler) {
      throw new TscrapyError(`This instance of spider "${this.name}" already has a crawler. Make a new one.`);
    }
    this.#crawler = crawler;
  }
}

/** Reports a URL that is none as a failed request, so that it keeps no other from being crawled. */
export function startRequest(spider: Spider, url: string | URL, options?: RequestOptions): Request | null {
  try {
    return new Request(url, options);
  } catch (cause) {
    spider.crawler.engine.reportFailure(new TscrapyError(`Bad start URL: ${toError(cause).message}`, { cause }));
    return null;
  }
}

/** Throws if the spider spells one of these members as Scrapy does, which would leave it unused. */
export function checkSpelling(spider: Spider, members: readonly string[]): void {
  const [found, right] = findSnakeCase(spider, members) ?? [];
  if (found) throw new TscrapyError(`Spider "${spider.name}" has ${found}, which tscrapy spells ${right}.`);
}

/** Whether a response with no callback has nowhere to go. */
export const lacksParse = (spider: SpiderLike): boolean =>
  spider instanceof Spider &&
  spider.parse === Spider.prototype.parse &&
  spider.defaultCallback === Spider.prototype.defaultCallback;

/** A spider is built with no arguments. */
export type SpiderClass<S extends Spider = Spider> = new () => S;
