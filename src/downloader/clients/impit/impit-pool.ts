import type { Browser } from 'impit';
import { IDLE_TIMEOUT_MS } from '../../network/idle-connections.js';
import type { Dialer } from '../dialer.js';
import type { Endpoint } from '../endpoint.js';
import type { ImpitClients } from './impit-clients.js';
import { ImpitConnection } from './impit-connection.js';

/**
 * A connection has impit's socket, the relay's and the Dialer's, and its client has an unused one for HTTP/3. Each
 * counts against the idle limit.
 */
const SOCKETS_PER_CONNECTION = 4;

/** Where a request goes, and with whose handshake. */
export interface ImpitTarget {
  readonly endpoint: Endpoint;
  readonly browser: Browser;
  readonly session: string | undefined;
}

const keyOf = ({ endpoint, browser }: ImpitTarget): string => `${browser} ${endpoint.key}`;

/** Opens the impit client's connections, and keeps the idle ones for later requests. */
export class ImpitPool {
  private readonly busy = new Set<ImpitConnection>();
  /** The idle connections of each target, each with the function that takes it out of the pool. */
  private readonly idle = new Map<string, Map<ImpitConnection, () => void>>();

  constructor(
    private readonly clients: ImpitClients,
    private readonly dialer: Dialer,
  ) {}

  /** Returns a connection for one request: the one that was used last, or a new one. */
  acquire(target: ImpitTarget): ImpitConnection {
    const [kept, takeOut] = [...(this.idle.get(keyOf(target)) ?? [])].at(-1) ?? [];
    takeOut?.();
    const connection = kept ?? this.open(target);
    this.busy.add(connection);
    return connection;
  }

  /** Takes back a connection whose response is complete. */
  release(target: ImpitTarget, connection: ImpitConnection): void {
    this.busy.delete(connection);
    connection.isReused = true;
    if (connection.isUsable) this.keep(keyOf(target), connection);
    else this.retire(connection);
  }

  /**
   * Closes a connection whose request has failed or was given up. Its client can serve another connection once
   * `whenStopped` says that impit has let go of that request.
   */
  discard(connection: ImpitConnection, whenStopped: Promise<void>): void {
    this.busy.delete(connection);
    connection.destroy();
    void whenStopped.then(() => this.clients.giveBack(connection.client));
  }

  closeIdle(target: ImpitTarget): void {
    for (const connection of this.idle.get(keyOf(target))?.keys() ?? []) connection.destroy();
  }

  close(): void {
    const idleConnections = [...this.idle.values()].flatMap((group) => [...group.keys()]);
    for (const connection of [...this.busy, ...idleConnections]) connection.destroy();
    this.clients.close();
  }

  private open({ endpoint, browser, session }: ImpitTarget): ImpitConnection {
    const identity = `${browser} ${session} ${endpoint.route?.label} ${endpoint.route?.authorization}`;
    return new ImpitConnection(this.clients.take(identity, browser), this.dialer, endpoint);
  }

  /** Closes a connection that has no request in progress, so that its client can serve another. */
  private retire(connection: ImpitConnection): void {
    connection.destroy();
    this.clients.giveBack(connection.client);
  }

  private keep(key: string, connection: ImpitConnection): void {
    const group = this.idle.get(key) ?? new Map<ImpitConnection, () => void>();
    const destroy = (): void => connection.destroy();
    const timer = setTimeout(destroy, IDLE_TIMEOUT_MS).unref();
    const sockets = Array.from({ length: SOCKETS_PER_CONNECTION }, () => ({ destroy }));
    const takeOut = (): void => {
      connection.onEnd = undefined;
      clearTimeout(timer);
      for (const socket of sockets) this.dialer.idle.remove(socket);
      group.delete(connection);
      if (group.size === 0) this.idle.delete(key);
    };
    connection.onEnd = () => {
      takeOut();
      this.retire(connection);
    };
    this.idle.set(key, group.set(connection, takeOut));
    for (const socket of sockets) if (connection.isUsable) this.dialer.idle.add(socket);
  }
}
