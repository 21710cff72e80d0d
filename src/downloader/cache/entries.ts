import { hash } from 'node:crypto';
import type { CacheEntry } from '../../api/http-cache.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/** These tell of the stored bytes, which a 304 leaves as they are. */
const OF_THE_BODY = /^(?:content-(?:length|encoding|range|type)|transfer-encoding)$/i;

/** A digest, so that no cookie or credential of a request is kept. */
export function variantOf({ headers }: Request, response: Response): string {
  const names = response.headers.members('Vary');
  return names.length === 0 ? '' : hash('sha256', JSON.stringify(names.map((name) => headers.getAll(name))));
}

export const entryOf = (request: Request, response: Response): CacheEntry => ({
  response,
  storedAt: Date.now(),
  variant: variantOf(request, response),
  isPublic: request.meta.publicOnly,
});

/** The stored response with the headers that a 304 brought. */
export function refreshed(stored: Response, notModified: Response): Response {
  const headers = new Headers(stored.headers);
  headers.delete('Age');
  for (const [name, values] of notModified.headers) if (!OF_THE_BODY.test(name)) headers.set(name, values);
  return stored.replace({ headers });
}
