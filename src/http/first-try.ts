import type { RequestMeta } from './meta.js';
import type { Request } from './request.js';

/**
 * The keys that earlier attempts leave in a request's `meta`: the counts of retries, of waits for Retry-After, of
 * changes of proxy or session and of waits for a host that was down, the shortfalls of truncated bodies, and the
 * authentication challenge to answer.
 */
const ATTEMPT_META_KEYS = [
  'retryTimes',
  'retryAfterTimes',
  'proxySwitches',
  'sessionRotations',
  'missingBytes',
  'outageTimes',
  'authRetry',
];

/**
 * Returns a copy of `request` as if it had never been attempted: it can be sent at once, and has all its retries. The
 * copy bypasses the duplicate filter, and `extraMeta` is added to its `meta`.
 */
export function asFirstAttempt(request: Request, extraMeta: RequestMeta = {}): Request {
  const copy = request.repeat({ notBefore: 0 });
  for (const key of ATTEMPT_META_KEYS) delete copy.meta[key];
  Object.assign(copy.meta, extraMeta);
  return copy;
}
