import type { Quota } from '../../api/quota.js';
import type { HealthChange, HealthUpdate } from '../../api/scheduler/host-health.js';
import { PERMIT_REVOKED, type Permit } from '../../api/scheduler/host-limiter.js';
import type { PageClaim, PageClaimResult } from '../../api/scheduler/page-limit.js';
import type { Lease, Output, Receipt, SeedLease } from '../../api/scheduler/request-queue.js';
import type { SessionChange, SessionUpdate } from '../../api/scheduler/session-store.js';
import { commitOutput, type WriteOutput } from '../../engine/commit-output.js';
import type { CrawlStore } from '../../engine/crawl-store.js';
import type { EngineContext } from '../../engine/engine-context.js';
import type { Serializer } from '../../scheduler/serializer.js';
import type { WorkerOutput, SerializedReceipt, SerializedRequest, SupervisorMethods } from './protocol.js';

// Under `--workers`, the parent process (the supervisor) has the crawl store, which is the scheduler's state. A worker
// ends a lease with `settle`, which commits the request's output, or with `giveBack`. `stage` sends a part of that
// output early, and `enqueue` commits output that belongs to no lease. All three commits return `null` if the output is
// refused. A `SeedLease` has no request, and tells the worker to run the start requests. A quota is a limit that all
// workers share, such as a maximum number of items.

/** The calls of a worker process that go to the crawl store. */
type StoreMethods = Omit<SupervisorMethods, 'lease' | 'reportIdle' | 'log' | 'report' | 'end'>;

/** The `answered` of a permit that is released without a response from its host. */
const NOT_ANSWERED = false;
/** The `used` of a reservation whose unit returns to its quota. */
const NOT_USED = false;

/** How long a send is told to wait if its lease has been returned to the queue. Its worker is stopping by then. */
const RETURNED_LEASE_WAIT_MS = 1000;

/**
 * Runs one worker process's calls on the crawl store, in the supervisor. It records all that the worker holds: leases
 * (requests lent by the queue), permits (download slots of hosts) and reservations of quotas. So when the worker
 * crashes, `close` can return all of it. The worker refers to leases and permits by the ids that this class assigns.
 */
export class WorkerConnection implements StoreMethods {
  /** Whether the worker has finished a request or queued a new one. */
  hasMadeProgress = false;
  private readonly store: CrawlStore;
  private readonly leases = new Map<number, Lease | SeedLease>();
  /**
   * The staged requests of each lease, kept from the user's `DUPEFILTER_CLASS` until the lease is settled. That filter
   * cannot forget a request, so it would drop them as duplicates when a crashed worker's page is scraped again.
   */
  private readonly unfilteredRequests = new Map<number, (readonly SerializedRequest[])[]>();
  /** The permits that were acquired apart from a lease. */
  private readonly permits = new Map<number, Permit>();
  /** The ids of leases and permits whose host slots were taken back while the worker was blocked. */
  private readonly revokedIds = new Set<number>();
  private readonly reservations = new Map<string, { quota: Quota; count: number }>();
  private readonly runningCommits = new Set<Promise<unknown>>();
  private lastId = 0;
  private isClosed = false;

  constructor(
    private readonly context: EngineContext,
    private readonly serializer: Serializer,
  ) {
    this.store = context.store;
  }

  /** How many requests the worker has on lease. */
  get requestCount(): number {
    let count = 0;
    for (const { request } of this.leases.values()) {
      if (request) count += 1;
    }
    return count;
  }

  /** Records that the worker holds a lease, and returns the id by which the worker will refer to it. */
  addLease(lease: Lease | SeedLease): number {
    const id = this.nextId();
    this.leases.set(id, lease);
    return id;
  }

  enqueue(output: WorkerOutput): Promise<SerializedReceipt | null> {
    return this.commit(output, (filtered) => this.store.queue.enqueue(filtered));
  }

  stage(leaseId: number, output: WorkerOutput): Promise<SerializedReceipt | null> {
    const lease = this.leases.get(leaseId)!;
    const write: WriteOutput = (filtered) => this.store.queue.stage(lease, filtered);
    const defersFiltering = this.context.dupeFilter !== undefined && Boolean(lease?.request);
    if (!defersFiltering) return this.commit(output, write);
    const stagedBefore = this.unfilteredRequests.get(leaseId) ?? [];
    this.unfilteredRequests.set(leaseId, [...stagedBefore, output.requests]);
    return this.commit({ ...output, requests: [] }, write);
  }

  settle(leaseId: number, output: WorkerOutput): Promise<SerializedReceipt | null> {
    // The lease stays on record, so that `close` returns it to the queue.
    if (this.isClosed) return Promise.resolve(null);
    const lease = this.leases.get(leaseId)!;
    const stagedBefore = this.unfilteredRequests.get(leaseId) ?? [];
    const requests = [...stagedBefore, output.requests].flat();
    this.forgetLease(leaseId);
    this.hasMadeProgress = true;
    return this.commit({ ...output, requests }, (filtered) => this.store.queue.settle(lease, filtered));
  }

  /** Returns a lease to the queue. If the worker `hasCrashed`, the store counts the crash against the request. */
  async giveBack(leaseId: number, hasCrashed = false): Promise<void> {
    const lease = this.leases.get(leaseId);
    if (!lease) return;
    this.forgetLease(leaseId);
    // `bury` is also the only way to return the lease of the start requests, so that another worker runs them.
    if (lease.request && !hasCrashed) await this.store.queue.giveBack(lease);
    else await this.store.deadLetterStore.bury(lease);
    this.context.wake();
  }

  async claimPage(leaseId: number, claim: PageClaim): Promise<PageClaimResult | null> {
    const lease = this.leases.get(leaseId);
    return lease?.request ? this.store.claimPage(lease, claim) : null;
  }

  async acquire(host: string): Promise<number> {
    const permit = await this.store.hosts.acquire(host);
    const id = this.nextId();
    if (this.isClosed) await this.store.hosts.release(permit, NOT_ANSWERED);
    else this.permits.set(id, permit);
    return id;
  }

  /** Returns 0 if the worker may send to the host now, and otherwise the milliseconds to wait or `PERMIT_REVOKED`. */
  async claimSend(permitId: number, host: string): Promise<number> {
    if (this.revokedIds.has(permitId)) return PERMIT_REVOKED;
    const permit = this.findPermit(permitId);
    return permit ? this.store.hosts.claimSend(permit, host) : RETURNED_LEASE_WAIT_MS;
  }

  async release(permitId: number, answered: boolean, served = false): Promise<void> {
    const permit = this.findPermit(permitId);
    this.permits.delete(permitId);
    const wasRevoked = this.revokedIds.delete(permitId);
    if (permit && !wasRevoked) await this.store.hosts.release(permit, answered, served);
    this.context.wake();
  }

  /** Frees the host slots of a worker that is blocked. It keeps its leases, and must acquire new permits to send. */
  async revokePermits(): Promise<void> {
    const releases: Promise<void>[] = [];
    for (const id of [...this.leases.keys(), ...this.permits.keys()]) {
      const permit = this.findPermit(id);
      if (!permit || this.revokedIds.has(id)) continue;
      this.revokedIds.add(id);
      releases.push(this.store.hosts.release(permit, NOT_ANSWERED));
    }
    await Promise.all(releases);
    this.context.wake();
  }

  updateHealth(host: string, change: HealthChange): Promise<HealthUpdate> {
    return this.store.updateHealth(host, change);
  }

  updateSession(index: number, change: SessionChange | undefined): Promise<SessionUpdate> {
    return this.store.updateSession(index, change);
  }

  pause(host: string, seconds: number): Promise<void> {
    return this.store.hosts.pause(host, seconds);
  }

  setDelay(host: string, seconds: number, floor: boolean): Promise<void> {
    return this.store.hosts.setDelay(host, seconds, { floor });
  }

  setConcurrency(host: string, concurrency: number): Promise<void> {
    return this.store.hosts.setConcurrency(host, concurrency);
  }

  async reserve(reason: string, size: number): Promise<boolean> {
    const { engine } = this.context.crawler;
    const reservation = this.reservations.get(reason) ?? { quota: engine.quota(reason, size), count: 0 };
    this.reservations.set(reason, reservation);
    const isGranted = await reservation.quota.reserve();
    if (!isGranted) return false;
    if (this.isClosed) reservation.quota.end(NOT_USED);
    else reservation.count += 1;
    return true;
  }

  endReservation(reason: string, used: boolean): void {
    const reservation = this.reservations.get(reason)!;
    // `close` has already ended the worker's reservations.
    if (reservation.count === 0) return;
    reservation.count -= 1;
    reservation.quota.end(used);
  }

  /** Returns all that the worker holds, and refuses its commits from now on. */
  async close(hasCrashed: boolean): Promise<void> {
    this.isClosed = true;
    for (const [reason, reservation] of this.reservations) {
      while (reservation.count > 0) this.endReservation(reason, NOT_USED);
    }
    await Promise.allSettled(this.runningCommits);
    await Promise.all([
      ...Array.from(this.permits.keys(), (id) => this.release(id, NOT_ANSWERED)),
      ...Array.from(this.leases.keys(), (id) => this.giveBack(id, hasCrashed)),
    ]);
  }

  private nextId(): number {
    this.lastId += 1;
    return this.lastId;
  }

  private forgetLease(id: number): void {
    this.leases.delete(id);
    this.unfilteredRequests.delete(id);
    this.revokedIds.delete(id);
  }

  /** The lease of a request is also the permit for its host. */
  private findPermit(id: number): Permit | undefined {
    const lease = this.leases.get(id);
    return lease?.request ? lease : this.permits.get(id);
  }

  /** Commits a worker's output, and tracks the commit so that `close` can wait for it. */
  private commit(output: WorkerOutput, write: WriteOutput): Promise<SerializedReceipt | null> {
    if (this.isClosed) return Promise.resolve(null);
    const commit = this.runCommit(output, write).finally(() => this.runningCommits.delete(commit));
    this.runningCommits.add(commit);
    return commit;
  }

  private async runCommit(output: WorkerOutput, write: WriteOutput): Promise<SerializedReceipt | null> {
    const receipt = await commitOutput(this.context, {
      output: this.deserialize(output),
      write,
      onWritten: (written) => this.onWritten(written),
      // Items pass through the store only if the crawl has feeds, which `keepsItems` says.
      mayReleaseItems: this.serializer.keepsItems,
    });
    if (!receipt) {
      this.context.wake();
      return null;
    }
    const duplicates = receipt.duplicates.map((request) => this.serializer.serializeRequest(request));
    return { enqueued: receipt.enqueued, duplicates };
  }

  private onWritten({ enqueued, faults }: Receipt): void {
    this.context.wake();
    this.hasMadeProgress ||= enqueued > 0;
    // The worker counts the queued and duplicate requests when it gets the receipt, so only the faults (output that
    // could not be stored) are reported here.
    this.context.outcomes.recordCommit({ enqueued: 0, duplicates: [], faults });
  }

  private deserialize({ requests, items, effects, failures, seedingFailed }: WorkerOutput): Output {
    const { serializer } = this;
    return {
      requests: requests.map(({ data, isRepeat }) => Object.assign(serializer.deserializeRequest(data), { isRepeat })),
      items: items.map((text) => serializer.deserializeItem(text)),
      effects,
      failures: failures.map(({ failure, retry }) => ({
        failure,
        retry: retry === undefined ? undefined : serializer.deserializeRequest(retry),
      })),
      seedingFailed,
    };
  }
}
