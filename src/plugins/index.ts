// The public exports of four plug-ins: the ledger (the record of known pages for recrawls), the search index, the
// exporters (`…Output`, which send items to a server and are unrelated to feeds) and the site spider. The plug-ins in
// `redis`, `browser` and `extensions` each have an index of their own.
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
