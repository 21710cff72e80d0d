import type { BuiltIns, SpiderMiddleware } from '../../api/components.js';
import { DepthMiddleware } from './depth.js';
import { HttpErrorMiddleware } from './http-error.js';
import { ItemLimitMiddleware } from './item-limit.js';
import { RefererMiddleware } from './referer.js';
import { UrlLengthMiddleware } from './url-length.js';

export const spiderMiddlewares: BuiltIns<SpiderMiddleware> = [
  [ItemLimitMiddleware, -1000],
  [HttpErrorMiddleware, 50],
  [RefererMiddleware, 700],
  [UrlLengthMiddleware, 800],
  [DepthMiddleware, 900],
];
