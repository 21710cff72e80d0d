import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { UsageError } from '../../base/errors/errors.js';
import { unescapeToBuffer } from '../../http/encoding/percent.js';
import { basicAuth } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import { hostnameOf, isInDomain } from '../../http/url/url.js';

/**
 * Sends HTTP Basic credentials. Credentials in a URL are sent to that URL, and those in a start URL to every URL of its
 * origin. The spider's `httpUser` and `httpPass` are sent only to `httpAuthDomain`, or else to the origin of the first
 * start URL. `DigestAuthMiddleware` turns them into an answer for a site that asks for Digest.
 */
export class HttpAuthMiddleware implements DownloaderMiddleware {
  /** The origin of the first start request, for a spider that has no `startUrls`. */
  private firstStartOrigin: string | undefined;
  /** The Authorization headers that come from the credentials in start URLs. */
  private readonly authorizationByOrigin = new Map<string, string>();

  constructor(private readonly crawler: CrawlerContext) {
    crawler.signals.connect('requestScheduled', ({ meta, address }) => {
      // The redirect of a start request is still marked as one, but the site has chosen its URL.
      if (!meta.isStartRequest || meta.redirectUrls) return;
      this.firstStartOrigin ??= address.origin;
      if (address.hasCredentials) this.rememberUrlCredentials(address.href);
    });
    crawler.signals.connect('spiderOpened', () => {
      this.checkCredentialsHaveDomain();
      // A resumed run or another worker never sees the start requests being scheduled, so it reads `startUrls`.
      for (const url of crawler.spider.startUrls) {
        if (URL.canParse(url) && String(url).includes('@')) this.rememberUrlCredentials(url);
      }
    });
  }

  processRequest(request: Request): void {
    const { settings, spider } = this.crawler;
    const urlAuthorization = request.address.hasCredentials
      ? authorizationIn(new URL(request.url))
      : this.authorizationByOrigin.get(request.address.origin);
    if (urlAuthorization) {
      request.headers.setDefault('Authorization', urlAuthorization);
      return;
    }
    const user = spider.httpUser ?? settings.get('HTTPAUTH_USER');
    const password = spider.httpPass ?? settings.get('HTTPAUTH_PASS');
    if ((user !== null || password !== null) && this.mayReceiveCredentials(request)) {
      request.headers.setDefault('Authorization', basicAuth(user ?? '', password ?? ''));
    }
  }

  private rememberUrlCredentials(href: string): void {
    const url = new URL(href);
    if (url.username + url.password !== '' && !this.authorizationByOrigin.has(url.origin)) {
      this.authorizationByOrigin.set(url.origin, authorizationIn(url));
    }
  }

  /**
   * Fails the crawl if it is uncertain which site the spider's credentials are for. With no `httpAuthDomain` and no
   * `startUrls`, they go to the origin of the first start request, which is unreliable in two cases. In a crawl that is
   * kept in a job directory or Redis (`engine.durable`), a resumed run or another worker never sees that request. If
   * start URLs arrive from outside, the first could be for any site.
   */
  private checkCredentialsHaveDomain(): void {
    const { engine, settings, spider } = this.crawler;
    const credential =
      spider.httpUser ?? spider.httpPass ?? settings.get('HTTPAUTH_USER') ?? settings.get('HTTPAUTH_PASS');
    const site = spider.httpAuthDomain ?? settings.get('HTTPAUTH_DOMAIN') ?? spider.startUrls[0];
    const canUseFirstRequest = !engine.durable && !spider.hasExternalStartUrls;
    if (credential === null || site !== undefined || canUseFirstRequest) return;
    engine.fail(
      new UsageError(`Spider "${spider.name}" needs httpAuthDomain to say which site its credentials are for.`),
    );
  }

  private mayReceiveCredentials({ address }: Request): boolean {
    const { settings, spider } = this.crawler;
    const domain = spider.httpAuthDomain ?? settings.get('HTTPAUTH_DOMAIN');
    if (domain !== null) return isInDomain(address.hostname, hostnameOf(domain));
    const [startUrl] = spider.startUrls;
    const hasStartUrl = startUrl !== undefined && URL.canParse(startUrl);
    return address.origin === (hasStartUrl ? new URL(startUrl).origin : this.firstStartOrigin);
  }
}

function authorizationIn({ username, password }: URL): string {
  return basicAuth(unescapeToBuffer(username), unescapeToBuffer(password));
}
