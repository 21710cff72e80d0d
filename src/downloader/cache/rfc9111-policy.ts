import type Semantics from 'http-cache-semantics';
import type { CrawlerContext } from '../../api/context.js';
import type { CacheEntry, CachePolicy } from '../../api/http-cache.js';
import type { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { variantOf } from './entries.js';

const VALIDATORS = Object.entries({ 'If-None-Match': 'ETag', 'If-Modified-Since': 'Last-Modified' });

/** Caches as a browser does: by Cache-Control, Expires and Vary, asking the site about what has gone stale. */
export class Rfc9111Policy implements CachePolicy {
  private Semantics!: typeof Semantics;
  private readonly ignored: readonly string[];

  constructor(private readonly crawler: CrawlerContext) {
    this.ignored = crawler.settings.get('HTTPCACHE_IGNORE_RESPONSE_CACHE_CONTROLS').map((name) => name.toLowerCase());
  }

  async open(): Promise<void> {
    this.Semantics = (await import('http-cache-semantics')).default;
  }

  shouldStore(request: Request, response: Response): boolean {
    if (request.headers.members('Cache-Control').includes('no-store')) return false;
    return this.crawler.settings.get('HTTPCACHE_ALWAYS_STORE') || this.judge(request, response, Date.now()).storable();
  }

  isFresh(request: Request, entry: CacheEntry): boolean {
    if (!matches(request, entry)) return false;
    const judged = this.judge(request, entry.response, entry.storedAt);
    // A request's max-stale does not outweigh this.
    if (judged.stale() && this.forbidsStale(entry)) return false;
    return judged.satisfiesWithoutRevalidation(asked(request));
  }

  validators(request: Request, entry: CacheEntry): Record<string, string> {
    // A request with conditions of its own wants to see the 304.
    const isConditional = VALIDATORS.some(([condition]) => request.headers.has(condition));
    if (isConditional || !matches(request, entry) || !/^(?:GET|HEAD)$/.test(request.method)) return {};
    return Object.fromEntries(
      VALIDATORS.flatMap(([condition, name]) => entry.response.headers.getAll(name).map((value) => [condition, value])),
    );
  }

  servesStale(request: Request, entry: CacheEntry): boolean {
    const insists = request.headers.members('Cache-Control').includes('no-cache');
    return !insists && /^(?:GET|HEAD)$/.test(request.method) && matches(request, entry) && !this.forbidsStale(entry);
  }

  private forbidsStale({ response }: CacheEntry): boolean {
    return this.directives(response).some((directive) => directive === 'must-revalidate' || directive === 'no-cache');
  }

  private directives({ headers }: Response): string[] {
    return headers.members('Cache-Control').filter((member) => !this.ignored.includes(member.split('=')[0]!));
  }

  private judge(request: Request, response: Response, storedAt: number): Semantics {
    // The library takes must-revalidate for no-cache, though it only concerns what is stale.
    const directives = this.directives(response).filter((directive) => directive !== 'must-revalidate');
    const headers = { ...flat(response.headers, directives), vary: undefined };
    const now = new this.Semantics(asked(request), { status: response.status, headers }, { shared: false });
    return this.Semantics.fromObject({ ...now.toObject(), t: storedAt });
  }
}

const matches = (request: Request, { response, variant }: CacheEntry): boolean =>
  !response.headers.members('Vary').includes('*') && variant === variantOf(request, response);

const asked = ({ method, headers }: Request): Semantics.HttpRequest => ({
  method,
  headers: flat(headers, headers.members('Cache-Control')),
});

/** The library reads names and directives in lower case only. */
function flat(headers: Headers, directives: readonly string[]): Semantics.Headers {
  const fields = [...headers].map(([name, values]) => [name.toLowerCase(), values.join(', ')] as const);
  return {
    ...Object.fromEntries(fields),
    'cache-control': headers.has('Cache-Control') ? directives.join() : undefined,
  };
}
