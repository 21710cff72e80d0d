import { hash } from 'node:crypto';
import type { CacheEntry } from '../../api/http-cache.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

// Helpers for the entries of the HTTP cache, shared by HttpCacheMiddleware and its policies. An entry is a stored
// response, with the time at which it was stored and what is needed to decide which requests it may answer.

/** Headers that describe the stored body. A 304 does not change the body, so it must not change these. */
const BODY_HEADER = /^(?:content-(?:length|encoding|range|type)|transfer-encoding)$/i;

/**
 * Identifies the variant of a response: the values of the request headers that its Vary header names. They are hashed,
 * so that the cache stores no cookie or credential. Without a Vary header the result is empty.
 */
export function variantOf({ headers }: Request, response: Response): string {
  const names = response.headers.members('Vary');
  return names.length === 0 ? '' : hash('sha256', JSON.stringify(names.map((name) => headers.getAll(name))));
}

/**
 * Returns the entry that caches `response` as the answer to `request`. `isPublic` records that the response came from a
 * public address, so that its links are kept away from private addresses when it is replayed.
 */
export const createCacheEntry = (request: Request, response: Response): CacheEntry => ({
  response,
  storedAt: Date.now(),
  variant: variantOf(request, response),
  isPublic: request.meta.publicOnly,
});

/** Returns the stored response, updated with the headers of a 304 response. */
export function withRevalidatedHeaders(stored: Response, notModified: Response): Response {
  const headers = new Headers(stored.headers);
  headers.delete('Age');
  for (const [name, values] of notModified.headers) if (!BODY_HEADER.test(name)) headers.set(name, values);
  return stored.replace({ headers });
}
