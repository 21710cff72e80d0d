import type { Lease, SeedLease } from '../../api/scheduler/request-queue.js';
import type { LocalHostLimiter } from '../hosts/local-host-limiter.js';
import type { RequestRow } from './queue-table.js';
import type { StagingArea } from './staging.js';

/**
 * The open leases of `SqliteScheduler`: the requests that it has handed to the engine, and that are not finished. A
 * lease has a row in the table `requests`, holds a permit (a concurrency slot of its host), and may have staged output
 * that waits on disk. The seed lease, under which the start requests are queued, has none of these.
 */
export class OpenLeases {
  /** Whether this run has handed out the seed lease. */
  hasSeedingStarted = false;
  private readonly rows = new Map<Lease | SeedLease, RequestRow | null>();

  constructor(
    private readonly limiter: LocalHostLimiter,
    private readonly staging: StagingArea,
  ) {}

  get size(): number {
    return this.rows.size;
  }

  all(): (Lease | SeedLease)[] {
    return [...this.rows.keys()];
  }

  /** Returns the row of the lease's request: `null` for the seed lease, and `undefined` if the lease has ended. */
  rowOf(lease: Lease | SeedLease): RequestRow | null | undefined {
    return this.rows.get(lease);
  }

  /** Returns the row of the request that has been leased for longest, if any is leased. */
  oldestRow(): RequestRow | undefined {
    for (const row of this.rows.values()) {
      if (row) return row;
    }
    return undefined;
  }

  add(lease: Lease, row: RequestRow): void {
    this.rows.set(lease, row);
    this.limiter.grant(lease);
  }

  addSeedLease(): SeedLease {
    const lease = { request: null };
    this.rows.set(lease, null);
    this.hasSeedingStarted = true;
    return lease;
  }

  /** Ends a lease and frees its permit. Its staged output stays, for the caller to commit. */
  end(lease: Lease | SeedLease): void {
    this.rows.delete(lease);
    // The download has usually freed the permit already. If not, `false` says that the host has not answered.
    if (lease.request) this.limiter.free(lease, false);
  }

  /** Ends a lease without a result, and returns the row of its request, if it had one. */
  cancel(lease: Lease | SeedLease): RequestRow | undefined {
    const row = this.rows.get(lease);
    if (row === undefined) return undefined;
    this.end(lease);
    if (row === null) return undefined;
    this.staging.discard(row.id);
    return row;
  }
}
