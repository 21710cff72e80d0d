import { isUtf8 } from 'node:buffer';
import type { CrawlerContext } from '../../api/context.js';
import { UsageError } from '../../base/errors/errors.js';
import { RedisConnection, type Argument } from './connection.js';
import { ClaimEnd } from './effects.js';
import { ScriptCaller } from './script-caller.js';

const RENEWALS_PER_TIMEOUT = 4;

type KeyType = 'list' | 'set' | 'zset';

/** Messages that this process has taken. They return to the inbox unless the claim is acknowledged. */
export interface Claim {
  readonly id: string;
  readonly messages: readonly Buffer[];
}

/** The stored record of a message that could not be used. If the message is not UTF-8, `base64` has its bytes. */
export interface RejectedMessage {
  readonly format: 1;
  readonly message: string;
  readonly base64?: string;
  readonly reason: string;
  readonly at: string;
}

/** How many messages an inbox has in each state, and the first of the rejected ones. */
export interface InboxStatus {
  readonly waiting: number;
  readonly claimed: number;
  readonly rejectedCount: number;
  readonly rejected: readonly RejectedMessage[];
}

/**
 * A Redis list, set or sorted set to which others push messages, read so that a kill loses none. `take` moves messages
 * into a claim, which this class renews until it is ended. If the process dies, the claim expires and its messages
 * return to the key. `lua/inbox.lua` does the work in Redis.
 */
export class Inbox {
  /** The list of messages that could not be used. */
  readonly rejectedKey: string;
  private readonly claimsKey: string;
  private readonly caller: ScriptCaller;
  /** This process's open claims by their ids, each with the timer that renews it. */
  private readonly renewals = new Map<string, NodeJS.Timeout>();
  private lastClaimNumber = 0;

  constructor(
    private readonly crawler: CrawlerContext,
    readonly key: string,
    private readonly kind: KeyType,
    /** What an error tells the user if the key has another type. */
    private readonly advice: string,
  ) {
    const connection = RedisConnection.of(crawler);
    this.claimsKey = connection.siblingKey(key, 'claims');
    this.rejectedKey = connection.siblingKey(key, 'rejected');
    this.caller = new ScriptCaller(connection, 'inbox', [key, this.claimsKey, this.rejectedKey]);
  }

  /** Connects, and returns the inbox of the spider's start URLs. */
  static async ofStartUrls(crawler: CrawlerContext): Promise<Inbox> {
    const keyType = startUrlsKeyType(crawler);
    const connection = RedisConnection.of(crawler);
    await connection.open();
    const { redisKey } = crawler.spider as { redisKey?: string };
    const key = connection.key('REDIS_START_URLS_KEY', redisKey || undefined);
    const advice = 'REDIS_START_URLS_AS_SET and REDIS_START_URLS_AS_ZSET say which type it is';
    return new Inbox(crawler, key, keyType, advice);
  }

  /**
   * Claims up to `limit` messages. There is no claim if the inbox is empty.
   * `othersHaveClaims` says that other processes have claims, whose messages may still come back.
   */
  async take(limit: number): Promise<{ claim: Claim | undefined; othersHaveClaims: boolean }> {
    this.lastClaimNumber += 1;
    const id = `${this.caller.name}-${this.lastClaimNumber}`;
    const [earlierClaims, ...messages] = (await this.call({ action: 'take', id, limit })) as [number, ...Buffer[]];
    // `earlierClaims` counts the open claims of all processes, including this one's.
    const othersHaveClaims = earlierClaims > this.renewals.size;
    if (messages.length === 0) return { claim: undefined, othersHaveClaims };

    const claim = { id, messages };
    const timer = setInterval(() => {
      this.call({ action: 'renew', id }).catch((error: unknown) => this.crawler.engine.fail(error));
    }, this.timeoutMs / RENEWALS_PER_TIMEOUT);
    this.renewals.set(id, timer);
    return { claim, othersHaveClaims };
  }

  /**
   * Returns an effect that acknowledges the claim in the same atomic step in which `RedisScheduler` queues its
   * requests.
   */
  acknowledgementOf({ id }: Claim): ClaimEnd {
    return new ClaimEnd(this.claimsKey, id);
  }

  /** Stops renewing a claim that has ended. */
  stopRenewing({ id }: Pick<Claim, 'id'>): void {
    clearInterval(this.renewals.get(id));
    this.renewals.delete(id);
  }

  /** Ends a claim. `acknowledge` discards its messages, and `giveBack` returns them to the inbox. */
  async end(claim: Pick<Claim, 'id'>, action: 'acknowledge' | 'giveBack'): Promise<void> {
    this.stopRenewing(claim);
    await this.call({ action, id: claim.id });
  }

  /** Discards the messages of all this process's open claims, in one atomic step. */
  async acknowledgeAll(): Promise<void> {
    const ids = [...this.renewals.keys()];
    for (const id of ids) this.stopRenewing({ id });
    if (ids.length > 0) await this.call({ action: 'acknowledgeAll', ids });
  }

  /** Keeps a message that cannot be used under `rejectedKey`, with the reason. */
  async reject(bytes: Buffer, reason: string): Promise<void> {
    const base64 = isUtf8(bytes) ? undefined : bytes.toString('base64');
    const record: RejectedMessage = { format: 1, message: String(bytes), base64, reason, at: new Date().toISOString() };
    await this.call({ action: 'reject' }, JSON.stringify(record));
  }

  /** Moves the rejected messages back into the inbox, and returns how many it has moved. */
  async restoreRejected(): Promise<number> {
    // Only the count is needed. It bounds the loop, since a running spider may reject a restored message again.
    const { rejectedCount } = await this.status(1);
    for (let restored = 0; restored < rejectedCount; restored += 1) {
      // The record is needed exactly as it is stored, since the script removes it by its value.
      // The reply has three counts, and then the records.
      const [, , , firstRecord] = (await this.call({ action: 'status', limit: 1 })) as Buffer[];
      if (!firstRecord) return restored;
      const { message, base64 } = JSON.parse(String(firstRecord)) as RejectedMessage;
      const original = base64 === undefined ? message : Buffer.from(base64, 'base64');
      await this.call({ action: 'restore' }, firstRecord, original);
    }
    return rejectedCount;
  }

  /** Adds messages. `score` applies only to a sorted set. */
  async push(messages: readonly string[], score: number): Promise<void> {
    await this.call({ action: 'push', score }, ...messages);
  }

  /** Returns the counts, and up to `limit` rejected messages. */
  async status(limit: number): Promise<InboxStatus> {
    const reply = (await this.call({ action: 'status', limit })) as [number, number, number, ...Buffer[]];
    const [waiting, claimed, rejectedCount, ...records] = reply;
    return {
      waiting,
      claimed,
      rejectedCount,
      rejected: records.map((record) => JSON.parse(String(record)) as RejectedMessage),
    };
  }

  /** Removes all messages, including the claimed and the rejected ones. */
  async clear(): Promise<void> {
    await this.call({ action: 'clear' });
  }

  /** Returns the messages of all open claims to the inbox. */
  async close(): Promise<void> {
    // Each claim returns to the head of a list, so the latest goes first to restore the order.
    const ids = [...this.renewals.keys()].reverse();
    await Promise.all(ids.map((id) => this.end({ id }, 'giveBack')));
    await this.caller.close();
  }

  /** How long a claim lasts without being renewed. */
  private get timeoutMs(): number {
    return this.crawler.settings.get('SCHEDULER_LEASE_TIMEOUT') * 1000;
  }

  private call(fields: object, ...messages: Argument[]): Promise<unknown> {
    const { kind, advice, timeoutMs } = this;
    return this.caller.call(JSON.stringify({ ...fields, kind, advice, timeout: timeoutMs }), ...messages);
  }
}

function startUrlsKeyType({ settings }: CrawlerContext): KeyType {
  const isSet = settings.get('REDIS_START_URLS_AS_SET');
  const isSortedSet = settings.get('REDIS_START_URLS_AS_ZSET');
  if (isSet && isSortedSet) {
    throw new UsageError('Turn on only one of REDIS_START_URLS_AS_SET and REDIS_START_URLS_AS_ZSET.');
  }
  if (isSet) return 'set';
  return isSortedSet ? 'zset' : 'list';
}
