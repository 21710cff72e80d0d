import type { Awaitable } from '../base/async/awaitable.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';

/** A response in the HTTP cache, as it came from the network. */
export interface CacheEntry {
  readonly response: Response;
  /** When it came or was last validated, in milliseconds since 1970. */
  readonly storedAt: number;
  /** A digest of the request headers that its Vary names. */
  readonly variant: string;
  /** It came from a public address, so what follows from it may not lead to a private one. */
  readonly isPublic?: boolean;
}

/** Where the HTTP cache keeps its entries. */
export interface CacheStorage {
  open?(): Awaitable<void>;
  retrieve(request: Request): Awaitable<CacheEntry | undefined>;
  store(request: Request, entry: CacheEntry): Awaitable<void>;
  close?(): Awaitable<void>;
}

/** Decides what the HTTP cache keeps, and when that may answer a request. */
export interface CachePolicy {
  open?(): Awaitable<void>;
  shouldStore(request: Request, response: Response): boolean;
  /** Whether the entry answers the request without a download. */
  isFresh(request: Request, entry: CacheEntry): boolean;
  /** The headers that ask the site whether an entry that is not fresh still holds. */
  validators?(request: Request, entry: CacheEntry): Readonly<Record<string, string>>;
  /** Whether an entry that is not fresh may answer when the site gives nothing, or a 5xx. */
  servesStale?(request: Request, entry: CacheEntry): boolean;
}
