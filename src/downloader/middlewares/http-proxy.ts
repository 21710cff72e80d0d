import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { ProxyEnvironment } from '../proxies/environment.js';

/** Gives a request with no `meta.proxy` the proxy that the environment names for its URL. */
export class HttpProxyMiddleware implements DownloaderMiddleware {
  private readonly environment: ProxyEnvironment;
  private readonly given = new WeakSet<Request>();

  constructor({ settings }: CrawlerContext) {
    if (!settings.get('HTTPPROXY_ENABLED')) throw new NotConfigured();
    this.environment = new ProxyEnvironment(process.env);
    if (this.environment.isEmpty) throw new NotConfigured();
  }

  processRequest(request: Request): void {
    if (request.meta.proxy !== undefined || !request.address.isWeb) return;
    request.meta.proxy = this.environment.proxyFor(new URL(request.url));
    this.given.add(request);
  }

  processResponse(request: Request, response: Response): Response {
    this.takeBack(request);
    return response;
  }

  processException(request: Request): void {
    this.takeBack(request);
  }

  /** So a redirect gets the proxy for its own URL, and no password is stored with it. */
  private takeBack(request: Request): void {
    if (this.given.delete(request)) delete request.meta.proxy;
  }
}
