import type { Cluster, Redis } from 'ioredis';
import type { CrawlerContext } from '../../api/context.js';
import { settingsRegistry } from '../../api/settings/registry.js';
import { sleep, unlessAborted } from '../../base/async/abortable.js';
import { Interrupted, toError, TscrapyError } from '../../base/errors/errors.js';
import { describeAddress, redisAddress } from './address.js';
import { connect, isReplyError, type Client } from './client.js';
import { ClusterListener } from './cluster-listener.js';
import { evictionWarning } from './eviction-policy.js';
import { loadScript, type ScriptName } from './scripts.js';

/** An argument of a Lua script. */
export type Argument = string | number | Buffer;
type KeySetting = 'SCHEDULER_QUEUE_KEY' | 'SCHEDULER_DUPEFILTER_KEY' | `REDIS_${'START_URLS' | 'ITEMS' | 'STATS'}_KEY`;

const RETRY_DELAY_MS = 200;
/** A command that takes this long is logged as an outage, or is abandoned if the crawl has been aborted. */
const SLOW_COMMAND_MS = 2000;
/** How long the client of `REDIS_CLIENT` may take to answer its first PING. */
const FIRST_PING_TIMEOUT_MS = 10_000;
/** The error replies that end with time or with an operator's help, so that the command is sent again. */
const TRANSIENT_REFUSALS =
  /\b(?:LOADING|READONLY|BUSY|OOM|MISCONF|NOREPLICAS|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|MOVED|ASK)\b|non local key/;
/** A Cluster keeps keys on the same node if they have the same text in their first pair of braces. */
const HASH_TAG = /^[^{]*\{[^}]+\}/;
const TAG_ADVICE = "On a Redis Cluster all of a spider's keys need the same hash tag, as in {%(spider)s}:items.";

const connections = new WeakMap<CrawlerContext, RedisConnection>();

/**
 * The Redis client that one crawler's components share. It retries commands for as long as Redis is away, and closes
 * when the crawler stops.
 */
export class RedisConnection {
  /** Names the server in messages. It is set by `open`. */
  label = '';
  private client!: Client;
  /** The clients to disconnect at the end. A client that the user has supplied is not among them. */
  private readonly ownedClients: { disconnect(): void }[] = [];
  private opening: Promise<void> | undefined;
  private lastError: Error | undefined;
  private outageStartedAt: number | undefined;

  private constructor(private readonly crawler: CrawlerContext) {
    crawler.signals.connect('engineStopped', () => this.close());
  }

  /** Returns the crawler's one connection, which may not be open yet. */
  static of(crawler: CrawlerContext): RedisConnection {
    if (!connections.has(crawler)) connections.set(crawler, new RedisConnection(crawler));
    return connections.get(crawler)!;
  }

  /** Connects, unless an earlier call has done so. */
  open(): Promise<void> {
    this.opening ??= this.start();
    return this.opening;
  }

  /**
   * Returns the key that a setting names, with the spider's name filled in. `template` replaces the setting's value.
   * On a Cluster, the name in a default key becomes a hash tag, so that all of a spider's keys are on one node.
   */
  key(setting: KeySetting, template = this.crawler.settings.get(setting)): string {
    const { name } = this.crawler.spider;
    const needsHashTag = this.client.isCluster && template === settingsRegistry.get(setting)?.defaultValue;
    const key = template.replace(/%\((?:spider|name)\)s/g, () => (needsHashTag ? `{${name}}` : name));
    const placeholder = /%\(\w+\)\w/.exec(key)?.[0];
    if (placeholder) {
      throw new TscrapyError(
        `${setting} has the placeholder ${placeholder}. Only %(spider)s and %(name)s are filled in.`,
      );
    }
    // The crawl's other keys are derived from this one, and one script uses them all.
    if (setting === 'SCHEDULER_QUEUE_KEY' && this.client.isCluster && !HASH_TAG.test(key)) {
      throw new TscrapyError(`${setting} is ${key}. ${TAG_ADVICE}`);
    }
    return key;
  }

  /** Returns `key:suffix`, in a form that a Cluster keeps on the same node as `key`. */
  siblingKey(key: string, suffix: string): string {
    const needsHashTag = this.client.isCluster && !HASH_TAG.test(key);
    return needsHashTag ? `{${key}}:${suffix}` : `${key}:${suffix}`;
  }

  /** Runs a Lua script, which must be safe to run twice. Strings in its reply are returned as Buffers. */
  run(name: ScriptName, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    const { sha, source } = loadScript(name);
    const keysAndArgs = [keys.length, ...keys, ...args];
    return this.command((client) =>
      client.callBuffer('EVALSHA', [sha, ...keysAndArgs]).catch((error: Error) => {
        if (error.message.startsWith('NOSCRIPT')) return client.callBuffer('EVAL', [source, ...keysAndArgs]);
        throw error;
      }),
    );
  }

  /** Sends a command until Redis answers. Once the crawl is aborted, a command that fails is not sent again. */
  async command<T>(send: (client: Client) => Promise<T>): Promise<T> {
    const { signal } = this.crawler.engine;
    for (;;) {
      const abandon = new AbortController();
      const timer = setInterval(() => {
        if (signal.aborted) abandon.abort(new Interrupted());
        else this.logOutageStart('it does not answer');
      }, SLOW_COMMAND_MS);
      try {
        const result = await unlessAborted(send(this.client), abandon.signal);
        this.logOutageEnd();
        return result;
      } catch (thrown) {
        const error = toError(thrown);
        if (error instanceof Interrupted) throw error;
        if (!this.isTransient(error)) throw this.toUserError(error);
        this.logOutageStart(this.describeOutage(error));
      } finally {
        clearInterval(timer);
      }
      await sleep(RETRY_DELAY_MS, signal);
    }
  }

  /** Calls `onMessage` for each message on the channel. Messages that are sent during an outage are missed. */
  async subscribe(channel: string, onMessage: () => void): Promise<void> {
    try {
      if (this.client.isCluster) {
        const listener = new ClusterListener(this.client as Cluster, channel, onMessage);
        this.ownedClients.push(listener);
        await listener.subscribe();
      } else {
        const listener = (this.client as Redis).duplicate({ lazyConnect: false, enableOfflineQueue: true });
        this.takeOwnership(listener);
        listener.on('message', onMessage);
        await listener.subscribe(channel);
      }
    } catch (error) {
      const { message } = toError(error);
      this.crawler.logger.warn(`Cannot subscribe in Redis (${message}). New work is found up to a second late.`);
    }
  }

  close(): void {
    for (const client of this.ownedClients.splice(0)) client.disconnect();
  }

  private async start(): Promise<void> {
    const { logger, settings } = this.crawler;
    const usersClient = settings.get('REDIS_CLIENT') as Client | null;
    if (usersClient) {
      await this.adopt(usersClient);
    } else {
      const address = redisAddress(settings);
      this.client = await connect(address);
      this.takeOwnership(this.client);
      this.label = address.label;
    }
    const warning = await evictionWarning(this.client, this.label);
    if (warning) logger.warn(warning);
  }

  /** Uses the client of `REDIS_CLIENT`, once it has answered. */
  private async adopt(client: Client): Promise<void> {
    this.client = client;
    this.label = client.isCluster ? 'the Cluster of REDIS_CLIENT' : describeAddress((client as Redis).options);
    // Unlike AbortSignal.timeout, this timer keeps the process alive when a client has given up in silence.
    const timeout = new AbortController();
    const timer = setTimeout(() => timeout.abort(new Error('it does not answer.')), FIRST_PING_TIMEOUT_MS);
    try {
      await unlessAborted(client.ping(), timeout.signal);
    } catch (error) {
      throw new TscrapyError(`Cannot connect to Redis at ${this.label}: ${toError(error).message}`);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Has `close` disconnect the client. Its errors are only remembered, and are logged when a command has to wait. */
  private takeOwnership(client: Client): void {
    this.ownedClients.push(client);
    client.on('error', (error: Error) => {
      this.lastError = error;
    });
  }

  /** Whether a command that has failed with this error may succeed later. */
  private isTransient(error: Error): boolean {
    if (isReplyError(error)) return TRANSIENT_REFUSALS.test(error.message);
    const hasStoppedReconnecting = this.client.status === 'end';
    return !hasStoppedReconnecting;
  }

  private describeOutage(error: Error): string {
    // Redis appends the script's hash and line to the error of a command within a script.
    if (isReplyError(error)) return error.message.replace(/ script: .*/, '');
    return this.lastError?.message ?? 'the connection was lost';
  }

  private logOutageStart(problem: string): void {
    if (this.outageStartedAt !== undefined) return;
    this.outageStartedAt = performance.now();
    this.crawler.logger.warn(`Redis at ${this.label} is away (${problem || 'no connection'}). Waiting for it.`);
  }

  private logOutageEnd(): void {
    if (this.outageStartedAt === undefined) return;
    const seconds = ((performance.now() - this.outageStartedAt) / 1000).toFixed(1);
    this.outageStartedAt = undefined;
    this.lastError = undefined;
    this.crawler.logger.info(`Redis at ${this.label} is back after ${seconds} s.`);
  }

  private toUserError({ message }: Error): TscrapyError {
    // `refuse` in lua/basics.lua puts a message for the user between << and >>.
    const refusal = /^[^<]*<<(.*)>>/s.exec(message)?.[1];
    if (refusal) return new TscrapyError(`Redis at ${this.label}: ${refusal}.`);
    return new TscrapyError(message.includes('CROSSSLOT') ? TAG_ADVICE : `Redis at ${this.label} failed: ${message}`);
  }
}
