import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import type { Logger } from '../../../api/context.js';
import { basicAuth } from '../../../http/headers/headers.js';

const USER = 'tscrapy';
const SECRET_BYTES = 16;
const REFUSAL = 'HTTP/1.1 407 Proxy Authentication Required\r\nConnection: close\r\n\r\n';

/** Takes over a socket that has asked for a tunnel to `authority`, which is a host and a port. */
type SocketOwner = (socket: Socket, authority: string) => void;

/** A proxy URL with a secret of its own. */
export interface RelayAccess {
  readonly proxyUrl: string;
  /** Makes the secret invalid. */
  readonly revoke: () => void;
}

/**
 * A CONNECT proxy on loopback, through which impit reaches the network. impit cannot be given a socket or a resolver,
 * but it leaves both to a proxy. The relay only accepts impit's sockets: it hands each one to the owner of the secret
 * that it presents. The owner decides where the socket leads, so even a secret opens no other site.
 */
export class Relay {
  private readonly server = http.createServer((_, response) => response.socket?.end(REFUSAL));
  /** The owners by the Proxy-Authorization header that has their secret. */
  private readonly owners = new Map<string, SocketOwner>();

  /** Returns a relay that is listening. */
  static async start(logger: Logger): Promise<Relay> {
    const relay = new Relay();
    const { server } = relay;
    server.on('connect', (request: IncomingMessage, socket: Socket) => relay.accept(request, socket));
    await once(server.listen(0, '127.0.0.1').unref(), 'listening');
    server.on('error', (error) => logger.warn(`A connection of the impit client was not accepted: ${error.message}`));
    return relay;
  }

  /** Returns a new access. `onSocket` gets each socket that uses it, and must answer the CONNECT request. */
  grant(onSocket: SocketOwner): RelayAccess {
    const secret = randomBytes(SECRET_BYTES).toString('hex');
    const authorization = basicAuth(USER, secret);
    const { port } = this.server.address() as AddressInfo;
    this.owners.set(authorization, onSocket);
    return { proxyUrl: `http://${USER}:${secret}@127.0.0.1:${port}`, revoke: () => this.owners.delete(authorization) };
  }

  close(): void {
    this.server.close();
    this.server.closeAllConnections();
  }

  private accept({ headers, url = '' }: IncomingMessage, socket: Socket): void {
    // A failure of this socket reaches the request through impit, which holds its other end.
    socket.on('error', () => socket.destroy());
    const owner = this.owners.get(headers['proxy-authorization'] ?? '');
    if (owner) owner(socket, url);
    else socket.end(REFUSAL, () => socket.destroy());
  }
}
