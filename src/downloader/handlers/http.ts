import type { ClientRequest } from 'node:http';
import type { DownloadHandler } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { Connections } from './connections.js';
import { Exchange } from './exchange.js';
import { nodeClient } from '../clients/http1/node-client.js';

/** Receives the body of a response from an `HttpClient`. */
export interface ExchangeListener {
  onData(chunk: Buffer): void;
  onEnd(): void;
  onError(error: Error): void;
}

/** Controls a download that is in progress. */
export interface Transfer {
  pause(): unknown;
  resume(): unknown;
  destroy(): unknown;
}

/** Sends a request by calling `open`, writes its body, and passes the response's body to `listener`. */
export type HttpClient = (request: Request, open: () => ClientRequest, listener: ExchangeListener) => Transfer;

/**
 * The download handler for `http:` and `https:` URLs: the last step after the downloader middlewares. Each download is
 * an `Exchange`, which applies the limits on time and size and builds the response. All of them share the kept-alive
 * `Connections`, and the client that `HTTP_CLIENT` selects.
 */
export class HttpHandler implements DownloadHandler {
  private readonly connections: Connections;
  private client!: HttpClient;

  constructor(private readonly crawler: CrawlerContext) {
    this.connections = new Connections(crawler);
  }

  /**
   * Loads the HTTP client. If it loaded with the first download, the first requests would be sent later than their
   * hosts' delays had scheduled them.
   */
  async open(): Promise<void> {
    const usesNodeClient = this.crawler.settings.get('HTTP_CLIENT') === 'node';
    this.client = usesNodeClient ? nodeClient : (await import('../clients/http1/got-client.js')).gotClient;
  }

  async download(request: Request, signal: AbortSignal): Promise<Response> {
    // With `--workers`, the parent process (the supervisor) seldom downloads, so it does not open its handlers in
    // advance.
    if (!this.client) await this.open();
    signal.throwIfAborted();
    return new Exchange(this.crawler, this.connections, this.client, request).run(signal);
  }

  close(): void {
    this.connections.close();
  }
}
