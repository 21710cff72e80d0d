import type { BuiltIns, DownloaderMiddleware, ItemPipeline, SpiderMiddleware } from '../core/components.js';

export const siteComponents: {
  extensions: BuiltIns<object>;
  downloaderMiddlewares: BuiltIns<DownloaderMiddleware>;
  spiderMiddlewares: BuiltIns<SpiderMiddleware>;
  pipelines: BuiltIns<ItemPipeline>;
} = { extensions: [], downloaderMiddlewares: [], spiderMiddlewares: [], pipelines: [] };
