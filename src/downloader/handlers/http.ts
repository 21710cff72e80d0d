import type { DownloadHandler } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { Dialer } from '../clients/dialer.js';
import { checkImpitSettings } from '../clients/impit/check-settings.js';
import { NodeTransport } from '../clients/node-transport.js';
import type { Transport } from '../clients/transport.js';
import { Exchange } from './exchange.js';

/**
 * The download handler for `http:` and `https:` URLs: the last step after the downloader middlewares. Each download is
 * an `Exchange`, which applies the limits on time and size and builds the response. All of them share the `Transport`
 * that `HTTP_CLIENT` selects, with its kept-alive connections.
 */
export class HttpHandler implements DownloadHandler {
  private readonly dialer: Dialer;
  private loadingTransport: Promise<Transport> | undefined;
  private transport: Transport | undefined;

  constructor(private readonly crawler: CrawlerContext) {
    if (crawler.settings.get('HTTP_CLIENT') === 'impit') checkImpitSettings(crawler.settings);
    this.dialer = new Dialer(crawler);
  }

  /**
   * Loads the HTTP client. If it loaded with the first download, the first requests would be sent later than their
   * hosts' delays had scheduled them.
   */
  async open(): Promise<void> {
    this.loadingTransport ??= this.#loadTransport();
    this.transport = await this.loadingTransport;
  }

  async download(request: Request, signal: AbortSignal): Promise<Response> {
    // With `--workers`, the parent process (the supervisor) seldom downloads, so it does not open its handlers in
    // advance.
    if (!this.transport) await this.open();
    signal.throwIfAborted();
    return new Exchange(this.crawler, this.transport!, this.dialer.guard, request).run(signal);
  }

  close(): void {
    this.transport?.close();
  }

  async #loadTransport(): Promise<Transport> {
    const { crawler, dialer } = this;
    const nodeTransport = await NodeTransport.create(crawler.settings, dialer);
    if (crawler.settings.get('HTTP_CLIENT') !== 'impit') return nodeTransport;
    const { ImpitTransport } = await import('../clients/impit/impit-transport.js');
    return ImpitTransport.create(crawler, dialer, nodeTransport);
  }
}
