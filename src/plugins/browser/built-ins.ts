import type { BuiltIns, DownloaderMiddleware } from '../../api/components.js';
import { RenderMiddleware } from './render-middleware.js';

/** A response comes here after retries, redirects and decoding, and before the middlewares that have no number. */
export const browserMiddlewares: BuiltIns<DownloaderMiddleware> = [[RenderMiddleware, 530]];
