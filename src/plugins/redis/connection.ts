import type { Cluster, Redis } from 'ioredis';
import type { CrawlerContext } from '../../api/context.js';
import { registry } from '../../api/settings/registry.js';
import { sleep, unlessAborted } from '../../base/async/abortable.js';
import { Interrupted, toError, TscrapyError } from '../../base/errors/errors.js';
import { labelOf, redisAddress } from './address.js';
import { connect, isReplyError, type Client } from './client.js';
import { ClusterListener } from './cluster-listener.js';
import { evictionWarning } from './eviction-policy.js';
import { script, type ScriptName } from './scripts.js';

export type Argument = string | number | Buffer;
type KeySetting = 'SCHEDULER_QUEUE_KEY' | 'SCHEDULER_DUPEFILTER_KEY' | `REDIS_${'START_URLS' | 'ITEMS' | 'STATS'}_KEY`;

const RETRY_MS = 200;
/** A command that takes this long is reported as an outage, or given up if the crawl is. */
const PATIENCE_MS = 2000;
/** Refusals that pass with time, or with an operator's help. */
const PASSING =
  /\b(?:LOADING|READONLY|BUSY|OOM|MISCONF|NOREPLICAS|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|MOVED|ASK)\b|non local key/;
const HASH_TAG = /^[^{]*\{[^}]+\}/;
const TAG_ADVICE = "On a Redis Cluster all of a spider's keys need the same hash tag, as in {%(spider)s}:items.";

const connections = new WeakMap<CrawlerContext, Connection>();

/** The Redis client that one crawler's components share. It outlasts outages, and closes when the crawler stops. */
export class Connection {
  label = '';
  private client!: Client;
  private readonly owned: { disconnect(): void }[] = [];
  private opening: Promise<void> | undefined;
  private lastError: Error | undefined;
  private awaySince: number | undefined;

  private constructor(private readonly crawler: CrawlerContext) {
    crawler.signals.connect('engineStopped', () => this.close());
  }

  static of(crawler: CrawlerContext): Connection {
    if (!connections.has(crawler)) connections.set(crawler, new Connection(crawler));
    return connections.get(crawler)!;
  }

  open(): Promise<void> {
    return (this.opening ??= this.start());
  }

  /** A key from its setting, or from `template` in its place. On a Cluster, the default ones gain a hash tag. */
  key(setting: KeySetting, template = this.crawler.settings.get(setting)): string {
    const { name } = this.crawler.spider;
    const tagged = this.client.isCluster && template === registry.get(setting)?.fallback;
    const key = template.replace(/%\((?:spider|name)\)s/g, () => (tagged ? `{${name}}` : name));
    const [unknown] = /%\(\w+\)\w/.exec(key) ?? [];
    if (unknown) {
      throw new TscrapyError(`${setting} has the placeholder ${unknown}. Only %(spider)s and %(name)s are filled in.`);
    }
    if (setting === 'SCHEDULER_QUEUE_KEY' && this.client.isCluster && !HASH_TAG.test(key)) {
      throw new TscrapyError(`${setting} is ${key}. ${TAG_ADVICE}`);
    }
    return key;
  }

  /** A key that a Cluster keeps on the same node as `key`. */
  beside(key: string, suffix: string): string {
    return `${this.client.isCluster && !HASH_TAG.test(key) ? `{${key}}` : key}:${suffix}`;
  }

  /** Runs a script, which must be safe to run twice. Strings in its reply come as Buffers. */
  run(name: ScriptName, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    const { sha, source } = script(name);
    const rest = [keys.length, ...keys, ...args];
    return this.command((client) =>
      client.callBuffer('EVALSHA', [sha, ...rest]).catch((error: Error) => {
        if (error.message.startsWith('NOSCRIPT')) return client.callBuffer('EVAL', [source, ...rest]);
        throw error;
      }),
    );
  }

  /** Sends a command until Redis answers. Once the crawl is aborted, it is tried once more at most. */
  async command<T>(send: (client: Client) => Promise<T>): Promise<T> {
    const { signal } = this.crawler.engine;
    for (;;) {
      const givingUp = new AbortController();
      const overdue = (): void =>
        signal.aborted ? givingUp.abort(new Interrupted()) : this.noteAway('it does not answer');
      const timer = setInterval(overdue, PATIENCE_MS);
      try {
        const result = await unlessAborted(send(this.client), givingUp.signal);
        this.noteBack();
        return result;
      } catch (thrown) {
        const error = toError(thrown);
        if (error instanceof Interrupted) throw error;
        if (isReplyError(error) ? !PASSING.test(error.message) : this.client.status === 'end') {
          throw this.explain(error);
        }
        this.noteAway(
          isReplyError(error)
            ? error.message.replace(/ script: .*/, '')
            : (this.lastError?.message ?? 'the connection was lost'),
        );
      } finally {
        clearInterval(timer);
      }
      await sleep(RETRY_MS, signal);
    }
  }

  /** Calls `hear` on each message. Messages sent during an outage are missed. */
  async subscribe(channel: string, hear: () => void): Promise<void> {
    try {
      if (this.client.isCluster) {
        const listener = new ClusterListener(this.client as Cluster, channel, hear);
        this.owned.push(listener);
        await listener.subscribe();
      } else {
        const listener = (this.client as Redis).duplicate({ lazyConnect: false, enableOfflineQueue: true });
        this.own(listener).on('message', hear);
        await listener.subscribe(channel);
      }
    } catch (error) {
      const { message } = toError(error);
      this.crawler.logger.warn(`Cannot subscribe in Redis (${message}). New work is found up to a second late.`);
    }
  }

  close(): void {
    for (const client of this.owned.splice(0)) client.disconnect();
  }

  private async start(): Promise<void> {
    const { logger, settings } = this.crawler;
    const given = settings.get('REDIS_CLIENT') as Client | null;
    if (given) {
      await this.adopt(given);
    } else {
      const address = redisAddress(settings);
      this.client = this.own(await connect(address));
      this.label = address.label;
    }
    const warning = await evictionWarning(this.client, this.label);
    if (warning) logger.warn(warning);
  }

  /** Uses the client of `REDIS_CLIENT`, once it has answered. */
  private async adopt(client: Client): Promise<void> {
    this.client = client;
    this.label = client.isCluster ? 'the Cluster of REDIS_CLIENT' : labelOf((client as Redis).options);
    // Unlike AbortSignal.timeout, this timer keeps the process alive when a client has given up in silence.
    const timeout = new AbortController();
    const timer = setTimeout(() => timeout.abort(new Error('it does not answer.')), 5 * PATIENCE_MS);
    try {
      await unlessAborted(client.ping(), timeout.signal);
    } catch (error) {
      throw new TscrapyError(`Cannot connect to Redis at ${this.label}: ${toError(error).message}`);
    } finally {
      clearTimeout(timer);
    }
  }

  /** A client's errors reach the log through the commands that they hold up. */
  private own(client: Client): Client {
    this.owned.push(client);
    return client.on('error', (error: Error) => (this.lastError = error));
  }

  private noteAway(problem: string): void {
    if (this.awaySince !== undefined) return;
    this.awaySince = performance.now();
    this.crawler.logger.warn(`Redis at ${this.label} is away (${problem || 'no connection'}). Waiting for it.`);
  }

  private noteBack(): void {
    if (this.awaySince === undefined) return;
    const seconds = ((performance.now() - this.awaySince) / 1000).toFixed(1);
    this.awaySince = this.lastError = undefined;
    this.crawler.logger.info(`Redis at ${this.label} is back after ${seconds} s.`);
  }

  private explain({ message }: Error): TscrapyError {
    const refusal = /^[^<]*<<(.*)>>/s.exec(message)?.[1];
    if (refusal) return new TscrapyError(`Redis at ${this.label}: ${refusal}.`);
    return new TscrapyError(message.includes('CROSSSLOT') ? TAG_ADVICE : `Redis at ${this.label} failed: ${message}`);
  }
}
