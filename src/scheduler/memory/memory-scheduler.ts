/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous, and memory is not */
import { hash } from 'node:crypto';
import type { CrawlerContext } from '../../api/context.js';
import type { Lease, LeaseBatch, Output, Receipt, SeedLease } from '../../api/scheduler/request-queue.js';
import type { Opening, Scheduler } from '../../api/scheduler/scheduler.js';
import { Heap, type HeapMember } from '../../base/heap.js';
import { standardFingerprinter } from '../../http/fingerprint.js';
import type { Request } from '../../http/request.js';
import type { Item } from '../../items/item.js';
import { LocalHosts } from '../hosts/local-host-limiter.js';
import { FingerprintSet } from './fingerprint-set.js';

/** A queued request. */
interface Entry extends HeapMember {
  readonly request: Request;
  readonly host: string;
  /** 0 in the orders that ignore priority. */
  readonly priority: number;
  /** Lower goes first among equal priorities. */
  readonly sequence: number;
  readonly seed: boolean;
}

const entryOrder = (a: Entry, b: Entry): number => b.priority - a.priority || a.sequence - b.sequence;

/** The store of a crawl that runs in one process and need not outlive it. */
export class MemoryScheduler extends LocalHosts implements Scheduler {
  readonly durable = false;
  readonly holdsOutput = false;
  private readonly queues = new Map<string, Heap<Entry>>();
  private readonly postponed = new Heap<Entry>((a, b) => a.request.notBefore - b.request.notBefore);
  private readonly seen = new FingerprintSet();
  private readonly leases = new Map<Lease | SeedLease, Entry | null>();
  private items: Item[] = [];
  private seedingStarted = false;
  private sequence = 0;
  private queued = 0;
  private queuedSeeds = 0;

  constructor(private readonly crawler: Pick<CrawlerContext, 'settings' | 'fingerprinter' | 'cookies'>) {
    super(crawler.settings);
  }

  async open(wake: () => void): Promise<Opening> {
    this.wake = wake;
    return {};
  }

  async close(): Promise<void> {}

  async enqueue(output: Output): Promise<Receipt> {
    return this.commit(output, false);
  }

  async lease(limit: number): Promise<LeaseBatch> {
    for (let entry; (entry = this.postponed.first) && entry.request.notBefore <= Date.now();) {
      this.postponed.remove(entry);
      this.place(entry);
    }
    const leases: Lease[] = [];
    for (let host; leases.length < limit && (host = this.rota.next()) !== undefined;) leases.push(this.lend(host));
    const seeding = this.seedingStarted ? undefined : { request: null };
    if (seeding) this.leases.set(seeding, null);
    this.seedingStarted = true;
    const { queued, queuedSeeds } = this;
    const postponedFor = (this.postponed.first?.request.notBefore ?? Infinity) - Date.now();
    const readyIn = Math.min(this.rota.readyIn, postponedFor, this.health.nextProbeIn());
    const finished = queued + this.leases.size === 0;
    return { leases, seeding, queued, queuedSeeds, readyIn, finished, outages: this.summarizeOutages(false) };
  }

  async stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    return this.leases.has(lease) ? this.commit(output, lease.request === null) : null;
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

  async takeItems(): Promise<readonly Item[]> {
    const { items } = this;
    this.items = [];
    return items;
  }

  async confirmItems(): Promise<void> {}

  private commit({ requests, items }: Output, seed: boolean): Receipt {
    // The only worker already has them.
    this.crawler.cookies.takeChanges();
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
    const { fingerprinter } = this.crawler;
    const own = fingerprinter.fingerprint(request);
    // A user's fingerprints may be any text.
    return this.seen.add(fingerprinter === standardFingerprinter ? own : hash('sha1', String(own)));
  }

  private queue(entry: Entry): void {
    if (entry.request.notBefore > Date.now()) this.postponed.add(entry);
    else this.place(entry);
    this.count(entry, 1);
  }

  private place(entry: Entry): void {
    if (!this.queues.has(entry.host)) this.queues.set(entry.host, new Heap(entryOrder));
    this.queues.get(entry.host)!.add(entry);
    this.rota.offer(entry.host, entry.priority);
  }

  private lend(host: string): Lease {
    const queue = this.queues.get(host)!;
    const entry = queue.first!;
    queue.remove(entry);
    if (!queue.first) this.queues.delete(host);
    this.rota.served(host, queue.first?.priority);
    this.count(entry, -1);
    const lease = this.grant({ host, request: entry.request, hostAbandoned: this.health.isAbandoned(host) });
    this.leases.set(lease, entry);
    return lease;
  }

  private count({ seed }: Entry, change: number): void {
    this.queued += change;
    if (seed) this.queuedSeeds += change;
  }
}
