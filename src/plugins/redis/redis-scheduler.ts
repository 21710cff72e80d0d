import type { CrawlerContext } from '../../api/context.js';
import type { DeadLetterCounts } from '../../api/failures.js';
import type { DupeFilter } from '../../api/scheduler/dupe-filter.js';
import type { HealthChange, HealthUpdate } from '../../api/scheduler/host-health.js';
import type { Permit } from '../../api/scheduler/host-limiter.js';
import type { PageClaim, PageClaimResult } from '../../api/scheduler/page-limit.js';
import type { Lease, LeaseBatch, Output, Receipt, SeedLease } from '../../api/scheduler/request-queue.js';
import type { Opening, Scheduler } from '../../api/scheduler/scheduler.js';
import type { SessionChange, SessionUpdate } from '../../api/scheduler/session-store.js';
import type { Item } from '../../items/item.js';
import { RedisDupeFilter } from './dupe-filter.js';
import { EFFECT_KINDS } from './effects.js';
import type { CallFields } from './protocol.js';
import { RedisWorker } from './redis-worker.js';

/**
 * The scheduler of a crawl that many workers share through Redis. See docs/redis.md.
 * It delegates to the request queue, host limiter, item outbox and dead-letter store of a `RedisWorker`. All four send
 * their changes in the same calls of one Lua script, so a commit, which stores a request's output and removes the
 * request, is atomic and needs no round trip of its own.
 *
 * `lease` lends requests to this worker's engine. `stage` sends a part of a request's output ahead, and `settle`
 * commits the request. `giveBack` returns a request unprocessed, and `bury` returns one whose process has crashed. A
 * `SeedLease` is the right to run the start requests. The methods from `acquire` on concern permits, the concurrency
 * slots of a host. The interface `Scheduler` documents each method.
 */
export class RedisScheduler implements Scheduler {
  readonly durable = true;
  /** Staged output takes effect only when its lease is settled. */
  readonly holdsOutput = true;
  /** Other workers use the same crawl at the same time. */
  readonly shared = true;
  /** The kinds of other changes in Redis that components may attach to a commit. */
  readonly effectKinds: readonly string[] = EFFECT_KINDS;
  private readonly redisWorker: RedisWorker;

  constructor(crawler: CrawlerContext) {
    this.redisWorker = new RedisWorker(crawler);
  }

  get deadLetters(): DeadLetterCounts | undefined {
    return this.redisWorker.deadLetterStore.deadLetters;
  }

  /**
   * Takes over the work of a `RedisDupeFilter` or a `BloomDupeFilter`, unless a subclass has overridden `requestSeen`.
   * The Lua script then drops duplicates as it queues requests. Returns whether the filter was taken over.
   */
  adoptFilter(filter: DupeFilter): boolean {
    const isBuiltIn = filter instanceof RedisDupeFilter && filter.requestSeen === RedisDupeFilter.prototype.requestSeen;
    if (isBuiltIn) this.redisWorker.adoptedFilter = filter;
    return isBuiltIn;
  }

  open(wake: () => void): Promise<Opening> {
    return this.redisWorker.join(wake);
  }

  close(finished: boolean): Promise<void> {
    return this.redisWorker.leave(finished);
  }

  enqueue(output: Output): Promise<Receipt | null> {
    return this.redisWorker.requestQueue.enqueue(output);
  }

  lease(wanted: number): Promise<LeaseBatch> {
    return this.redisWorker.requestQueue.lease(wanted);
  }

  stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    return this.redisWorker.requestQueue.stage(lease, output);
  }

  settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    return this.redisWorker.requestQueue.settle(lease, output);
  }

  giveBack(lease: Lease): Promise<void> {
    return this.redisWorker.requestQueue.giveBack(lease);
  }

  claimPage(lease: Lease, claim: PageClaim): Promise<PageClaimResult> {
    return this.redisWorker.pageCounts.claim(lease, claim);
  }

  bury(lease: Lease | SeedLease): Promise<void> {
    return this.redisWorker.deadLetterStore.bury(lease);
  }

  /** Records that the crawl's feeds write to these files. `notedFiles` returns those of all workers. */
  noteFiles(files: readonly string[]): Promise<void> {
    return this.redisWorker.noteFiles(files);
  }

  notedFiles(): Promise<readonly string[]> {
    return this.redisWorker.notedFiles();
  }

  takeItems(): Promise<readonly Item[]> {
    return this.redisWorker.itemOutbox.takeItems();
  }

  confirmItems(): Promise<void> {
    return this.redisWorker.itemOutbox.confirmItems();
  }

  acquire(host: string): Promise<Permit> {
    return this.redisWorker.hostLimiter.acquire(host);
  }

  claimSend(permit: Permit, host: string): Promise<number> {
    return this.redisWorker.hostLimiter.claimSend(permit, host);
  }

  release(permit: Permit, answered: boolean, served = false): Promise<void> {
    return this.redisWorker.hostLimiter.release(permit, answered, served);
  }

  updateHealth(host: string, change: HealthChange): Promise<HealthUpdate> {
    return this.redisWorker.hostLimiter.updateHealth(host, change);
  }

  /** Every call to Redis exchanges cookies before it applies its operations, so they never lag behind a record. */
  updateSession(index: number, change?: SessionChange): Promise<SessionUpdate> {
    return this.redisWorker.link.send<SessionUpdate>({ op: 'session', index, change });
  }

  pause(host: string, seconds: number): Promise<void> {
    return this.redisWorker.hostLimiter.pause(host, seconds);
  }

  setDelay(host: string, seconds: number, { floor = false } = {}): Promise<void> {
    return this.redisWorker.hostLimiter.setDelay(host, seconds, { floor });
  }

  setConcurrency(host: string, concurrency: number): Promise<void> {
    return this.redisWorker.hostLimiter.setConcurrency(host, concurrency);
  }

  // The methods below are not part of the API, and tscrapy does not call them. Version 0.1.0 has them at run time, where
  // a subclass that is not type-checked can call them, so they stay and forward to the parts.

  /** @internal */
  protected end(lease: Lease | SeedLease): string {
    return this.redisWorker.registry.end(lease);
  }

  /** @internal */
  protected readyIn(): number {
    return this.redisWorker.requestQueue.readyInMs();
  }

  /** @internal */
  protected fields(): CallFields {
    return this.redisWorker.callFields();
  }

  /** @internal */
  protected clear(permit: Permit): void {
    this.redisWorker.hostLimiter.clearToSend(permit);
  }

  /** @internal */
  protected wait(host: string, resolve: (permit: Permit) => void): void {
    this.redisWorker.hostLimiter.requestPermit({ host, resolve });
  }
}
