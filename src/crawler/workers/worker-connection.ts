import type { Quota } from '../../api/quota.js';
import type { HealthChange, HealthUpdate } from '../../api/scheduler/host-health.js';
import { PERMIT_REVOKED } from '../../api/scheduler/host-limiter.js';
import type { Permit } from '../../api/scheduler/host-limiter.js';
import type { Lease, Output, Receipt, SeedLease } from '../../api/scheduler/request-queue.js';
import type { EngineContext } from '../../engine/engine-context.js';
import { prefilter } from '../../engine/commit-output.js';
import type { Request } from '../../http/request.js';
import type { Serializer } from '../../scheduler/serializer.js';
import type { SentOutput, SentReceipt, Services } from './protocol.js';

type StoreServices = Omit<Services, 'lease' | 'rest' | 'log' | 'report' | 'end'>;

/** What a send under a lease that has been given back is told to wait. Its worker is stopping. */
const GIVEN_BACK_MS = 1000;

/** What one worker holds of the store, and its calls on the store. */
export class Account implements StoreServices {
  private readonly leases = new Map<number, Lease | SeedLease>();
  /** Staged requests that a `DUPEFILTER_CLASS` has yet to see, by lease. It could not unsee those of one that is lost. */
  private readonly unfiltered = new Map<number, SentOutput['requests'][]>();
  private readonly permits = new Map<number, Permit>();
  /** The ids of leases and permits whose host slots were taken back while the worker was blocked. */
  private readonly revoked = new Set<number>();
  private readonly reservations = new Map<string, { quota: Quota; count: number }>();
  private readonly commits = new Set<Promise<unknown>>();
  private ids = 0;
  private closed = false;
  /** It has ended a request or queued a new one. */
  productive = false;

  constructor(
    private readonly parts: EngineContext,
    private readonly packer: Serializer,
  ) {}

  /** How many requests it has on lease. */
  get requests(): number {
    let count = 0;
    for (const { request } of this.leases.values()) if (request) count += 1;
    return count;
  }

  /** Gives the number by which the worker will know the lease. */
  lend(lease: Lease | SeedLease): number {
    this.leases.set(++this.ids, lease);
    return this.ids;
  }

  enqueue(output: SentOutput): Promise<SentReceipt | null> {
    return this.commit(output, (kept) => this.parts.scheduler.enqueue(kept));
  }

  stage(id: number, output: SentOutput): Promise<SentReceipt | null> {
    const lease = this.leases.get(id)!;
    const waits = this.parts.dupeFilter !== undefined && Boolean(lease?.request);
    if (waits) this.unfiltered.set(id, [...(this.unfiltered.get(id) ?? []), output.requests]);
    return this.commit(waits ? { ...output, requests: [] } : output, (kept) => this.parts.scheduler.stage(lease, kept));
  }

  settle(id: number, output: SentOutput): Promise<SentReceipt | null> {
    // Its lease is then for `close` to give back.
    if (this.closed) return Promise.resolve(null);
    const lease = this.leases.get(id)!;
    const requests = [...(this.unfiltered.get(id) ?? []), output.requests].flat();
    this.forget(id);
    this.productive = true;
    return this.commit({ ...output, requests }, (kept) => this.parts.scheduler.settle(lease, kept));
  }

  /** If the worker `died`, the store lays that at the request's door. */
  async giveBack(id: number, died = false): Promise<void> {
    const lease = this.leases.get(id);
    if (!lease) return;
    this.forget(id);
    if (lease.request && !(died && this.parts.scheduler.bury)) await this.parts.scheduler.giveBack(lease);
    else await this.parts.scheduler.bury?.(lease);
    this.parts.wake();
  }

  async acquire(host: string): Promise<number> {
    const permit = await this.parts.scheduler.acquire(host);
    if (this.closed) await this.parts.scheduler.release(permit, false);
    else this.permits.set(++this.ids, permit);
    return this.ids;
  }

  async claimSend(id: number, host: string): Promise<number> {
    if (this.revoked.has(id)) return PERMIT_REVOKED;
    const permit = this.permitOf(id);
    return permit ? this.parts.scheduler.claimSend(permit, host) : GIVEN_BACK_MS;
  }

  async release(id: number, answered: boolean, served = false): Promise<void> {
    const permit = this.permitOf(id);
    this.permits.delete(id);
    const wasRevoked = this.revoked.delete(id);
    if (permit && !wasRevoked) await this.parts.scheduler.release(permit, answered, served);
    this.parts.wake();
  }

  /** Frees the host slots of a worker that is blocked. It keeps its leases, and must acquire new permits to send. */
  async revokePermits(): Promise<void> {
    const releases: Promise<void>[] = [];
    for (const id of [...this.leases.keys(), ...this.permits.keys()]) {
      const permit = this.permitOf(id);
      if (!permit || this.revoked.has(id)) continue;
      this.revoked.add(id);
      releases.push(this.parts.scheduler.release(permit, false));
    }
    await Promise.all(releases);
    this.parts.wake();
  }

  updateHealth(host: string, change: HealthChange): Promise<HealthUpdate> {
    return this.parts.scheduler.updateHealth!(host, change);
  }

  pause(host: string, seconds: number): Promise<void> {
    return this.parts.scheduler.pause(host, seconds);
  }

  setDelay(host: string, seconds: number, floor: boolean): Promise<void> {
    return this.parts.scheduler.setDelay(host, seconds, { floor });
  }

  setConcurrency(host: string, concurrency: number): Promise<void> {
    return this.parts.scheduler.setConcurrency(host, concurrency);
  }

  async reserve(reason: string, size: number): Promise<boolean> {
    const held = this.reservations.get(reason) ?? { quota: this.parts.crawler.engine.quota(reason, size), count: 0 };
    this.reservations.set(reason, held);
    if (!(await held.quota.reserve())) return false;
    if (this.closed) held.quota.end(false);
    else held.count += 1;
    return true;
  }

  endReservation(reason: string, used: boolean): void {
    const held = this.reservations.get(reason)!;
    if (held.count === 0) return;
    held.count -= 1;
    held.quota.end(used);
  }

  /** Takes back all that the worker holds, and refuses its commits from here on. */
  async close(died: boolean): Promise<void> {
    this.closed = true;
    for (const [reason, held] of this.reservations) while (held.count > 0) this.endReservation(reason, false);
    await Promise.allSettled(this.commits);
    await Promise.all([
      ...Array.from(this.permits.keys(), (id) => this.release(id, false)),
      ...Array.from(this.leases.keys(), (id) => this.giveBack(id, died)),
    ]);
  }

  private forget(id: number): void {
    this.leases.delete(id);
    this.unfiltered.delete(id);
    this.revoked.delete(id);
  }

  private permitOf(id: number): Permit | undefined {
    const lease = this.leases.get(id);
    return lease?.request ? lease : this.permits.get(id);
  }

  private commit(sent: SentOutput, send: (output: Output) => Promise<Receipt | null>): Promise<SentReceipt | null> {
    if (this.closed) return Promise.resolve(null);
    const work = this.pass(sent, send).finally(() => this.commits.delete(work));
    this.commits.add(work);
    return work;
  }

  private async pass(sent: SentOutput, send: (output: Output) => Promise<Receipt | null>): Promise<SentReceipt | null> {
    const { dupeFilter, feeds, outcomes, wake } = this.parts;
    const toRequest = ({ data, isRepeat }: SentOutput['requests'][number]): Request =>
      Object.assign(this.packer.unpackRequest(data), { isRepeat });
    const all = sent.requests.map(toRequest);
    const { kept, duplicates } = dupeFilter
      ? await prefilter(dupeFilter, all, outcomes)
      : { kept: all, duplicates: [] };
    const items = sent.items.map((text) => this.packer.unpackItem(text));
    const failures = sent.failures.map(({ failure, retry }) => ({
      failure,
      retry: retry === undefined ? undefined : this.packer.unpackRequest(retry),
    }));
    const { effects, seedingFailed } = sent;
    const receipt = await send({ requests: kept, items, effects, failures, seedingFailed });
    wake();
    if (!receipt) return null;
    outcomes.failuresCommitted(failures);
    this.productive ||= receipt.enqueued > 0;
    outcomes.committed({ enqueued: 0, duplicates: [], faults: receipt.faults });
    // Waiting for the write is what makes a slow feed slow the workers.
    if (this.packer.keepsItems) await feeds.drain();
    const refused = [...duplicates, ...receipt.duplicates];
    return { enqueued: receipt.enqueued, duplicates: refused.map((request) => this.packer.toText(request)) };
  }
}
