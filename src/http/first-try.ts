import type { RequestMeta } from './meta.js';
import type { Request } from './request.js';

/** What earlier tries leave in a request's `meta`. */
const TRACES_OF_TRIES = ['retryTimes', 'retryAfterTimes', 'proxySwitches', 'missingBytes', 'outageTimes'];

/** A copy of `request` that is due now and has all its retries, with `added` in its `meta`. */
export function firstTry(request: Request, added: RequestMeta = {}): Request {
  const copy = request.repeat({ notBefore: 0 });
  for (const key of TRACES_OF_TRIES) delete copy.meta[key];
  Object.assign(copy.meta, added);
  return copy;
}
