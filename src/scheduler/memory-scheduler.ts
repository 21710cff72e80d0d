/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous, and memory is not */
import type { Item } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import type { Lease, LeaseBatch, Output, Permit, Receipt, Scheduler, SeedLease } from '../core/scheduler.js';
import type { Request } from '../http/request.js';
import type { HostLimits } from './host-limits.js';
import { HostQueues, type Entry } from './host-queues.js';

/** The store of a crawl that runs in one process and need not outlive it. */
export class MemoryScheduler implements Scheduler {
  private readonly queues: HostQueues;
  private readonly seen = new Set<string>();
  private readonly leases = new Map<Lease | SeedLease, Entry | null>();
  /** Each permit that is out, and whether anything was sent under it. */
  private readonly permits = new Map<Permit, boolean>();
  private readonly waiters = new Map<string, ((permit: Permit) => void)[]>();
  private items: Item[] = [];
  private seedingStarted = false;
  private sequence = 0;
  private queued = 0;
  private queuedSeeds = 0;
  private wake = (): void => {};

  constructor(private readonly crawler: Pick<CrawlerContext, 'settings' | 'fingerprinter'>) {
    this.queues = new HostQueues(crawler.settings);
  }

  async open(wake: () => void): Promise<void> {
    this.wake = wake;
  }

  async close(): Promise<void> {}

  async enqueue(output: Output): Promise<Receipt> {
    return this.commit(output, false);
  }

  async lease(limit: number): Promise<LeaseBatch> {
    const leases: Lease[] = [];
    this.queues.catchUp();
    for (let entry; leases.length < limit && (entry = this.queues.take());) {
      const lease = { host: entry.host, request: entry.request };
      this.queues.withLimits(lease.host, (limits) => this.grant(lease, limits));
      this.leases.set(lease, entry);
      this.count(entry, -1);
      leases.push(lease);
    }
    const seeding = this.seedingStarted ? undefined : { request: null };
    if (seeding) this.leases.set(seeding, null);
    this.seedingStarted = true;
    const { queued, queuedSeeds } = this;
    return {
      leases,
      seeding,
      queued,
      queuedSeeds,
      readyIn: this.queues.readyIn,
      finished: queued + this.leases.size === 0,
    };
  }

  async stage(lease: Lease | SeedLease, output: Output): Promise<Receipt> {
    return this.leases.has(lease) ? this.commit(output, lease.request === null) : { enqueued: 0, duplicates: [] };
  }

  async settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    if (!this.leases.delete(lease)) return null;
    if (lease.request) this.free(lease, false);
    return this.commit(output, lease.request === null);
  }

  async giveBack(lease: Lease): Promise<void> {
    const entry = this.leases.get(lease);
    if (!entry) return;
    this.leases.delete(lease);
    this.free(lease, false);
    this.queue(entry);
  }

  acquire(host: string): Promise<Permit> {
    return new Promise((resolve) => {
      if (!this.waiters.get(host)?.push(resolve)) this.waiters.set(host, [resolve]);
      this.change(host, () => {});
    });
  }

  async claimSend(permit: Permit, host: string): Promise<number> {
    const now = performance.now();
    return this.queues.withLimits(host, (limits) => {
      if (limits.readyAt > now) return limits.readyAt - now;
      limits.recordSend(now);
      if (host !== permit.host || this.permits.get(permit) !== false) return 0;
      this.permits.set(permit, true);
      limits.unsent -= 1;
      if (limits.delay + limits.floor > 0) this.wake();
      return 0;
    });
  }

  async release(permit: Permit, answered: boolean): Promise<void> {
    this.free(permit, answered);
  }

  async pause(host: string, seconds: number): Promise<void> {
    this.change(
      host,
      (limits) => (limits.pausedUntil = Math.max(limits.pausedUntil, performance.now() + seconds * 1000)),
    );
  }

  async setDelay(host: string, seconds: number, { floor = false } = {}): Promise<void> {
    this.change(host, (limits) => (limits[floor ? 'floor' : 'delay'] = seconds * 1000));
  }

  async setConcurrency(host: string, concurrency: number): Promise<void> {
    this.change(host, (limits) => (limits.concurrency = concurrency));
  }

  async takeItems(): Promise<readonly Item[]> {
    const { items } = this;
    this.items = [];
    return items;
  }

  async confirmItems(): Promise<void> {}

  /** Cookie changes need no keeping: the only worker already has them. */
  private commit({ requests, items }: Output, seed: boolean): Receipt {
    const order = this.crawler.settings.get('SCHEDULER_QUEUE_CLASS');
    const duplicates: Request[] = [];
    for (const request of requests) {
      if (!request.dontFilter && !request.isRepeat && !this.isNew(request)) {
        duplicates.push(request);
        continue;
      }
      const sequence = order === 'lifo' ? --this.sequence : ++this.sequence;
      const priority = order === 'priority' ? request.priority : 0;
      this.queue({ request, host: request.slot, priority, sequence, seed, heapIndex: -1 });
    }
    for (const item of items) this.items.push(item);
    return { enqueued: requests.length - duplicates.length, duplicates };
  }

  private isNew(request: Request): boolean {
    return this.seen.size < this.seen.add(this.crawler.fingerprinter.fingerprint(request)).size;
  }

  private queue(entry: Entry): void {
    this.queues.add(entry);
    this.count(entry, 1);
  }

  private count({ seed }: Entry, change: number): void {
    this.queued += change;
    if (seed) this.queuedSeeds += change;
  }

  private grant(permit: Permit, limits: HostLimits): Permit {
    limits.active += 1;
    limits.unsent += 1;
    this.permits.set(permit, false);
    return permit;
  }

  private free(permit: Permit, answered: boolean): void {
    const sent = this.permits.get(permit);
    if (!this.permits.delete(permit)) return;
    this.change(permit.host, (limits) => {
      limits.active -= 1;
      if (!sent) limits.unsent -= 1;
      limits.answered ||= answered;
    });
  }

  /** Any room that a change makes goes to those who wait in `acquire` first. */
  private change(host: string, edit: (limits: HostLimits) => unknown): void {
    const waiters = this.waiters.get(host);
    this.queues.withLimits(host, (limits) => {
      edit(limits);
      while (waiters?.length && limits.hasRoom) waiters.shift()!(this.grant({ host }, limits));
    });
    if (waiters?.length === 0) this.waiters.delete(host);
    this.wake();
  }
}
