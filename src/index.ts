/// <reference types="node" preserve="true" />

// The public API of the package. docs/api.md lists the signatures of all that is exported here.

export { crawl, type CallbackCrawlOptions, type Starts } from './crawler/crawl.js';
export { Crawler, type CrawlerOptions, type CrawlResult } from './crawler/crawler.js';

export { CrawlSpider } from './spiders/crawl-spider.js';
export { CSVFeedSpider } from './spiders/csv-feed-spider.js';
export { IGNORED_EXTENSIONS } from './spiders/ignored-extensions.js';
export { LinkExtractor, type LinkExtractorOptions } from './spiders/link-extractor.js';
export { Rule, type RuleOptions } from './spiders/rule.js';
export type { SitemapEntry } from './spiders/sitemap.js';
export { SitemapSpider } from './spiders/sitemap-spider.js';
export { Spider, type SpiderClass } from './spiders/spider.js';
export { XMLFeedSpider } from './spiders/xml-feed-spider.js';

export * from './plugins/browser/index.js';
export * from './plugins/index.js';
export * from './downloader/index.js';
export * from './plugins/extensions/index.js';
export * from './items/index.js';
export * from './scraper/rules/index.js';
export { InvalidItem } from './scraper/defined-items.js';

export { canonicalizeUrl } from './http/url/canonical-url.js';
export type { Cookie, CookieInput } from './http/cookies/cookie.js';
export type { CookieJar, CookieJars } from './http/cookies/cookie-jars.js';
export { fingerprint } from './http/fingerprint.js';
export { FormRequest, type FormRequestOptions, type FromResponseOptions } from './http/forms/form-request.js';
export { Headers } from './http/headers/headers.js';
export { JsonRequest } from './http/json-request.js';
export type { Link } from './http/link.js';
export type { RequestMeta } from './http/meta.js';
export { Request, type Callback, type Errback, type RequestOptions } from './http/request.js';
export { Response, type ResponseOptions } from './http/response.js';
export type { JsonLdOptions } from './selectors/extract/json-ld.js';
export { JsonSelector, JsonSelectorList } from './selectors/json/json-selector.js';
export { Selector, SelectorList, type SelectorOptions } from './selectors/selector.js';

export type { FeedExporter, StoredFile, StoreOptions } from './api/components.js';
export * from './pipelines/index.js';
export type { FeedOptions } from './api/settings/feed-settings.js';
export type { SettingValues } from './api/settings/registry.js';
export { defineSettings, type Settings, type SettingsInput } from './api/settings/settings.js';

export { ContractFail, type Contract } from './testing/contracts/contract.js';
export type { CallbackOutput } from './scraper/collect-output.js';
export { ValidationError } from './base/schema.js';
export type { MonitorOptions } from './api/settings/monitoring-settings.js';

export type { Component, DownloaderMiddleware, FeedStorage, ItemPipeline, SpiderMiddleware } from './api/components.js';
export type { Item } from './items/item.js';
export type { CrawlerContext, DownloadOptions, EngineControl, EngineStatus, Logger, Settle } from './api/context.js';
export type { HostControl } from './api/scheduler/host-limiter.js';
export {
  CloseSpider,
  DontCloseSpider,
  DropItem,
  NotConfigured,
  TscrapyError,
  UsageError,
} from './base/errors/errors.js';
export { BlockedError, DownloadError, HttpError, IgnoreRequest } from './http/errors.js';
export { SelectorError } from './selectors/query/errors.js';
export type { DeadLetterCounts, FailedWork, Failure, FailureGroup } from './api/failures.js';
export type { HealthChange, HealthUpdate, HostHealth, Outage, OutageSummary } from './api/scheduler/host-health.js';
export type { Quota } from './api/quota.js';
export type { Opening, Scheduler } from './api/scheduler/scheduler.js';
export type { PageClaim, PageClaimResult } from './api/scheduler/page-limit.js';
export type { DupeFilter, RequestFingerprinter } from './api/scheduler/dupe-filter.js';
export type { FeedCheckpoint } from './api/scheduler/item-outbox.js';
export type { Permit } from './api/scheduler/host-limiter.js';
export type { Effect, Lease, LeaseBatch, Output, Receipt, SeedLease } from './api/scheduler/request-queue.js';
export type { SessionChange, SessionRecord, SessionUpdate } from './api/scheduler/session-store.js';
export type { Session } from './api/session.js';
export type { SignalMap, Signals } from './api/signals.js';
export type { SpiderLike } from './api/spider.js';
export type { Stats, StatsCollector, StatsValues } from './api/stats.js';
export { version } from './base/version.js';

export { MemoryScheduler } from './scheduler/memory/memory-scheduler.js';
export { DepthMiddleware } from './scraper/middlewares/depth.js';
export { FormOriginMiddleware } from './scraper/middlewares/form-origin.js';
export { HttpErrorMiddleware } from './scraper/middlewares/http-error.js';
export { InitiatorMiddleware } from './scraper/middlewares/initiator.js';
export { ItemLimitMiddleware } from './scraper/middlewares/item-limit.js';
export { RefererMiddleware } from './scraper/middlewares/referer.js';
export { SessionPinMiddleware } from './scraper/middlewares/session-pin.js';
export { UrlLengthMiddleware } from './scraper/middlewares/url-length.js';
export { DummyStatsCollector, MemoryStatsCollector } from './stats/memory-collector.js';
