import type { BuiltIns, DownloaderMiddleware, SpiderMiddleware } from '../api/components.js';
import { ElasticsearchOutput } from './exporters/elasticsearch.js';
import { EndpointOutput } from './exporters/endpoint.js';
import { KnownPagesMiddleware } from './ledger/known-pages.js';
import { LedgerMiddleware } from './ledger/ledger.js';
import { SearchIndex } from './search/search-index.js';
import { OwnSiteMiddleware } from './site-spider/own-site.js';

/** Each is off until its setting is given. The outputs are no pipelines, since they want only what all of those pass. */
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
  // The ledger is early to see a request, as its spider made it, and last to see the response, when all retries are over.
  downloaderMiddlewares: [
    [OwnSiteMiddleware, 30],
    [LedgerMiddleware, 40],
  ],
  spiderMiddlewares: [[KnownPagesMiddleware, 950]],
};
