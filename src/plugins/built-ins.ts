import type { BuiltIns, DownloaderMiddleware, SpiderMiddleware } from '../api/components.js';
import { ElasticsearchOutput } from './exporters/elasticsearch.js';
import { EndpointOutput } from './exporters/endpoint.js';
import { KnownPagesMiddleware } from './ledger/known-pages.js';
import { LedgerMiddleware } from './ledger/ledger.js';
import { SearchIndex } from './search/search-index.js';
import { OwnSiteMiddleware } from './site-spider/own-site.js';

/**
 * The built-in components of four plug-ins, with their order numbers: the ledger (the record of known pages for
 * recrawls), the search index, the exporters and the site spider. Each is off until its setting or its spider is used.
 * The three extensions store or send items. They are not pipelines, since they must receive only the items that have
 * passed all pipelines.
 */
export const siteComponents: {
  extensions: BuiltIns<object>;
  downloaderMiddlewares: BuiltIns<DownloaderMiddleware>;
  spiderMiddlewares: BuiltIns<SpiderMiddleware>;
} = {
  extensions: [
    [SearchIndex, 500],
    [EndpointOutput, 500],
    [ElasticsearchOutput, 500],
  ],
  // With a low number, the ledger sees a request as the spider made it, and the response only when all retries are
  // over.
  downloaderMiddlewares: [
    [OwnSiteMiddleware, 30],
    [LedgerMiddleware, 40],
  ],
  spiderMiddlewares: [[KnownPagesMiddleware, 950]],
};
