import type { Settings } from '../../api/settings/settings.js';
import type { Request } from '../../http/request.js';
import type { ProxyRoute } from '../proxies/route.js';
import type { Dialer } from './dialer.js';
import { endpointOf } from './endpoint.js';
import type { Http1Client } from './http1/http1-client.js';
import { Http1Pool } from './http1/http1-pool.js';
import { nodeClient } from './http1/node-client.js';
import type { Http2Pool } from './http2/http2-pool.js';
import { NodeTransfer, type Pools } from './node-transfer.js';
import type { Transfer, TransferListener, Transport } from './transport.js';

/**
 * The transport over Node's own sockets, for `HTTP_CLIENT` `got` and `node`. That setting chooses who carries a request
 * over HTTP/1.1. HTTP/2 is always spoken by `node:http2`: see sep/015-connections.md.
 */
export class NodeTransport implements Transport, Pools {
  readonly http1: Http1Pool;
  /** It is created when a request first offers HTTP/2. */
  http2: Http2Pool | undefined;

  /** Loads the client that the settings name, and HTTP/2 if they ask for it. */
  static async create(settings: Settings, dialer: Dialer): Promise<NodeTransport> {
    const usesNodeClient = settings.get('HTTP_CLIENT') === 'node';
    const http1Client = usesNodeClient ? nodeClient : (await import('./http1/got-client.js')).gotClient;
    const transport = new NodeTransport(settings, dialer, http1Client);
    if (transport.offersHttp2(undefined)) await transport.loadHttp2();
    return transport;
  }

  private constructor(
    private readonly settings: Settings,
    readonly dialer: Dialer,
    readonly http1Client: Http1Client,
  ) {
    this.http1 = new Http1Pool(dialer.idle, settings.get('DOWNLOAD_MAX_HEADER_SIZE'));
  }

  send(request: Request, route: ProxyRoute | undefined, listener: TransferListener): Transfer {
    const endpoint = endpointOf(request, route);
    const offersHttp2 = endpoint.usesTls && this.offersHttp2(request.meta.clientProfile);
    return new NodeTransfer(this, request, endpoint, offersHttp2, listener);
  }

  async loadHttp2(): Promise<Http2Pool> {
    const { Http2Pool } = await import('./http2/http2-pool.js');
    this.http2 ??= new Http2Pool(this.dialer, this.http1.maxHeadSize);
    return this.http2;
  }

  close(): void {
    this.http1.close();
    this.http2?.close();
  }

  /** A browser's profile implies HTTP/2, unless `HTTP2_ENABLED` says otherwise. */
  private offersHttp2(profileOfRequest: string | null | undefined): boolean {
    const profile = profileOfRequest === undefined ? this.settings.get('CLIENT_PROFILE') : profileOfRequest;
    return this.settings.get('HTTP2_ENABLED') ?? profile !== null;
  }
}
