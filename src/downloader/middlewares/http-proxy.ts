import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { ProxyEnvironment } from '../proxies/environment.js';

/** Sets `meta.proxy`, on requests that have none, from the variables `http_proxy`, `https_proxy` and `all_proxy`. */
export class HttpProxyMiddleware implements DownloaderMiddleware {
  private readonly environment: ProxyEnvironment;
  private readonly requestsWithAssignedProxy = new WeakSet<Request>();

  constructor({ settings }: CrawlerContext) {
    if (!settings.get('HTTPPROXY_ENABLED')) throw new NotConfigured();
    this.environment = new ProxyEnvironment(process.env);
    if (this.environment.isEmpty) throw new NotConfigured();
  }

  processRequest(request: Request): void {
    if (request.meta.proxy !== undefined || !request.address.isWeb) return;
    request.meta.proxy = this.environment.proxyFor(new URL(request.url));
    this.requestsWithAssignedProxy.add(request);
  }

  processResponse(request: Request, response: Response): Response {
    this.unassignProxy(request);
    return response;
  }

  processException(request: Request): void {
    this.unassignProxy(request);
  }

  /**
   * Removes the proxy again, so that a redirect gets the proxy for its own URL and the proxy's password is never stored
   * with a queued request.
   */
  private unassignProxy(request: Request): void {
    const wasAssigned = this.requestsWithAssignedProxy.delete(request);
    if (wasAssigned) delete request.meta.proxy;
  }
}
