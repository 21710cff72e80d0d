import type Semantics from 'http-cache-semantics';
import type { CrawlerContext } from '../../api/context.js';
import type { CacheEntry, CachePolicy } from '../../api/http-cache.js';
import type { Headers } from '../../http/headers/headers.js';
import { parseHttpDate } from '../../http/headers/http-date.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { variantOf } from './entries.js';

/** Each conditional request header, with the response header whose value it sends back. */
const VALIDATORS = Object.entries({ 'If-None-Match': 'ETag', 'If-Modified-Since': 'Last-Modified' });
const DATE_HEADERS = ['date', 'expires', 'last-modified'];
const GET_OR_HEAD = /^(?:GET|HEAD)$/;

/**
 * The HTTP cache policy that caches as a browser does. It obeys Cache-Control, Expires and Vary, and revalidates a
 * stale response with a conditional request.
 *
 * HttpCacheMiddleware asks `shouldStore` of each new response, and `isFresh` of each entry (a stored response) that it
 * finds. For a stale entry, `validators` returns the conditional headers to send, and `servesStale` says whether the
 * entry may stand in if the site then fails.
 */
export class Rfc9111Policy implements CachePolicy {
  /** The class of the http-cache-semantics package, which `open` loads. */
  private Semantics!: typeof Semantics;
  private readonly ignoredDirectives: readonly string[];

  constructor(private readonly crawler: CrawlerContext) {
    this.ignoredDirectives = crawler.settings
      .get('HTTPCACHE_IGNORE_RESPONSE_CACHE_CONTROLS')
      .map((name) => name.toLowerCase());
  }

  async open(): Promise<void> {
    this.Semantics = (await import('http-cache-semantics')).default;
  }

  shouldStore(request: Request, response: Response): boolean {
    if (request.headers.members('Cache-Control').includes('no-store')) return false;
    return (
      this.crawler.settings.get('HTTPCACHE_ALWAYS_STORE') || this.semanticsOf(request, response, Date.now()).storable()
    );
  }

  isFresh(request: Request, entry: CacheEntry): boolean {
    if (!matchesVariant(request, entry)) return false;
    const semantics = this.semanticsOf(request, entry.response, entry.storedAt);
    // The response's must-revalidate overrides the request's max-stale.
    if (semantics.stale() && this.forbidsStale(entry)) return false;
    return semantics.satisfiesWithoutRevalidation(toLibraryRequest(request));
  }

  validators(request: Request, entry: CacheEntry): Record<string, string> {
    // A request that has its own conditional headers expects to see the 304 itself.
    const isConditional = VALIDATORS.some(([condition]) => request.headers.has(condition));
    if (isConditional || !matchesVariant(request, entry) || !GET_OR_HEAD.test(request.method)) return {};
    return Object.fromEntries(
      VALIDATORS.flatMap(([condition, name]) => entry.response.headers.getAll(name).map((value) => [condition, value])),
    );
  }

  servesStale(request: Request, entry: CacheEntry): boolean {
    const demandsFreshResponse = request.headers.members('Cache-Control').includes('no-cache');
    if (demandsFreshResponse || !GET_OR_HEAD.test(request.method)) return false;
    return matchesVariant(request, entry) && !this.forbidsStale(entry);
  }

  private forbidsStale({ response }: CacheEntry): boolean {
    return this.cacheDirectivesOf(response).some(
      (directive) => directive === 'must-revalidate' || directive === 'no-cache',
    );
  }

  private cacheDirectivesOf({ headers }: Response): string[] {
    return headers.members('Cache-Control').filter((member) => !this.ignoredDirectives.includes(member.split('=')[0]!));
  }

  /** Returns the library's view of a response that was received at the time `storedAt`. */
  private semanticsOf(request: Request, response: Response, storedAt: number): Semantics {
    // The library treats must-revalidate like no-cache, although it applies only to stale responses.
    const directives = this.cacheDirectivesOf(response).filter((directive) => directive !== 'must-revalidate');
    // The library is not shown Vary, because the original request's headers are not stored. `matchesVariant` checks it.
    const headers = { ...toLibraryHeaders(response.headers, directives), ...toLibraryDates(response), vary: undefined };
    // `shared: false` selects the rules of a browser's private cache, and not those of a proxy.
    const receivedNow = new this.Semantics(
      toLibraryRequest(request),
      { status: response.status, headers },
      { shared: false },
    );
    // `t` is the time of the response in the library's serialized form, which is the only way to set it.
    return this.Semantics.fromObject({ ...receivedNow.toObject(), t: storedAt });
  }
}

/** Whether the request has the same values as the cached request for the headers that Vary names. */
const matchesVariant = (request: Request, { response, variant }: CacheEntry): boolean =>
  !response.headers.members('Vary').includes('*') && variant === variantOf(request, response);

const toLibraryRequest = ({ method, headers }: Request): Semantics.HttpRequest => ({
  method,
  headers: toLibraryHeaders(headers, headers.members('Cache-Control')),
});

/** Converts headers for the library, which reads names and directives only in lower case. */
function toLibraryHeaders(headers: Headers, directives: readonly string[]): Semantics.Headers {
  const fields = [...headers].map(([name, values]) => [name.toLowerCase(), values.join(', ')] as const);
  return {
    ...Object.fromEntries(fields),
    'cache-control': headers.has('Cache-Control') ? directives.join() : undefined,
  };
}

/** Rewrites a response's dates in the one form that the library reads as GMT in every time zone. */
function toLibraryDates({ headers }: Response): Semantics.Headers {
  const dates: Semantics.Headers = {};
  for (const name of DATE_HEADERS.filter((name) => headers.has(name))) {
    // A value that is no date becomes "Invalid Date", which for Expires means that the response has expired.
    dates[name] = new Date(parseHttpDate(headers.get(name)) ?? NaN).toUTCString();
  }
  return dates;
}
