import type { ClientRequest, IncomingMessage } from 'node:http';
import type { DownloadHandler } from '../../core/components.js';
import type { CrawlerContext } from '../../core/context.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { Connections } from './connections.js';
import { Exchange } from './exchange.js';

export interface ExchangeListener {
  head(message: IncomingMessage): void;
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

/** Sends a request on the connection that `open` gives, and reports what comes back. */
export type HttpClient = (request: Request, open: (url: URL) => ClientRequest, listener: ExchangeListener) => Transfer;

/** Fetches `http:` and `https:` URLs. */
export class HttpHandler implements DownloadHandler {
  private readonly connections: Connections;
  private client!: HttpClient;

  constructor(private readonly crawler: CrawlerContext) {
    this.connections = new Connections(crawler.settings);
  }

  /** The client loads before the first lease, whose send would otherwise come long after its host's turn. */
  async open(): Promise<void> {
    this.client = (await import('./got-client.js')).gotClient;
  }

  async download(request: Request, signal: AbortSignal): Promise<Response> {
    signal.throwIfAborted();
    return new Exchange(this.crawler, this.connections, this.client, request).run(signal);
  }

  close(): void {
    this.connections.close();
  }
}
