import type { Cluster, Redis } from 'ioredis';
import { RECONNECT_MS } from './open-client.js';

/**
 * Listens to a channel on one node of a Cluster, and moves to another when that connection ends. Any node will do,
 * since a Cluster passes each message to all. ioredis's own subscriber always sends INFO, and prints a line or fails
 * if that is refused.
 *
 * The channel is the one on which a worker of a crawl in Redis is told that there is new work for it.
 */
export class ClusterListener {
  private node: Redis | undefined;
  private timer: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly channel: string,
    private readonly onMessage: () => void,
  ) {}

  /** Rejects if the subscription fails. A connection that has failed is still tried again. */
  async subscribe(): Promise<void> {
    const nodes = this.cluster.nodes('all');
    const chosen = nodes[Math.floor(Math.random() * nodes.length)];
    if (!chosen) {
      this.subscribeLater();
      return;
    }
    // `retryStrategy: null` makes a lost connection end, so that the next attempt can choose another node.
    this.node = chosen.duplicate({ enableReadyCheck: false, enableOfflineQueue: true, retryStrategy: null });
    this.node.on('message', this.onMessage);
    // An error ends the connection, and an outage reaches the log through the commands that have to wait.
    this.node.on('error', () => {});
    this.node.once('end', () => this.subscribeLater());
    await this.node.subscribe(this.channel);
  }

  disconnect(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
    this.node?.disconnect();
  }

  private subscribeLater(): void {
    if (this.isClosed) return;
    // Until an attempt succeeds, the worker finds new work only through its heartbeat calls.
    this.timer = setTimeout(() => void Promise.allSettled([this.subscribe()]), RECONNECT_MS);
  }
}
