import type { Impit } from 'impit';
import type { CrawlerContext } from '../../../api/context.js';
import { TscrapyError, UsageError } from '../../../base/errors/errors.js';
import { importPeer } from '../../../base/peer.js';
import { WarnOnce } from '../../../base/warn-once.js';
import type { Request } from '../../../http/request.js';
import { profileNameOf } from '../../profiles/profile.js';
import type { ProxyRoute } from '../../proxies/route.js';
import type { Dialer } from '../dialer.js';
import { endpointOf } from '../endpoint.js';
import type { Transfer, TransferListener, Transport } from '../transport.js';
import { ImpitClients } from './impit-clients.js';
import { ImpitPool } from './impit-pool.js';
import { fetchOptionsOf, fieldsOf, handshakeFor, obstacleOf } from './impit-request.js';
import { ImpitTransfer } from './impit-transfer.js';
import { Relay } from './relay.js';

/**
 * The transport for `HTTP_CLIENT` `impit`, which makes a browser's TLS handshake. impit opens no connection to a site
 * itself: it goes through the `Relay` to the `Dialer`, which applies the address guard and the proxies. A request with
 * no browser's handshake to make, because it is plain HTTP or has no profile, goes to the usual transport. See
 * sep/016-client-profiles.md.
 */
export class ImpitTransport implements Transport {
  private readonly warnings = new WarnOnce((message) => this.crawler.logger.warn(message));

  /** Loads impit and starts the relay. `usual` carries the requests that impit does not. */
  static async create(crawler: CrawlerContext, dialer: Dialer, usual: Transport): Promise<ImpitTransport> {
    const Client = await loadImpit();
    const relay = await Relay.start(crawler.logger);
    const verifiesCertificates = crawler.settings.get('DOWNLOAD_VERIFY_CERTIFICATES');
    if (!verifiesCertificates) {
      crawler.logger.warn(
        "With DOWNLOAD_VERIFY_CERTIFICATES off, impit's TLS handshake offers other signature algorithms than a browser's.",
      );
    }
    const pool = new ImpitPool(new ImpitClients(Client, relay, verifiesCertificates), dialer);
    return new ImpitTransport(crawler, pool, usual);
  }

  private constructor(
    private readonly crawler: CrawlerContext,
    private readonly pool: ImpitPool,
    private readonly usual: Transport,
  ) {}

  send(request: Request, route: ProxyRoute | undefined, listener: TransferListener): Transfer {
    const { settings, stats } = this.crawler;
    const profile = profileNameOf(settings, request);
    if (profile === null || request.address.scheme !== 'https') return this.usual.send(request, route, listener);
    const fields = fieldsOf(request);
    const obstacle = obstacleOf(request, fields);
    if (obstacle !== undefined) {
      stats.incValue('impit/fallback_count');
      const message = `impit cannot ${obstacle}, so requests such as ${request.toString()} use Node's TLS handshake.`;
      this.warnings.warn(message, obstacle);
      return this.usual.send(request, route, listener);
    }
    const target = {
      endpoint: endpointOf(request, route),
      browser: handshakeFor(request, profile),
      session: request.meta.sessionUsed,
    };
    const options = fetchOptionsOf(request, fields);
    const maxHeadSize = settings.get('DOWNLOAD_MAX_HEADER_SIZE');
    stats.incValue('impit/request_count');
    return new ImpitTransfer(this.pool, { request, target, options, maxHeadSize }, listener);
  }

  close(): void {
    this.pool.close();
    this.usual.close();
  }
}

async function loadImpit(): Promise<typeof Impit> {
  try {
    return (await importPeer('impit', 'HTTP_CLIENT "impit"', () => import('impit'))).Impit;
  } catch (cause) {
    if (cause instanceof TscrapyError) throw cause;
    throw new UsageError(
      `HTTP_CLIENT "impit" cannot load impit's binary for ${process.platform}-${process.arch}. Install impit with its ` +
        'optional dependencies, or set HTTP_CLIENT to "got".',
      { cause },
    );
  }
}
