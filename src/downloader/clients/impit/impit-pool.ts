import type { Browser, Impit } from 'impit';
import { MAX_TIMER_MS } from '../../../base/async/notifier.js';
import { IDLE_TIMEOUT_MS } from '../../network/idle-connections.js';
import type { Dialer } from '../dialer.js';
import type { Endpoint } from '../endpoint.js';
import { ImpitConnection } from './impit-connection.js';
import type { Relay } from './relay.js';

/** A connection has three sockets: impit's, the relay's and the Dialer's. Each counts against the idle limit. */
const SOCKETS_PER_CONNECTION = 3;

/** Where a request goes, and with whose handshake. */
export interface ImpitTarget {
  readonly endpoint: Endpoint;
  readonly browser: Browser;
}

const keyOf = ({ endpoint, browser }: ImpitTarget): string => `${browser} ${endpoint.key}`;

/** Opens the impit client's connections, and keeps the idle ones for later requests. */
export class ImpitPool {
  private readonly busy = new Set<ImpitConnection>();
  /** The idle connections of each target, each with the function that takes it out of the pool. */
  private readonly idle = new Map<string, Map<ImpitConnection, () => void>>();

  constructor(
    private readonly Client: typeof Impit,
    private readonly relay: Relay,
    private readonly dialer: Dialer,
    private readonly verifiesCertificates: boolean,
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
    if (!connection.isUsable) {
      this.discard(connection);
      return;
    }
    this.busy.delete(connection);
    connection.isReused = true;
    this.keep(keyOf(target), connection);
  }

  /** Closes a connection whose request has failed or was given up. */
  discard(connection: ImpitConnection): void {
    this.busy.delete(connection);
    connection.destroy();
  }

  closeIdle(target: ImpitTarget): void {
    for (const connection of this.idle.get(keyOf(target))?.keys() ?? []) connection.destroy();
  }

  close(): void {
    const idleConnections = [...this.idle.values()].flatMap((group) => [...group.keys()]);
    for (const connection of [...this.busy, ...idleConnections]) connection.destroy();
    this.relay.close();
  }

  private open({ endpoint, browser }: ImpitTarget): ImpitConnection {
    // The exchange has the time limit, so impit's own is put out of reach.
    const options = {
      browser,
      followRedirects: false,
      timeout: MAX_TIMER_MS,
      ignoreTlsErrors: !this.verifiesCertificates,
    };
    return new ImpitConnection(
      this.relay,
      this.dialer,
      endpoint,
      (proxyUrl) => new this.Client({ ...options, proxyUrl }),
    );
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
      connection.destroy();
    };
    this.idle.set(key, group.set(connection, takeOut));
    for (const socket of sockets) if (connection.isUsable) this.dialer.idle.add(socket);
  }
}
