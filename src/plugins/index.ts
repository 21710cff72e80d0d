// The public exports of the ledger, search, exporter and site-spider plug-ins.
export { KnownPagesMiddleware } from './ledger/known-pages.js';
export { LedgerMiddleware, type ReplacedPage } from './ledger/ledger.js';
export type { RecrawlOptions } from './ledger/meta.js';
export { ElasticsearchOutput } from './exporters/elasticsearch.js';
export { EndpointOutput } from './exporters/endpoint.js';
export { SearchIndex } from './search/search-index.js';
export { SearchReader, type SearchHit, type SearchOptions } from './search/search-reader.js';
export { OwnSiteMiddleware } from './site-spider/own-site.js';
export type { SitePage } from './site-spider/page.js';
export { SiteSpider } from './site-spider/site-spider.js';
