import type { Permit } from '../../api/scheduler/host-limiter.js';
import type { Lease, SeedLease } from '../../api/scheduler/request-queue.js';

/**
 * Maps the engine's leases (requests that it is working on) and permits (concurrency slots of hosts) to their ids in
 * Redis. A lease and its permit have the same id.
 *
 * A `SeedLease`, the right to run the start requests, has an id too.
 */
export class LeaseRegistry {
  /**
   * The lease of a request that has been in flight at several crashes. While it is open, this worker takes no other
   * request, so that one more crash shows this one to be the cause.
   */
  isolatedLease: Lease | undefined;
  private readonly ids = new WeakMap<Permit | SeedLease, string>();

  add(held: Permit | SeedLease, id: string): void {
    this.ids.set(held, id);
  }

  idOf(held: Permit | SeedLease): string {
    return this.ids.get(held)!;
  }

  /** Records that a lease is ending, and returns its id. */
  end(lease: Lease | SeedLease): string {
    if (this.isolatedLease === lease) this.isolatedLease = undefined;
    return this.idOf(lease);
  }
}
