import type { Awaitable } from '../base/async/awaitable.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';

/** A response in the HTTP cache, as it came from the network. */
export interface CacheEntry {
  readonly response: Response;
  /** When the response arrived or was last revalidated, in milliseconds since 1970. */
  readonly storedAt: number;
  /** A digest of the request headers that the response's Vary header names. */
  readonly variant: string;
  /** The response came from a public IP address, so the requests that follow from it may not go to private ones. */
  readonly isPublic?: boolean;
}

/** Where the HTTP cache keeps its entries. */
export interface CacheStorage {
  open?(): Awaitable<void>;
  retrieve(request: Request): Awaitable<CacheEntry | undefined>;
  store(request: Request, entry: CacheEntry): Awaitable<void>;
  close?(): Awaitable<void>;
}

/** Decides what the HTTP cache keeps, and when a cached response may answer a request. */
export interface CachePolicy {
  open?(): Awaitable<void>;
  shouldStore(request: Request, response: Response): boolean;
  /** Whether the entry answers the request without a download. */
  isFresh(request: Request, entry: CacheEntry): boolean;
  /** Returns the conditional headers, such as If-None-Match, that ask the site whether a stale entry is still valid. */
  validators?(request: Request, entry: CacheEntry): Readonly<Record<string, string>>;
  /** Whether a stale entry may answer the request when the download fails or the site sends a 5xx. */
  servesStale?(request: Request, entry: CacheEntry): boolean;
}
