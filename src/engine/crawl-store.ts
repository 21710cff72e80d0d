import type { DeadLetterCounts } from '../api/failures.js';
import type { Quota } from '../api/quota.js';
import type { DeadLetterStore } from '../api/scheduler/dead-letter-store.js';
import type { HealthChange, HealthUpdate } from '../api/scheduler/host-health.js';
import type { HostLimiter } from '../api/scheduler/host-limiter.js';
import { LocalPageCounts, type PageClaim, type PageClaimResult } from '../api/scheduler/page-limit.js';
import type { Lease, RequestQueue, SeedLease } from '../api/scheduler/request-queue.js';
import type { Opening, Scheduler } from '../api/scheduler/scheduler.js';
import { LocalSessionTable, type SessionChange, type SessionUpdate } from '../api/scheduler/session-store.js';

// The crawl store is where a scheduler keeps a crawl: memory, a job directory or Redis. Its queue lends each request to
// a worker (a lease). The worker may pass output to the store early (`stage`), and ends the lease with one atomic
// commit (`settle`). A dead letter is failed work that the store keeps for a retry.

/** `setAside` counts the requests that cannot be run, for example because they keep crashing their process. */
const NO_DEAD_LETTERS: DeadLetterCounts = { failed: 0, setAside: 0 };

/**
 * The engine's view of a `Scheduler`, split into its parts. The scheduler may be a user's, and may leave out any
 * optional member. This class supplies the defaults for those, so that the rest of the engine never tests for them. The
 * fourth part, the item outbox, is used by the feeds and not by the engine.
 */
export class CrawlStore {
  readonly queue: RequestQueue;
  readonly hosts: HostLimiter;
  readonly deadLetterStore: DeadLetterStore;
  private readonly localPageCounts = new LocalPageCounts();
  private readonly localSessions = new LocalSessionTable();

  constructor(private readonly scheduler: Scheduler) {
    this.queue = scheduler;
    this.hosts = scheduler;
    this.deadLetterStore = new DeadLettersWithDefaults(scheduler);
  }

  /** Whether commits outlive this run. */
  get isDurable(): boolean {
    return this.scheduler.durable;
  }

  /** Whether other machines may work on the same queue. */
  get isShared(): boolean {
    return this.scheduler.shared === true;
  }

  /** Whether output that is staged for a lease stays uncommitted until the lease is settled. */
  get holdsOutput(): boolean {
    return this.scheduler.holdsOutput;
  }

  /**
   * The kinds of `Effect` that can be part of a commit. An effect is an extra write, such as a push to a Redis list.
   */
  get effectKinds(): readonly string[] {
    return this.scheduler.effectKinds ?? [];
  }

  /** Whether the store counts crashes against requests, and so dead-letters a request that keeps crashing workers. */
  get countsCrashes(): boolean {
    return this.scheduler.bury !== undefined;
  }

  /** Whether the store records the health of hosts. Outages are detected only if it does. */
  get tracksHealth(): boolean {
    return this.scheduler.updateHealth !== undefined;
  }

  /** Whether `claimPage` is exact. Counts in this process's memory are so only if no other run or worker adds to them. */
  get canCountPages(): boolean {
    return this.scheduler.claimPage !== undefined || !(this.isDurable || this.isShared);
  }

  open(wake: () => void): Promise<Opening> {
    return this.scheduler.open(wake);
  }

  close(isFinished: boolean): Promise<void> {
    return this.scheduler.close(isFinished);
  }

  /** Changes a host's health record, and returns the record. Call this only if `tracksHealth` is true. */
  updateHealth(host: string, change: HealthChange): Promise<HealthUpdate> {
    return this.scheduler.updateHealth!(host, change);
  }

  /** Counts a lease's page against its host's page limit. Call this only if `canCountPages` is true. */
  async claimPage(lease: Lease, claim: PageClaim): Promise<PageClaimResult> {
    return this.scheduler.claimPage ? this.scheduler.claimPage(lease, claim) : this.localPageCounts.claim(claim);
  }

  /** Whether all runs and workers of the crawl get the same records from `updateSession`. */
  get canKeepSessions(): boolean {
    return this.scheduler.updateSession !== undefined || !(this.isDurable || this.isShared);
  }

  /** Reads or changes one place of the session pool. Call this only if `canKeepSessions` is true. */
  async updateSession(index: number, change?: SessionChange): Promise<SessionUpdate> {
    const { scheduler } = this;
    return scheduler.updateSession ? scheduler.updateSession(index, change) : this.localSessions.update(index, change);
  }

  /** Returns the quota that all workers share, or nothing if the store has no other workers to share one with. */
  sharedQuota(reason: string, size: number): Quota | undefined {
    return this.scheduler.quota?.(reason, size);
  }

  /**
   * Reports that this worker is idle and ready to close. Returns true if the store will close the worker when all
   * others are idle too, and false if the worker should close by itself.
   */
  reportIdle(): boolean {
    if (!this.scheduler.rest) return false;
    this.scheduler.rest();
    return true;
  }
}

/** A scheduler without dead letters reports none, and queues a crashed worker's request again like any other. */
class DeadLettersWithDefaults implements DeadLetterStore {
  constructor(private readonly scheduler: Scheduler) {}

  get deadLetters(): DeadLetterCounts {
    return this.scheduler.deadLetters ?? NO_DEAD_LETTERS;
  }

  /** Ends the lease of a crashed worker process. A lease without a request is that of running the start requests. */
  async bury(lease: Lease | SeedLease): Promise<void> {
    if (this.scheduler.bury) await this.scheduler.bury(lease);
    else if (lease.request) await this.scheduler.giveBack(lease);
  }
}
