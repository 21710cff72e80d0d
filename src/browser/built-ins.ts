import type { BuiltIns, DownloaderMiddleware } from '../core/components.js';

export const browserMiddlewares: BuiltIns<DownloaderMiddleware> = [];
