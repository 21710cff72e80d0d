import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { UsageError } from '../../base/errors/errors.js';
import { unescapeToBuffer } from '../../http/encoding/percent.js';
import { basicAuth } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import { hostnameOf, isWithin } from '../../http/url/url.js';

/**
 * Sends HTTP Basic credentials: those in a URL to that URL, those in a start URL to all of its origin, and those of
 * the spider to the host they are bound to.
 */
export class HttpAuthMiddleware implements DownloaderMiddleware {
  private origin: string | undefined;
  private readonly byOrigin = new Map<string, string>();

  constructor(private readonly crawler: CrawlerContext) {
    crawler.signals.connect('requestScheduled', ({ meta, address }) => {
      if (!meta.isStartRequest || meta.redirectUrls) return;
      this.origin ??= address.origin;
      if (address.hasCredentials) this.learn(address.href);
    });
    crawler.signals.connect('spiderOpened', () => {
      this.checkBinding();
      // Another run or worker never sees the start requests.
      for (const url of crawler.spider.startUrls) if (URL.canParse(url) && String(url).includes('@')) this.learn(url);
    });
  }

  processRequest(request: Request): void {
    const { settings, spider } = this.crawler;
    const own = request.address.hasCredentials
      ? authorizationIn(new URL(request.url))
      : this.byOrigin.get(request.address.origin);
    if (own) return request.headers.setDefault('Authorization', own);
    const user = spider.httpUser ?? settings.get('HTTPAUTH_USER');
    const password = spider.httpPass ?? settings.get('HTTPAUTH_PASS');
    if ((user !== null || password !== null) && this.isBoundTo(request)) {
      request.headers.setDefault('Authorization', basicAuth(user ?? '', password ?? ''));
    }
  }

  private learn(href: string): void {
    const url = new URL(href);
    if (url.username + url.password !== '' && !this.byOrigin.has(url.origin)) {
      this.byOrigin.set(url.origin, authorizationIn(url));
    }
  }

  /** Another run or worker never sees the first start request, and that of a RedisSpider could be for any site. */
  private checkBinding(): void {
    const { engine, settings, spider } = this.crawler;
    const given = spider.httpUser ?? spider.httpPass ?? settings.get('HTTPAUTH_USER') ?? settings.get('HTTPAUTH_PASS');
    const named = spider.httpAuthDomain ?? settings.get('HTTPAUTH_DOMAIN') ?? spider.startUrls[0];
    if (given === null || named !== undefined || !(engine.durable || 'redisKey' in spider)) return;
    engine.fail(
      new UsageError(`Spider "${spider.name}" needs httpAuthDomain to say which site its credentials are for.`),
    );
  }

  private isBoundTo({ address }: Request): boolean {
    const { settings, spider } = this.crawler;
    const domain = spider.httpAuthDomain ?? settings.get('HTTPAUTH_DOMAIN');
    if (domain !== null) return isWithin(address.hostname, hostnameOf(domain));
    const [start] = spider.startUrls;
    return address.origin === (start !== undefined && URL.canParse(start) ? new URL(start).origin : this.origin);
  }
}

function authorizationIn({ username, password }: URL): string {
  return basicAuth(unescapeToBuffer(username), unescapeToBuffer(password));
}
