import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import { isProxyFile, readProxyFile } from '../../http/proxy-list.js';
import { parseProxy } from '../../http/proxy.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

interface Member {
  readonly url: string;
  readonly label: string;
  /** In a row. */
  failures: number;
  restsUntil: number;
}

/** Sends requests with no `meta.proxy` through the proxies of `PROXY_POOL` in turn, and rests one that fails. */
export class ProxyPoolMiddleware implements DownloaderMiddleware {
  private readonly members: readonly Member[];
  private readonly given = new WeakMap<Request, Member>();
  private turn = 0;
  private spareTurn = 0;

  constructor(private readonly crawler: CrawlerContext) {
    this.members = crawler.settings
      .get('PROXY_POOL')
      .flatMap((entry) => (isProxyFile(entry) ? readProxyFile(entry.slice(1), crawler.logger) : entry))
      .map((url) => ({ url, label: parseProxy(url, 'PROXY_POOL').label, failures: 0, restsUntil: 0 }));
    if (this.members.length === 0) throw new NotConfigured();
  }

  processRequest(request: Request): void {
    if (request.meta.proxy !== undefined || !request.address.isWeb) return;
    const member = this.next();
    this.given.set(request, member);
    request.meta.proxy = member.url;
    // Nothing says which of the proxies it is for.
    request.headers.delete('Proxy-Authorization');
  }

  processResponse(request: Request, response: Response): Response {
    const member = this.takeBack(request);
    if (!member || request.meta.fromCache) return response;
    if (this.crawler.settings.get('PROXY_POOL_HTTP_CODES').includes(response.status)) {
      this.rest(member, `status ${response.status}`);
    } else member.failures = 0;
    return response;
  }

  processException(request: Request, error: Error): Request | undefined {
    const member = this.takeBack(request);
    if (!member || !(error instanceof DownloadError)) return undefined;
    const unsent = error.code.startsWith('PROXY_');
    if (unsent || error.transient) this.rest(member, error.code);
    return unsent ? this.handOn(request) : undefined;
  }

  /** When all rest, the site may be at fault, so those that have failed least go on taking turns. */
  private next(): Member {
    const { members } = this;
    for (let tries = 0; tries < members.length; tries++) {
      const member = members[this.turn++ % members.length]!;
      if (!isResting(member)) return member;
    }
    const fewest = Math.min(...members.map(({ failures }) => failures));
    const best = members.filter(({ failures }) => failures === fewest);
    return best[this.spareTurn++ % best.length]!;
  }

  /** So a retry gets another proxy, and no password is stored with it. */
  private takeBack(request: Request): Member | undefined {
    const member = this.given.get(request);
    if (this.given.delete(request)) delete request.meta.proxy;
    return member;
  }

  private rest(member: Member, reason: string): void {
    const { logger, settings, stats } = this.crawler;
    // Requests that were under way together count as one failure.
    if (isResting(member)) return;
    const doubled = settings.get('PROXY_POOL_REST') * 2 ** Math.min(member.failures++, 40);
    const seconds = Math.min(doubled, settings.get('PROXY_POOL_MAX_REST'));
    member.restsUntil = performance.now() + seconds * 1000;
    stats.incValue('proxy_pool/rest_count');
    logger.warn(`The proxy ${member.label} failed (${reason}), and rests for ${seconds} s.`);
  }

  /** The site never saw the request, so trying each other proxy uses up no retry. */
  private handOn(request: Request): Request | undefined {
    const { settings, stats } = this.crawler;
    const proxySwitches = (request.meta.proxySwitches ?? 0) + 1;
    if (proxySwitches >= this.members.length || request.meta.dontRetry || !settings.get('RETRY_ENABLED')) {
      return undefined;
    }
    stats.incValue('proxy_pool/switch_count');
    return request.repeat({ meta: { ...request.meta, proxySwitches } });
  }
}

const isResting = ({ restsUntil }: Member): boolean => restsUntil > performance.now();
