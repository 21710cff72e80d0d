import { isUtf8 } from 'node:buffer';
import type { CrawlerContext } from '../../api/context.js';
import { UsageError } from '../../base/errors/errors.js';
import { Caller } from './script-caller.js';
import { Connection, type Argument } from './connection.js';
import { ClaimEnd } from './effects.js';

type Kind = 'list' | 'set' | 'zset';

/** Messages that this process has taken. They go back unless they are acknowledged. */
export interface Claim {
  readonly id: string;
  readonly messages: readonly Buffer[];
}

/** A message that was set aside. One that is not UTF-8 has its bytes in `base64`. */
export interface Rejected {
  readonly format: 1;
  readonly message: string;
  readonly base64?: string;
  readonly reason: string;
  readonly at: string;
}

export interface InboxStatus {
  readonly waiting: number;
  readonly claimed: number;
  readonly rejectedCount: number;
  readonly rejected: readonly Rejected[];
}

/** A key that others push messages to. None that is taken from it is lost to a kill. */
export class Inbox {
  readonly rejectedKey: string;
  private readonly claimsKey: string;
  private readonly caller: Caller;
  private readonly renewals = new Map<Claim, NodeJS.Timeout>();
  private claims = 0;

  constructor(
    private readonly crawler: CrawlerContext,
    readonly key: string,
    private readonly kind: Kind,
    /** What to do when the key is of another kind. */
    private readonly advice: string,
  ) {
    const connection = Connection.of(crawler);
    this.claimsKey = connection.beside(key, 'claims');
    this.rejectedKey = connection.beside(key, 'rejected');
    this.caller = new Caller(connection, 'inbox', [key, this.claimsKey, this.rejectedKey]);
  }

  /** The start URLs of the crawler's spider. */
  static async ofStartUrls(crawler: CrawlerContext): Promise<Inbox> {
    const set = crawler.settings.get('REDIS_START_URLS_AS_SET');
    const zset = crawler.settings.get('REDIS_START_URLS_AS_ZSET');
    if (set && zset) throw new UsageError('Turn on only one of REDIS_START_URLS_AS_SET and REDIS_START_URLS_AS_ZSET.');
    const connection = Connection.of(crawler);
    await connection.open();
    const key = connection.key('REDIS_START_URLS_KEY', (crawler.spider as { redisKey?: string }).redisKey || undefined);
    const advice = 'REDIS_START_URLS_AS_SET and REDIS_START_URLS_AS_ZSET say which type it is';
    return new Inbox(crawler, key, set ? 'set' : zset ? 'zset' : 'list', advice);
  }

  /** `othersBusy` says that messages are out with other processes, and may yet come back. */
  async take(most: number): Promise<{ claim: Claim | undefined; othersBusy: boolean }> {
    const id = `${this.caller.name}-${++this.claims}`;
    const [others, ...messages] = (await this.call({ action: 'take', id, most })) as [number, ...Buffer[]];
    const claim = messages.length > 0 ? { id, messages } : undefined;
    const renew = (): void =>
      void this.call({ action: 'renew', id }).catch((error: unknown) => this.crawler.engine.fail(error));
    if (claim) this.renewals.set(claim, setInterval(renew, this.timeout / 4));
    return { claim, othersBusy: others > this.renewals.size - (claim ? 1 : 0) };
  }

  /** An effect that acknowledges the claim within a commit of the Redis scheduler. */
  endOf({ id }: Claim): ClaimEnd {
    return new ClaimEnd(this.claimsKey, id);
  }

  /** Stops renewing a claim that has ended. */
  forget(claim: Claim): void {
    clearInterval(this.renewals.get(claim));
    this.renewals.delete(claim);
  }

  async end(claim: Claim, action: 'acknowledge' | 'giveBack'): Promise<void> {
    this.forget(claim);
    await this.call({ action, id: claim.id });
  }

  async reject(bytes: Buffer, reason: string): Promise<void> {
    const base64 = isUtf8(bytes) ? undefined : bytes.toString('base64');
    const record: Rejected = { format: 1, message: String(bytes), base64, reason, at: new Date().toISOString() };
    await this.call({ action: 'reject' }, JSON.stringify(record));
  }

  /** Puts the rejected messages back, and gives their number. */
  async restoreRejected(): Promise<number> {
    const { rejectedCount } = await this.status(1);
    for (let done = 0; done < rejectedCount; done += 1) {
      const [, , , record] = (await this.call({ action: 'status', most: 1 })) as Buffer[];
      if (!record) return done;
      const { message, base64 } = JSON.parse(String(record)) as Rejected;
      await this.call({ action: 'restore' }, record, base64 === undefined ? message : Buffer.from(base64, 'base64'));
    }
    return rejectedCount;
  }

  /** `score` counts in a sorted set only. */
  async push(messages: readonly string[], score: number): Promise<void> {
    await this.call({ action: 'push', score }, ...messages);
  }

  async status(most: number): Promise<InboxStatus> {
    const reply = (await this.call({ action: 'status', most })) as [number, number, number, ...Buffer[]];
    const [waiting, claimed, rejectedCount, ...records] = reply;
    return {
      waiting,
      claimed,
      rejectedCount,
      rejected: records.map((record) => JSON.parse(String(record)) as Rejected),
    };
  }

  async clear(): Promise<void> {
    await this.call({ action: 'clear' });
  }

  /** Claims that are still out go back. */
  async close(): Promise<void> {
    await Promise.all(Array.from(this.renewals.keys(), (claim) => this.end(claim, 'giveBack')));
    await this.caller.close();
  }

  private get timeout(): number {
    return this.crawler.settings.get('SCHEDULER_LEASE_TIMEOUT') * 1000;
  }

  private call(fields: object, ...messages: Argument[]): Promise<unknown> {
    const { kind, advice, timeout } = this;
    return this.caller.call(JSON.stringify({ ...fields, kind, advice, timeout }), ...messages);
  }
}
