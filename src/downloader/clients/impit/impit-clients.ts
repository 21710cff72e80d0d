import type { Socket } from 'node:net';
import type { Browser, Impit } from 'impit';
import { MAX_TIMER_MS } from '../../../base/async/notifier.js';
import type { Relay } from './relay.js';

const MAX_SPARE_CLIENTS = 100;

/** An impit client with a secret of its own for the relay. It serves one connection at a time. */
export interface ImpitClient {
  readonly impit: Impit;
  /** Connections that have the same identity may use this client in turn. */
  readonly identity: string;
  /** Receives the sockets that the client opens to the relay, with the host and port that each one asks for. */
  onSocket: ((socket: Socket, authority: string) => void) | undefined;
  /** Shuts the client out of the relay. */
  revoke(): void;
}

/**
 * Lends impit clients to connections. A client that has been used holds about a megabyte, which only garbage collection
 * frees, and V8 does not count that memory. Clients are therefore used again. Each remembers TLS sessions, by which a
 * site could link its connections, so it stays with one identity.
 */
export class ImpitClients {
  /** The clients that have no connection, the longest unused first. */
  private readonly spare: ImpitClient[] = [];

  constructor(
    private readonly Client: typeof Impit,
    private readonly relay: Relay,
    private readonly verifiesCertificates: boolean,
  ) {}

  /** Returns a client with the handshake of `browser`, which `identity` must include. */
  take(identity: string, browser: Browser): ImpitClient {
    const index = this.spare.findIndex((client) => client.identity === identity);
    return index < 0 ? this.create(identity, browser) : this.spare.splice(index, 1)[0]!;
  }

  /** Takes back a client that has no request in progress. */
  giveBack(client: ImpitClient): void {
    this.spare.push(client);
    if (this.spare.length > MAX_SPARE_CLIENTS) this.spare.shift()!.revoke();
  }

  close(): void {
    this.spare.length = 0;
    this.relay.close();
  }

  private create(identity: string, browser: Browser): ImpitClient {
    const { proxyUrl, revoke } = this.relay.grant((socket, authority) => {
      if (client.onSocket) client.onSocket(socket, authority);
      else socket.destroy();
    });
    const impit = new this.Client({
      browser,
      proxyUrl,
      followRedirects: false,
      ignoreTlsErrors: !this.verifiesCertificates,
      // The exchange has the time limit, so impit's own is put out of reach.
      timeout: MAX_TIMER_MS,
    });
    const client: ImpitClient = { impit, identity, onSocket: undefined, revoke };
    return client;
  }
}
