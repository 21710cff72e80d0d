import type { BuiltIns, SpiderMiddleware } from '../../api/components.js';
import { DepthMiddleware } from './depth.js';
import { FormOriginMiddleware } from './form-origin.js';
import { HttpErrorMiddleware } from './http-error.js';
import { InitiatorMiddleware } from './initiator.js';
import { ItemLimitMiddleware } from './item-limit.js';
import { RefererMiddleware } from './referer.js';
import { SessionPinMiddleware } from './session-pin.js';
import { UrlLengthMiddleware } from './url-length.js';

/**
 * The built-in spider middlewares, with their order numbers. A lower number is nearer to the engine, and so sees a
 * response earlier and the spider's output later.
 */
export const spiderMiddlewares: BuiltIns<SpiderMiddleware> = [
  // It must be the last to see an item, so that it counts none that another middleware drops.
  [ItemLimitMiddleware, -1000],
  [HttpErrorMiddleware, 50],
  [InitiatorMiddleware, 690],
  [RefererMiddleware, 700],
  [FormOriginMiddleware, 750],
  [SessionPinMiddleware, 760],
  [UrlLengthMiddleware, 800],
  [DepthMiddleware, 900],
];
