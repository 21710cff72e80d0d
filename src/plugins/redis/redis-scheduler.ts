import type { CrawlerContext } from '../../api/context.js';
import type { DeadLetterCounts } from '../../api/failures.js';
import type { DupeFilter } from '../../api/scheduler/dupe-filter.js';
import type { Lease, LeaseBatch, Output, Receipt } from '../../api/scheduler/request-queue.js';
import type { SeedLease } from '../../api/scheduler/request-queue.js';
import type { Scheduler } from '../../api/scheduler/scheduler.js';
import type { Opening } from '../../api/scheduler/scheduler.js';
import { Interrupted, UsageError } from '../../base/errors/errors.js';
import { asClause } from '../../base/text/wording.js';
import { cookieKey, type CookieChange } from '../../http/cookies/cookie-jars.js';
import type { Request } from '../../http/request.js';
import type { Item } from '../../items/item.js';
import { Serializer } from '../../scheduler/serializer.js';
import { reportSetAside } from '../../scheduler/unrunnable.js';
import { Connection } from './connection.js';
import { crawlKeys, requestCodec } from './crawl-keys.js';
import { RedisDeadLetters } from './dead-letter-admin.js';
import { RedisDupeFilter } from './dupe-filter.js';
import { EFFECT_KINDS, isClaimEnd, isPush } from './effects.js';
import { LossMonitor } from './loss-monitor.js';
import { reportNews } from './reply-log.js';
import type {
  Attachments,
  CallFields,
  CommitResult,
  Granted,
  Operation,
  OutputRecord,
  Reply,
  Wish,
} from './protocol.js';
import { fromLua, type LuaList } from './scripts.js';
import { SharedHosts } from './host-limiter.js';
import { WorkerLink } from './worker-link.js';

/** A worker that has left work to another asks again this soon, in case that one is dead. */
const YIELD_MS = 50;
const SECONDS_PER_DAY = 24 * 3600;

/** The store of a crawl that many workers share through Redis. See docs/redis.md. */
export class RedisScheduler extends SharedHosts implements Scheduler {
  readonly durable = true;
  readonly holdsOutput = true;
  readonly shared = true;
  readonly effectKinds: readonly string[] = EFFECT_KINDS;
  private readonly packer: Serializer;
  private readonly losses: LossMonitor;
  private readonly staging = new WeakSet<object>();
  private filter: RedisDupeFilter | undefined;
  /** The latest reply, and when it came. */
  private last: Reply | undefined;
  private heardAt = 0;
  private generation = 0;
  private finishedSince = Infinity;

  /** The lease that this worker must handle with no other. */
  private alone: Lease | undefined;
  private backlog = { enqueued: 0, duplicates: [] as Request[] };
  /** Batches of items by the number of the call that brought them: those not yet taken, and those not confirmed. */
  private readonly arrived = new Map<number, readonly string[]>();
  private taken: number[] = [];
  /** What this worker has given to `noteFiles`, which it repeats if Redis may have lost it. */
  private readonly ownFiles = new Set<string>();
  private wake = (): void => {};

  constructor(private readonly crawler: CrawlerContext) {
    super();
    this.packer = new Serializer(crawler, 'Redis', requestCodec(crawler.settings));
    this.losses = new LossMonitor(crawler, () => this.filter !== undefined);
  }

  get deadLetters(): DeadLetterCounts | undefined {
    return this.last?.deadLetters;
  }

  adoptFilter(filter: DupeFilter): boolean {
    const ours = filter instanceof RedisDupeFilter && filter.requestSeen === RedisDupeFilter.prototype.requestSeen;
    if (ours) this.filter = filter;
    return ours;
  }

  async open(wake: () => void): Promise<Opening> {
    const { engine, logger, settings } = this.crawler;
    const connection = Connection.of(this.crawler);
    await connection.open();
    if (settings.get('RETRY_FAILED')) await this.requeueDeadLetters(connection);
    this.wake = wake;
    this.link = new WorkerLink(connection, crawlKeys(connection), settings.get('SCHEDULER_LEASE_TIMEOUT') * 1000, {
      fields: () => this.fields(),
      hear: (...heard) => this.hear(...heard),
      fail: (error) => engine.fail(error),
    });
    // If the loop has room, it adds its wish for leases to that call.
    await connection.subscribe(`tscrapy:${this.link.name}`, () => {
      this.link.touch();
      return wake();
    });
    const files = fromLua(await this.link.send<LuaList<string>>(this.configuration()));
    if (this.last!.absent) {
      logger.warn(`Redis at ${connection.label} holds nothing to retry for this spider.`);
      return { finished: true };
    }
    this.link.startHeartbeat();
    logger.info(
      `Joined the crawl in Redis at ${connection.label} as ${this.link.name}, with ${this.last!.queued} queued.`,
    );
    return { files };
  }

  async close(finished: boolean): Promise<void> {
    if (this.last?.absent) return;
    this.link.stopHeartbeat();
    await this.link.ask({ leave: { finished } }).catch((error: unknown) => {
      if (error instanceof Interrupted) this.crawler.logger.warn("Redis is away. This worker's leases will time out.");
      else this.crawler.engine.fail(error);
    });
    if (finished) this.losses.failIfIncomplete();
  }

  async enqueue(output: Output): Promise<Receipt | null> {
    const claim = output.effects.find(isClaimEnd);
    return this.commit(output, null, (records, attachments) => ({
      op: 'enqueue',
      records,
      claim: claim && { claims: attachments.key(claim.claims), id: claim.id },
    }));
  }

  /** The latest reply serves as the answer for as long as a call could bring nothing new. */
  async lease(wanted: number): Promise<LeaseBatch> {
    const limit = this.alone ? 0 : wanted;
    const { ready, unseeded, chores, hungry = false } = this.last!;
    const choresDue = unseeded || (chores && this.arrived.size === 0);
    const due = limit > 0 ? ready || !hungry || this.readyIn() <= 0 : hungry;
    const reply = due || choresDue || this.link.isBusy ? await this.link.ask({ limit }) : undefined;

    const seeding = reply?.seeding === undefined ? undefined : { request: null };
    if (seeding) this.ids.set(seeding, reply!.seeding!);
    const leases = fromLua(reply?.leases).flatMap((granted) => this.toLease(granted) ?? []);
    const { queued, queuedSeeds, anySucceeded } = this.last!;
    const receipt = this.backlog;
    this.backlog = { enqueued: 0, duplicates: [] };
    const patience = this.crawler.settings.get('SCHEDULER_IDLE_BEFORE_CLOSE') * 1000;
    const finished = performance.now() >= this.finishedSince + patience;
    const readyIn = this.alone ? Infinity : Math.max(this.readyIn(), 0);
    const hasItems = this.arrived.size > 0;
    if (this.last!.chores && !hasItems) this.wake();
    const summary = this.last!.outages;
    const outages = summary && { ...summary, probesDue: fromLua(summary.probesDue) };
    const batch = { leases, seeding, queued, queuedSeeds, readyIn, finished, receipt, hasItems, anySucceeded, outages };
    return { ...batch, generation: this.generation };
  }

  stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    this.staging.add(lease);
    return this.commit(output, lease, (records) => ({ op: 'stage', id: this.ids.get(lease)!, records, staged: true }));
  }

  settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    const id = this.end(lease);
    const staged = this.staging.has(lease);
    const { seedingFailed } = output;
    return this.commit(output, lease, (records) => ({ op: 'settle', id, records, staged, seedingFailed }));
  }

  async giveBack(lease: Lease): Promise<void> {
    await this.link.send({ op: 'giveBack', id: this.end(lease) });
  }

  async bury(lease: Lease | SeedLease): Promise<void> {
    await this.link.send({ op: 'bury', id: this.end(lease) });
  }

  async noteFiles(files: readonly string[]): Promise<void> {
    for (const file of files) this.ownFiles.add(file);
    await this.link.send({ op: 'noteFiles', files });
  }

  async notedFiles(): Promise<readonly string[]> {
    return fromLua(await this.link.send<LuaList<string>>({ op: 'notedFiles' }));
  }

  takeItems(): Promise<readonly Item[]> {
    const texts = [...this.arrived.values()].flat();
    this.taken.push(...this.arrived.keys());
    this.arrived.clear();
    return Promise.resolve(texts.map((text) => this.packer.unpackItem(text)));
  }

  confirmItems(): Promise<void> {
    this.link.post({ op: 'confirm', batches: this.taken });
    this.taken = [];
    return Promise.resolve();
  }

  private async requeueDeadLetters(connection: Connection): Promise<void> {
    const { logger, settings } = this.crawler;
    if (settings.get('SCHEDULER_FLUSH_ON_START')) {
      throw new UsageError('SCHEDULER_FLUSH_ON_START would clear what --retry-failed is to retry. Leave one out.');
    }
    const count = await new RedisDeadLetters(connection, settings).requeue();
    if (count > 0) logger.info(`Dead letters queued again: ${count}.`);
  }

  /** Gives the id of a lease that is ending. */
  private end(lease: Lease | SeedLease): string {
    if (this.alone === lease) this.alone = undefined;
    return this.ids.get(lease)!;
  }

  private async commit(
    output: Output,
    lease: Lease | SeedLease | null,
    build: (records: OutputRecord[], attachments: Attachments) => Operation,
  ): Promise<Receipt | null> {
    const { requests, originals, items, deadLetters, duplicates, faults } = this.packer.pack(output, lease);
    if (!lease && requests.length + items.length + deadLetters.length + output.effects.length === 0) {
      return { enqueued: 0, duplicates, faults };
    }
    const result = await this.link.send<CommitResult>((attachments) => {
      const pushes = output.effects.filter(isPush);
      const records = pushes.map(({ key, value }) => ({
        list: attachments.list(key),
        value: attachments.value(value),
        mark: this.packer.mark(lease, 'push', String(value)),
      }));
      return build([...requests, ...items, ...deadLetters, ...records], attachments);
    });
    if (!result) {
      this.crawler.stats.incValue('scheduler/leases_lost');
      return null;
    }
    if (result.staged) return { enqueued: 0, duplicates, faults };
    this.packer.remember(requests);
    const refused = fromLua(result.duplicates).map((index) => originals[index]!);
    return { enqueued: requests.length - refused.length, duplicates: duplicates.concat(refused), faults };
  }

  private toLease({ id, host, data, cleared, alone }: Granted): Lease | undefined {
    let lease: Lease;
    try {
      lease = { host, request: this.packer.unpackToRun(data), restore: () => this.packer.unpackRequest(data) };
    } catch (error) {
      const problem = asClause(error).toWellFormed();
      this.link.post({ op: 'giveBack', id, problem });
      reportSetAside(this.crawler, this.packer, data, problem);
      return undefined;
    }
    this.ids.set(lease, id);
    if (cleared) this.clear(lease);
    if (alone) this.alone = lease;
    return lease;
  }

  private readyIn(): number {
    const { readyIn = Infinity, yielded } = this.last!;
    return this.heardAt + (yielded ? Math.min(readyIn, YIELD_MS) : readyIn) - performance.now();
  }

  private configuration(): Operation {
    const { settings } = this.crawler;
    const slots = Object.entries(settings.get('DOWNLOAD_SLOTS')).map(
      ([host, { concurrency, delay, randomizeDelay }]) =>
        [host, { concurrency, delay: delay && delay * 1000, randomize: randomizeDelay }] as const,
    );
    return { op: 'configure', slots: Object.fromEntries(slots), persist: settings.get('SCHEDULER_PERSIST') };
  }

  private fields(): CallFields {
    const { cookies, settings } = this.crawler;
    const limits = {
      concurrency: settings.get('CONCURRENT_REQUESTS_PER_DOMAIN'),
      delay: settings.get('DOWNLOAD_DELAY') * 1000,
      randomize: settings.get('RANDOMIZE_DOWNLOAD_DELAY'),
    };
    const hasSlots = Object.keys(settings.get('DOWNLOAD_SLOTS')).length > 0;
    return {
      config: { lifo: settings.get('SCHEDULER_QUEUE_CLASS') === 'lifo', hasSlots, bloom: this.filter?.bloom, limits },
      cookies: cookies.takeChanges().map((change) => ({ key: cookieKey(change), change: JSON.stringify(change) })),
      cookieVersion: this.last?.cookieVersion ?? 0,
      feeds: this.packer.keepsItems,
      wantsItems: this.packer.keepsItems && this.arrived.size < 2,
      flush: settings.get('SCHEDULER_FLUSH_ON_START'),
      retry: settings.get('RETRY_FAILED'),
      failedExpires: settings.get('SCHEDULER_FAILED_EXPIRES') * SECONDS_PER_DAY,
      succeeded: this.crawler.engine.status().succeeded > 0,
      wasFinished: this.last?.finished ?? false,
      crawlId: this.last?.crawlId,
      ...this.losses.callFields(),
    };
  }

  private hear(reply: Reply, number: number, wish: Wish | undefined): void {
    const now = performance.now();
    const items = fromLua(reply.items);
    reportNews(this.crawler, this.packer, reply, this.last?.finished ?? false);
    this.losses.handle(reply, number);
    this.last = reply;
    this.heardAt = now;
    if (wish && 'leave' in wish) return;
    this.finishedSince = reply.idle ? Math.min(this.finishedSince, now) : Infinity;
    this.packer.forget({ now: Boolean(reply.rejoined) || reply.finished });
    if (reply.rejoined) {
      this.generation += 1;
      this.link.post(this.configuration());
      if (this.ownFiles.size > 0) this.link.post({ op: 'noteFiles', files: [...this.ownFiles] });
      this.renewWaits();
    }
    this.filter?.warnIfFull(reply.passedCapacity);
    this.crawler.cookies.apply(fromLua(reply.cookies).map((change) => JSON.parse(change) as CookieChange));
    for (const id of fromLua(reply.granted)) this.granted(id);
    if (items.length > 0) this.arrived.set(number, items);
    this.backlog.enqueued += reply.receipt?.enqueued ?? 0;
    for (const data of fromLua(reply.receipt?.duplicates)) {
      this.backlog.duplicates.push(this.packer.unpackRequest(data));
    }
    if (!wish) this.wake();
  }
}
