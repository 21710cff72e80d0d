export { KnownPagesMiddleware } from './ledger/known-pages.js';
export { LedgerMiddleware, type ReplacedPage } from './ledger/ledger.js';
export type { RecrawlOptions } from './ledger/meta.js';
export { ElasticsearchOutput } from './outputs/elasticsearch.js';
export { EndpointOutput } from './outputs/endpoint.js';
export { SearchIndex } from './outputs/search-index.js';
export { SearchReader, type SearchHit, type SearchOptions } from './search.js';
export type { SitePage } from './spider/page.js';
export { SiteSpider } from './spider/site-spider.js';
