/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous, and memory is not */
import { hash } from 'node:crypto';
import type { CrawlerContext } from '../../api/context.js';
import type { Lease, LeaseBatch, Output, Receipt, RequestQueue, SeedLease } from '../../api/scheduler/request-queue.js';
import { Heap, type HeapMember } from '../../base/heap.js';
import { standardFingerprinter } from '../../http/fingerprint.js';
import type { Request } from '../../http/request.js';
import { recheckOf } from '../../http/session-meta.js';
import type { LocalHostLimiter } from '../hosts/local-host-limiter.js';
import { FingerprintSet } from './fingerprint-set.js';
import type { MemoryItemOutbox } from './item-outbox.js';

interface QueuedRequest extends HeapMember {
  readonly request: Request;
  readonly host: string;
  /** 0 if `SCHEDULER_QUEUE_CLASS` is an order that ignores priority. */
  readonly priority: number;
  /** Among requests of equal priority, the lowest sequence is leased first. */
  readonly sequence: number;
  readonly isStartRequest: boolean;
}

const compareRequests = (a: QueuedRequest, b: QueuedRequest): number =>
  b.priority - a.priority || a.sequence - b.sequence;

/**
 * The request queue of a crawl in memory. Each host has a heap of requests, and the host limiter chooses the host to
 * serve. A request is leased (lent to the engine) until `settle` commits it, which queues its output and ends the
 * lease, or `giveBack` returns it.
 *
 * `stage` queues a part of the output before the lease ends. Both it and `settle` return `null` for a lease that has
 * ended already. Seeding means queueing the start requests. The engine does it under the seed lease, which has no
 * request and is handed out once.
 */
export class MemoryRequestQueue implements RequestQueue {
  private readonly requestsByHost = new Map<string, Heap<QueuedRequest>>();
  /** Requests whose `notBefore` is in the future. */
  private readonly postponed = new Heap<QueuedRequest>((a, b) => a.request.notBefore - b.request.notBefore);
  private readonly seen = new FingerprintSet();
  /** The open leases. The seed lease, under which the start requests are queued, maps to `null`. */
  private readonly leases = new Map<Lease | SeedLease, QueuedRequest | null>();
  private hasSeedingStarted = false;
  private lastSequence = 0;
  private queued = 0;
  /** How many of the queued requests are start requests. */
  private queuedSeeds = 0;

  constructor(
    private readonly crawler: Pick<CrawlerContext, 'settings' | 'fingerprinter' | 'cookies'>,
    private readonly limiter: LocalHostLimiter,
    private readonly outbox: MemoryItemOutbox,
  ) {}

  async enqueue(output: Output): Promise<Receipt> {
    // Output that belongs to no lease does not count as start requests.
    return this.commit(output, false);
  }

  async lease(limit: number): Promise<LeaseBatch> {
    this.promoteDueRequests();
    const leases: Lease[] = [];
    while (leases.length < limit) {
      const host = this.limiter.hostQueue.peek();
      if (host === undefined) break;
      leases.push(this.leaseFirstOf(host));
    }
    const seeding = this.leaseSeeding();

    const { queued, queuedSeeds } = this;
    const nextDueInMs = (this.postponed.first?.request.notBefore ?? Infinity) - Date.now();
    const readyIn = Math.min(this.limiter.readyInMs, nextDueInMs);
    const finished = queued + this.leases.size === 0;
    // The argument of `summarizeOutages` matters only to a scheduler that can keep requests for a later run.
    return { leases, seeding, queued, queuedSeeds, readyIn, finished, outages: this.limiter.summarizeOutages(false) };
  }

  async stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    if (!this.leases.has(lease)) return null;
    return this.commit(output, lease.request === null);
  }

  async settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    const wasOpen = this.leases.delete(lease);
    if (!wasOpen) return null;
    // Frees the host's concurrency slot if no download has done so. `false` means that the host has not answered.
    if (lease.request) this.limiter.free(lease, false);
    return this.commit(output, lease.request === null);
  }

  async giveBack(lease: Lease): Promise<void> {
    const entry = this.leases.get(lease);
    if (!entry) return;
    this.leases.delete(lease);
    this.limiter.free(lease, false);
    this.add(entry);
  }

  private commit({ requests, items }: Output, isStartRequest: boolean): Receipt {
    // The changes are discarded, since there is no other worker to share the cookies with.
    this.crawler.cookies.takeChanges();
    const order = this.crawler.settings.get('SCHEDULER_QUEUE_CLASS');
    const duplicates: Request[] = [];
    for (const offered of requests) {
      // A repeat, such as a retry, has the fingerprint of a request that is already in the seen set.
      const bypassesFilter = offered.dontFilter || offered.isRepeat;
      const request = bypassesFilter || this.addToSeenSet(offered) ? offered : recheckOf(offered);
      if (!request) {
        duplicates.push(offered);
        continue;
      }
      this.lastSequence += order === 'lifo' ? -1 : 1;
      const priority = order === 'priority' ? request.priority : 0;
      // `slot` is the name under which the request is rate-limited, which is normally its host.
      this.add({ request, host: request.slot, priority, sequence: this.lastSequence, isStartRequest, heapIndex: -1 });
    }
    this.outbox.add(items);
    return { enqueued: requests.length - duplicates.length, duplicates };
  }

  /** Returns whether the request is new. */
  private addToSeenSet(request: Request): boolean {
    const { fingerprinter } = this.crawler;
    const fingerprint = fingerprinter.fingerprint(request);
    // The set takes only SHA-1 digests, and a user's fingerprinter may return any text.
    const digest = fingerprinter === standardFingerprinter ? fingerprint : hash('sha1', String(fingerprint));
    return this.seen.add(digest);
  }

  private add(entry: QueuedRequest): void {
    if (entry.request.notBefore > Date.now()) this.postponed.add(entry);
    else this.makeReady(entry);
    this.adjustCounts(entry, 1);
  }

  private promoteDueRequests(): void {
    let entry = this.postponed.first;
    while (entry && entry.request.notBefore <= Date.now()) {
      this.postponed.remove(entry);
      this.makeReady(entry);
      entry = this.postponed.first;
    }
  }

  private makeReady(entry: QueuedRequest): void {
    let requests = this.requestsByHost.get(entry.host);
    if (!requests) {
      requests = new Heap(compareRequests);
      this.requestsByHost.set(entry.host, requests);
    }
    requests.add(entry);
    this.limiter.hostQueue.noteRequest(entry.host, entry.priority);
  }

  private leaseFirstOf(host: string): Lease {
    const { limiter } = this;
    const requests = this.requestsByHost.get(host)!;
    const entry = requests.first!;
    requests.remove(entry);
    if (!requests.first) this.requestsByHost.delete(host);
    limiter.hostQueue.markServed(host, requests.first?.priority);
    this.adjustCounts(entry, -1);
    const lease = limiter.grant({ host, request: entry.request, hostAbandoned: limiter.health.isAbandoned(host) });
    this.leases.set(lease, entry);
    return lease;
  }

  /** Returns the seed lease on the first call only. */
  private leaseSeeding(): SeedLease | undefined {
    if (this.hasSeedingStarted) return undefined;
    this.hasSeedingStarted = true;
    const lease = { request: null };
    this.leases.set(lease, null);
    return lease;
  }

  private adjustCounts({ isStartRequest }: QueuedRequest, change: number): void {
    this.queued += change;
    if (isStartRequest) this.queuedSeeds += change;
  }
}
