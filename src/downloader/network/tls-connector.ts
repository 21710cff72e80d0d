import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import tls, { type TLSSocket } from 'node:tls';
import type { Settings } from '../../api/settings/settings.js';
import { toError } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { TlsContexts } from './tls-contexts.js';
import { certificateFailure, handshakeFailure, isWeakDiffieHellman } from './tls-failure.js';

const MAX_RESUMABLE_SESSIONS = 200;
/** OpenSSL's security level sets the real minimum. Node's own would overrule `DOWNLOAD_TLS_MIN_VERSION`. */
const MIN_DH_BITS = 512;

/** The server of a TLS handshake. */
export interface TlsPeer {
  /** The host name or IP address that is connected to. It selects the client certificate. */
  readonly host: string;
  /** The name that the server is asked for and that its certificate must have. It is usually `host`. */
  readonly serverName: string;
  /** A proxy gets no client certificate. */
  readonly isProxy: boolean;
  /** Connections with the same key may resume each other's TLS sessions. */
  readonly key: string;
  /** The application protocols to offer by ALPN, if any. */
  readonly protocols?: readonly string[];
}

/** Makes TLS connections, and verifies the servers' certificates. */
export class TlsConnector {
  private readonly contexts: TlsContexts;
  private readonly verifiesCertificates: boolean;
  /** The sessions of verified connections, with which the next handshake is shorter. */
  private readonly sessions = new LruCache<string, Buffer>(MAX_RESUMABLE_SESSIONS);

  constructor(settings: Settings) {
    this.contexts = new TlsContexts(settings);
    this.verifiesCertificates = settings.get('DOWNLOAD_VERIFY_CERTIFICATES');
  }

  /**
   * Returns a TLS socket over the socket that `openSocket` returns. A failed handshake throws a `TlsFailure`, or the
   * network's own error.
   */
  async connect(peer: TlsPeer, openSocket: () => Promise<Socket>, signal: AbortSignal): Promise<TLSSocket> {
    try {
      return await this.handshake(await openSocket(), peer, signal, true);
    } catch (error) {
      if (!isWeakDiffieHellman(error)) throw error;
      // Browsers offer no finite-field Diffie-Hellman, so such a server gives them a sound key exchange instead.
      return this.handshake(await openSocket(), peer, signal, false);
    }
  }

  private async handshake(tcp: Socket, peer: TlsPeer, signal: AbortSignal, offersDhe: boolean): Promise<TLSSocket> {
    const { serverName, key } = peer;
    let socket: TLSSocket | undefined;
    try {
      socket = tls.connect({
        socket: tcp,
        host: peer.host,
        // The server name indication may hold neither an IP address nor the final dot of a name.
        servername: isIP(serverName) ? undefined : serverName.replace(/\.$/, ''),
        secureContext: this.contexts.get(peer.isProxy ? undefined : peer.host, offersDhe),
        ALPNProtocols: peer.protocols,
        session: this.sessions.get(key),
        minDHSize: MIN_DH_BITS,
        // Node still verifies the certificate, and the result is checked below, before anything is sent. If Node
        // rejected the connection itself, the certificate could not be read for the explanation.
        rejectUnauthorized: false,
      });
      this.keepSessions(socket, key);
      await once(socket, 'secureConnect', { signal });
    } catch (error) {
      socket?.destroy();
      tcp.destroy();
      signal.throwIfAborted();
      throw handshakeFailure(toError(error));
    }
    if (this.isTrusted(socket)) return socket;
    const failure = certificateFailure(socket, serverName);
    socket.destroy();
    throw failure;
  }

  private isTrusted(socket: TLSSocket): boolean {
    return socket.authorized || !this.verifiesCertificates;
  }

  private keepSessions(socket: TLSSocket, key: string): void {
    // Node does not check the server's name again in a resumed session, so only a trusted session may be kept.
    socket.on('session', (session: Buffer) => {
      if (this.isTrusted(socket)) this.sessions.set(key, session);
    });
    // A session may be the cause of an error. This listener also keeps an error from being unhandled between two users
    // of the socket.
    socket.on('error', () => this.sessions.delete(key));
  }
}
