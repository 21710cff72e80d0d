import type { Socket } from 'node:net';
import { toError } from '../../../base/errors/errors.js';
import type { Dialer } from '../dialer.js';
import type { Endpoint } from '../endpoint.js';
import type { ImpitClient } from './impit-clients.js';

const TUNNEL_OPEN = 'HTTP/1.1 200 Connection Established\r\n\r\n';

/**
 * One connection to a site, with an impit client to itself. Its bytes take this way:
 *
 *     impit (TLS and HTTP) ⇄ the relay's socket ⇄ the Dialer's socket ⇄ the site or its proxy
 *
 * It carries one request at a time, even over HTTP/2. Closing the sockets is the only way to stop impit, and this way
 * that stops no other request.
 */
export class ImpitConnection {
  /** The address at the other end of the Dialer's socket. */
  ipAddress: string | undefined;
  /** Why the Dialer's socket could not be opened, or has broken. impit sees only that its tunnel has closed. */
  failure: Error | undefined;
  /** Whether the connection has carried a complete response. */
  isReused = false;
  /** Called when the connection ceases to be usable. */
  onEnd: (() => void) | undefined;
  private readonly sockets = new Set<Socket>();
  private readonly connecting = new AbortController();
  private tunnels = 0;
  private hasEnded = false;

  constructor(
    readonly client: ImpitClient,
    private readonly dialer: Dialer,
    private readonly endpoint: Endpoint,
  ) {
    client.onSocket = (socket, authority) => {
      // A socket for another site is left over from the client's previous connection.
      if (authority.replace(/[[\]]/g, '') === `${endpoint.host}:${endpoint.port}`) void this.openTunnel(socket);
      else socket.destroy();
    };
  }

  /** Whether impit has asked for a tunnel. Until then, nothing that it sends can have left the process. */
  get hasTunnel(): boolean {
    return this.tunnels > 0;
  }

  /** Whether another request may follow. impit opens a second tunnel if it cannot use the first, as after GOAWAY. */
  get isUsable(): boolean {
    return this.tunnels === 1 && !this.hasEnded;
  }

  destroy(): void {
    if (this.connecting.signal.aborted) return;
    this.client.onSocket = undefined;
    this.connecting.abort();
    for (const socket of this.sockets) socket.destroy();
    this.end();
  }

  private async openTunnel(near: Socket): Promise<void> {
    this.tunnels += 1;
    this.sockets.add(near);
    let far: Socket;
    try {
      far = await this.dialer.connectWithoutTls(this.endpoint, this.connecting.signal);
    } catch (error) {
      this.failure = toError(error);
      near.destroy();
      this.end();
      return;
    }
    this.sockets.add(far);
    if (near.destroyed) {
      far.destroy();
      return;
    }
    this.failure = undefined;
    this.ipAddress = far.remoteAddress;
    near.write(TUNNEL_OPEN);
    this.join(near, far);
  }

  private join(near: Socket, far: Socket): void {
    const handleFarEnd = (): void => {
      // impit still reads what has arrived. Its replies are dropped, since writing them would fail.
      near.unpipe(far).resume().end();
      this.end();
    };
    const handleNearEnd = (): void => {
      far.destroy();
      near.destroy();
      this.end();
    };
    far.on('error', (error) => {
      this.failure = error;
    });
    far.on('end', handleFarEnd).on('close', handleFarEnd);
    near.on('end', handleNearEnd).on('close', handleNearEnd);
    near.pipe(far).pipe(near, { end: false });
  }

  private end(): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.onEnd?.();
  }
}
