// A worker process calls `lease(limit)` to ask for requests, and the supervisor replies in its next round, perhaps with
// none. The unmet part of the limit remains as the worker's demand. The supervisor assigns later requests against that
// demand and wakes the worker to collect them, so a waiting worker gets its share even if a busy one asks more often.
//
// This class lives in the supervisor, the parent process of `--workers`, which has the queue. A lease is a request that
// the queue has lent. A `SeedLease` has no request, and tells one worker to run the spider's start requests.
import type { Lease, LeaseBatch, SeedLease } from '../../api/scheduler/request-queue.js';
import type { Serializer } from '../../scheduler/serializer.js';
import type { SerializedBatch, SerializedLease } from './protocol.js';
import type { WorkerConnection } from './worker-connection.js';

/** Equals no real state of the queue, so that the next comparison finds a change. */
const OUTDATED_STATE = '';

/** How many leases one worker process wants, and those that are assigned to it but not yet sent. */
export class WorkerDemand {
  /** Whether the worker takes leases. It is set by the worker's first call, which shows that its spider has opened. */
  isReady = false;
  /** Whether the worker has nothing to do and is ready to close. */
  isIdle = false;
  /** Resolves the worker's call of `lease`, while there is one. */
  private pendingReply: ((batch: SerializedBatch) => void) | undefined;
  private limit = 0;
  private readonly assigned: SerializedLease[] = [];
  private seedLeaseId: number | undefined;
  /**
   * The state of the queue in the last reply. It is cleared when the worker is woken, so that it is woken only once.
   */
  private lastReportedState: string | undefined;

  constructor(
    private readonly connection: WorkerConnection,
    private readonly serializer: Serializer,
  ) {}

  /** How many more leases the worker wants. */
  get wanted(): number {
    return Math.max(this.limit - this.assigned.length, 0);
  }

  get isAwaitingReply(): boolean {
    return this.pendingReply !== undefined;
  }

  /** Handles the worker's call of `lease`. The promise resolves when the supervisor calls `reply`. */
  async request(limit: number): Promise<SerializedBatch> {
    this.isReady = true;
    this.isIdle = false;
    this.limit = limit;
    const replied = new Promise<SerializedBatch>((resolve) => {
      this.pendingReply = resolve;
    });
    const [batch] = await Promise.all([replied, this.returnSurplus()]);
    return batch;
  }

  /** Marks the worker idle, unless it was woken after its last batch: the two messages may have crossed. */
  markIdle(): void {
    this.isIdle = this.lastReportedState !== undefined;
  }

  /** Assigns a lease to the worker, to be sent with the next reply. */
  assign(lease: Lease | SeedLease): void {
    const id = this.connection.addLease(lease);
    if (!lease.request) {
      this.seedLeaseId = id;
      return;
    }
    const { host, hostAbandoned } = lease;
    this.assigned.push({ id, host, hostAbandoned, data: this.serializer.serializeRequest(lease.request) });
  }

  /** Replies to the worker's call of `lease` with its assigned leases, and with the queue's state from `batch`. */
  reply(batch: LeaseBatch): void {
    const { queued, queuedSeeds, finished, anySucceeded, outages, generation } = batch;
    const { seedLeaseId } = this;
    const leases = this.assigned.splice(0);
    this.pendingReply!({ leases, seedLeaseId, queued, queuedSeeds, finished, anySucceeded, outages, generation });
    this.limit -= leases.length;
    this.pendingReply = undefined;
    this.seedLeaseId = undefined;
    this.lastReportedState = describeQueueState(batch);
  }

  /**
   * Returns true if the worker must be woken, because it has leases to collect or the queue has changed since its
   * reply.
   *
   * The caller must then wake it, since this returns true only once for each reply.
   */
  claimWakeUp(batch: LeaseBatch): boolean {
    const isAlreadyWoken = this.lastReportedState === undefined;
    if (isAlreadyWoken) return false;
    const hasLeases = this.assigned.length > 0 || this.seedLeaseId !== undefined;
    if (!hasLeases && this.lastReportedState === describeQueueState(batch)) return false;
    this.lastReportedState = undefined;
    this.isIdle = false;
    return true;
  }

  /** For a worker that is closing or gone: assigns it nothing more, and returns its unsent leases to the queue. */
  async drain(): Promise<void> {
    this.isReady = false;
    this.limit = 0;
    await this.returnSurplus();
  }

  /** For a worker that is blocked: returns its unsent leases to the queue, and assigns it none until it asks again. */
  async suspend(): Promise<void> {
    this.limit = 0;
    // The worker must be woken, or it might never ask again.
    if (this.lastReportedState !== undefined) this.lastReportedState = OUTDATED_STATE;
    await this.returnSurplus();
  }

  /** Returns the assigned leases that exceed the worker's limit to the queue. */
  private async returnSurplus(): Promise<void> {
    const surplus = this.assigned.splice(this.limit);
    await Promise.all(surplus.map(({ id }) => this.connection.giveBack(id)));
  }
}

/** Returns the parts of the queue's state that a waiting worker must learn of, as text that is easy to compare. */
function describeQueueState({ queued, finished, outages }: LeaseBatch): string {
  return `${queued} ${finished} ${outages ? JSON.stringify(outages) : ''}`;
}
