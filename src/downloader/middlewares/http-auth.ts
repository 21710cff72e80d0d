import type { DownloaderMiddleware } from '../../core/components.js';
import type { CrawlerContext } from '../../core/context.js';
import { UsageError } from '../../core/errors.js';
import { basicAuth } from '../../http/headers.js';
import { unescapeBytes } from '../../http/percent.js';
import type { Request } from '../../http/request.js';
import { hostnameOf, isWithin } from '../../http/url.js';

/** Sends HTTP Basic credentials: those in a URL to that URL, and those of the spider to the host they are bound to. */
export class HttpAuthMiddleware implements DownloaderMiddleware {
  private origin: string | undefined;

  constructor(private readonly crawler: CrawlerContext) {
    crawler.signals.connect('requestScheduled', ({ meta, address }) => {
      if (meta.isStartRequest) this.origin ??= address.origin;
    });
    crawler.signals.connect('spiderOpened', () => this.checkBinding());
  }

  processRequest(request: Request): void {
    const { settings, spider } = this.crawler;
    if (request.address.hasCredentials) {
      const { username, password } = new URL(request.url);
      const bytes = (text: string): Buffer => Buffer.from(unescapeBytes(text), 'latin1');
      return request.headers.setDefault('Authorization', basicAuth(bytes(username), bytes(password)));
    }
    const user = spider.httpUser ?? settings.get('HTTPAUTH_USER');
    const password = spider.httpPass ?? settings.get('HTTPAUTH_PASS');
    if ((user !== null || password !== null) && this.isBoundTo(request)) {
      request.headers.setDefault('Authorization', basicAuth(user ?? '', password ?? ''));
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
