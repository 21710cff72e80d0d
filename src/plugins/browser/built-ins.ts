import type { BuiltIns, DownloaderMiddleware } from '../../api/components.js';
import { RenderMiddleware } from './render-middleware.js';

/**
 * The browser's built-in downloader middleware, with its order number. At 530, a response reaches it after retries,
 * redirects and decompression, and before the user's middlewares that have no number, which get 500.
 */
export const browserMiddlewares: BuiltIns<DownloaderMiddleware> = [[RenderMiddleware, 530]];
