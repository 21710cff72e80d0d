import type { ClientRequest } from 'node:http';
import type { DownloadHandler } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { Connections } from './connections.js';
import { Exchange } from './exchange.js';
import { nodeClient } from './node-client.js';

export interface ExchangeListener {
  data(chunk: Buffer): void;
  end(): void;
  error(error: Error): void;
}

/** An exchange under way. */
export interface Transfer {
  pause(): unknown;
  resume(): unknown;
  destroy(): unknown;
}

/** Sends a request on the connection that `open` gives, and reports the body that comes back. */
export type HttpClient = (request: Request, open: () => ClientRequest, listener: ExchangeListener) => Transfer;

/** Fetches `http:` and `https:` URLs. */
export class HttpHandler implements DownloadHandler {
  private readonly connections: Connections;
  private client!: HttpClient;

  constructor(private readonly crawler: CrawlerContext) {
    this.connections = new Connections(crawler);
  }

  /** The client loads before the first lease, whose send would otherwise come long after its host's turn. */
  async open(): Promise<void> {
    this.client =
      this.crawler.settings.get('HTTP_CLIENT') === 'node' ? nodeClient : (await import('./got-client.js')).gotClient;
  }

  async download(request: Request, signal: AbortSignal): Promise<Response> {
    // A supervisor seldom downloads, and so opens no handler.
    if (!this.client) await this.open();
    signal.throwIfAborted();
    return new Exchange(this.crawler, this.connections, this.client, request).run(signal);
  }

  close(): void {
    this.connections.close();
  }
}
