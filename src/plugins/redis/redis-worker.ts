import type { CrawlerContext } from '../../api/context.js';
import type { Opening } from '../../api/scheduler/scheduler.js';
import { Interrupted } from '../../base/errors/errors.js';
import { cookieKey, type CookieChange } from '../../http/cookies/cookie-jars.js';
import { Serializer } from '../../scheduler/serializer.js';
import { RedisConnection } from './connection.js';
import { crawlKeys, requestCodec } from './crawl-keys.js';
import { RedisDeadLetterStore } from './dead-letter-store.js';
import type { RedisDupeFilter } from './dupe-filter.js';
import { RedisHostLimiter } from './host-limiter.js';
import { RedisItemOutbox } from './item-outbox.js';
import { LeaseRegistry } from './lease-registry.js';
import { LossMonitor } from './loss-monitor.js';
import { RedisPageCounts } from './page-counts.js';
import type { CallFields, Operation, Reply } from './protocol.js';
import { logReply } from './reply-log.js';
import { RedisRequestQueue } from './request-queue.js';
import { fromLua, type LuaList } from './scripts.js';
import { WorkerLink, type CompletedCall } from './worker-link.js';

const SECONDS_PER_DAY = 24 * 3600;

/**
 * This process's membership of a crawl in Redis. It creates the parts to which `RedisScheduler` delegates, joins and
 * leaves the crawl, supplies the fields that every call carries, and passes each reply to the parts.
 *
 * A call is one run of `lua/sync.lua`. `link` makes the calls one at a time, each with the operations that the parts
 * have added since the last, and also as a heartbeat. `link.send` waits for an operation's result, and `link.post` does
 * not. `protocol.ts` documents the fields of a call and of its reply. A lease is a request that Redis has lent to this
 * worker. It returns to the queue if the worker stops calling.
 */
export class RedisWorker {
  readonly link = new WorkerLink();
  readonly registry = new LeaseRegistry();
  readonly requestQueue: RedisRequestQueue;
  readonly hostLimiter: RedisHostLimiter;
  readonly itemOutbox: RedisItemOutbox;
  readonly deadLetterStore: RedisDeadLetterStore;
  readonly pageCounts: RedisPageCounts;
  /** The crawler's duplicate filter, if the Lua script does its work while it queues requests. */
  adoptedFilter: RedisDupeFilter | undefined;
  private readonly serializer: Serializer;
  private readonly lossMonitor: LossMonitor;
  /** The files that this worker has passed to `noteFiles`. They are sent again if Redis may have lost them. */
  private readonly ownFiles = new Set<string>();
  private wake = (): void => {};

  constructor(private readonly crawler: CrawlerContext) {
    const { link, registry } = this;
    const serializer = new Serializer(crawler, 'Redis', requestCodec(crawler.settings));
    this.serializer = serializer;
    this.lossMonitor = new LossMonitor(crawler, () => this.adoptedFilter !== undefined);
    this.hostLimiter = new RedisHostLimiter(link, registry);
    this.itemOutbox = new RedisItemOutbox(link, serializer);
    this.deadLetterStore = new RedisDeadLetterStore(crawler, link, registry, serializer);
    this.pageCounts = new RedisPageCounts(crawler, link);
    this.requestQueue = new RedisRequestQueue({
      crawler,
      link,
      registry,
      serializer,
      limiter: this.hostLimiter,
      outbox: this.itemOutbox,
      deadLetterStore: this.deadLetterStore,
      pageCounts: this.pageCounts,
      wake: () => this.wake(),
    });
  }

  /** Connects to Redis, and joins the spider's crawl or begins one. `wake` wakes the engine. */
  async join(wake: () => void): Promise<Opening> {
    const { link } = this;
    const { engine, logger, settings } = this.crawler;
    const connection = RedisConnection.of(this.crawler);
    await connection.open();
    if (settings.get('RETRY_FAILED')) await this.deadLetterStore.requeueAll(connection);
    this.wake = wake;
    link.open({
      connection,
      keys: crawlKeys(connection),
      leaseTimeoutMs: settings.get('SCHEDULER_LEASE_TIMEOUT') * 1000,
      callFields: () => this.callFields(),
      onReply: (call) => this.handleReply(call),
      onError: (error) => engine.fail(error),
    });
    // Other workers' calls publish here when there is work for this one. If the engine has capacity, it asks for
    // requests in the same call that `poll` causes.
    await connection.subscribe(`tscrapy:${link.name}`, () => {
      link.poll();
      wake();
    });

    // The first call joins the crawl. Its result is the files that the crawl's feeds have written to so far.
    const files = fromLua(await link.send<LuaList<string>>(this.configureOperation()));
    const { absent, queued } = link.lastReply!;
    // The worker came to retry dead letters (stored failures), and there is no crawl.
    if (absent) {
      logger.warn(`Redis at ${connection.label} holds nothing to retry for this spider.`);
      return { finished: true };
    }
    await this.pageCounts.requeueWithinLimits();
    link.startHeartbeat();
    logger.info(`Joined the crawl in Redis at ${connection.label} as ${link.name}, with ${queued} queued.`);
    return { files };
  }

  /** Returns all that this worker holds to the crawl. The last worker of a `finished` crawl also ends it. */
  async leave(finished: boolean): Promise<void> {
    if (this.link.lastReply?.absent) return;
    this.link.stopHeartbeat();
    try {
      await this.link.request({ leave: { finished } });
    } catch (error) {
      // An aborted crawl does not wait for a Redis that is away.
      if (error instanceof Interrupted) this.crawler.logger.warn("Redis is away. This worker's leases will time out.");
      else this.crawler.engine.fail(error);
    }
    if (finished) this.lossMonitor.failIfIncomplete();
  }

  /** Records in Redis that the crawl's feeds write to these files. */
  async noteFiles(files: readonly string[]): Promise<void> {
    for (const file of files) this.ownFiles.add(file);
    await this.link.send({ op: 'noteFiles', files });
  }

  /** Returns the files that any worker has passed to `noteFiles`. */
  async notedFiles(): Promise<readonly string[]> {
    return fromLua(await this.link.send<LuaList<string>>({ op: 'notedFiles' }));
  }

  /** Returns the operation that makes this worker's settings those of the whole crawl. */
  private configureOperation(): Operation {
    const { settings } = this.crawler;
    const slots = Object.entries(settings.get('DOWNLOAD_SLOTS')).map(([host, slot]) => {
      const delayMs = slot.delay && slot.delay * 1000;
      return [host, { concurrency: slot.concurrency, delay: delayMs, randomize: slot.randomizeDelay }] as const;
    });
    return { op: 'configure', slots: Object.fromEntries(slots), persist: settings.get('SCHEDULER_PERSIST') };
  }

  /** Returns the fields that every call to Redis carries. */
  callFields(): CallFields {
    const { cookies, engine, settings } = this.crawler;
    const { lastReply } = this.link;
    return {
      config: {
        lifo: settings.get('SCHEDULER_QUEUE_CLASS') === 'lifo',
        hasSlots: Object.keys(settings.get('DOWNLOAD_SLOTS')).length > 0,
        bloom: this.adoptedFilter?.bloom,
        limits: {
          concurrency: settings.get('CONCURRENT_REQUESTS_PER_DOMAIN'),
          delay: settings.get('DOWNLOAD_DELAY') * 1000,
          randomize: settings.get('RANDOMIZE_DOWNLOAD_DELAY'),
        },
      },
      cookies: cookies.takeChanges().map((change) => ({ key: cookieKey(change), change: JSON.stringify(change) })),
      cookieVersion: lastReply?.cookieVersion ?? 0,
      feeds: this.serializer.keepsItems,
      wantsItems: this.itemOutbox.wantsItems,
      flush: settings.get('SCHEDULER_FLUSH_ON_START'),
      retry: settings.get('RETRY_FAILED'),
      failedExpires: settings.get('SCHEDULER_FAILED_EXPIRES') * SECONDS_PER_DAY,
      succeeded: engine.status().succeeded > 0,
      wasFinished: lastReply?.finished ?? false,
      crawlId: lastReply?.crawlId,
      ...this.lossMonitor.callFields(),
    };
  }

  private handleReply(call: CompletedCall): void {
    const { number, request, reply, previousReply } = call;
    logReply(this.crawler, this.serializer, reply, previousReply?.finished ?? false);
    this.lossMonitor.handleReply(reply, number);
    const hasLeft = request !== undefined && 'leave' in request;
    if (hasLeft) return;

    // Redis had dropped this worker or lost data, and has just added the worker again.
    if (reply.rejoined) this.resendConfiguration();
    this.adoptedFilter?.warnIfFull(reply.passedCapacity);
    this.applyCookies(reply);
    this.hostLimiter.handleReply(reply);
    this.itemOutbox.handleReply(call);
    this.requestQueue.handleReply(reply);
    // If the call has asked for requests, the engine is already waiting for this reply in `lease`.
    if (!request) this.wake();
  }

  /** Sends again what Redis may have lost. */
  private resendConfiguration(): void {
    this.link.post(this.configureOperation());
    if (this.ownFiles.size > 0) this.link.post({ op: 'noteFiles', files: [...this.ownFiles] });
  }

  private applyCookies(reply: Reply): void {
    const changes = fromLua(reply.cookies).map((json) => JSON.parse(json) as CookieChange);
    this.crawler.cookies.apply(changes);
  }
}
