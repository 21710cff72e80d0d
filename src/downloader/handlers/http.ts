import type { DownloadHandler } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { Dialer } from '../clients/dialer.js';
import { checkImpitSettings } from '../clients/impit/check-settings.js';
import { NodeTransport } from '../clients/node-transport.js';
import type { Transport } from '../clients/transport.js';
import { Exchange } from './exchange.js';

/** What opens and keeps the connections of an `HttpHandler`. */
interface Connections {
  readonly dialer: Dialer;
  loadingTransport?: Promise<Transport>;
  transport?: Transport;
}

/**
 * The download handler for `http:` and `https:` URLs: the last step after the downloader middlewares. Each download is
 * an `Exchange`, which applies the limits on time and size and builds the response. All of them share the `Transport`
 * that `HTTP_CLIENT` selects, with its kept-alive connections.
 */
export class HttpHandler implements DownloadHandler {
  // Users extend this class and wrap it in a Proxy. A further field could clash with a subclass's, and a `#` field
  // cannot be read through a Proxy.
  private readonly connections: Connections;

  constructor(private readonly crawler: CrawlerContext) {
    if (crawler.settings.get('HTTP_CLIENT') === 'impit') checkImpitSettings(crawler.settings);
    this.connections = { dialer: new Dialer(crawler) };
  }

  /**
   * Loads the HTTP client. If it loaded with the first download, the first requests would be sent later than their
   * hosts' delays had scheduled them.
   */
  async open(): Promise<void> {
    const { crawler, connections } = this;
    connections.loadingTransport ??= loadTransport(crawler, connections.dialer);
    connections.transport = await connections.loadingTransport;
  }

  async download(request: Request, signal: AbortSignal): Promise<Response> {
    const { crawler, connections } = this;
    // With `--workers`, the parent process (the supervisor) seldom downloads, so it does not open its handlers in
    // advance.
    if (!connections.transport) await this.open();
    signal.throwIfAborted();
    return new Exchange(crawler, connections.transport!, connections.dialer.guard, request).run(signal);
  }

  close(): void {
    this.connections.transport?.close();
  }
}

async function loadTransport(crawler: CrawlerContext, dialer: Dialer): Promise<Transport> {
  const nodeTransport = await NodeTransport.create(crawler.settings, dialer);
  if (crawler.settings.get('HTTP_CLIENT') !== 'impit') return nodeTransport;
  const { ImpitTransport } = await import('../clients/impit/impit-transport.js');
  return ImpitTransport.create(crawler, dialer, nodeTransport);
}
