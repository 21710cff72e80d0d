import type { CrawlerContext } from '../../api/context.js';
import type { Lease, LeaseBatch, Output, Receipt, RequestQueue, SeedLease } from '../../api/scheduler/request-queue.js';
import { asClause } from '../../base/text/wording.js';
import type { Request } from '../../http/request.js';
import type { Serializer } from '../../scheduler/serializer.js';
import type { RedisDeadLetterStore } from './dead-letter-store.js';
import { isClaimEnd, isPush } from './effects.js';
import type { RedisHostLimiter } from './host-limiter.js';
import type { RedisItemOutbox } from './item-outbox.js';
import type { LeaseRegistry } from './lease-registry.js';
import type { RedisPageCounts } from './page-counts.js';
import type { Attachments, CommitResult, GrantedLease, Operation, OutputRecord, Reply } from './protocol.js';
import { fromLua } from './scripts.js';
import type { WorkerLink } from './worker-link.js';

/** A worker that has left work to another asks again after this time, in case the other is dead. */
const YIELD_MS = 50;

interface RedisQueueOptions {
  readonly crawler: CrawlerContext;
  readonly link: WorkerLink;
  readonly registry: LeaseRegistry;
  readonly serializer: Serializer;
  readonly limiter: RedisHostLimiter;
  readonly outbox: RedisItemOutbox;
  readonly deadLetterStore: RedisDeadLetterStore;
  readonly pageCounts: RedisPageCounts;
  /** Wakes the engine, so that it calls `lease` again. */
  readonly wake: () => void;
}

/**
 * One worker's access to the request queue in Redis. A request is leased (lent to this worker) until `settle` commits
 * it, which stores its output and ends the lease. A large output is staged: sent in parts before the commit. Each
 * commit is one operation of a call to `lua/sync.lua`, which makes it atomic.
 *
 * `link` batches operations into calls, and keeps the last reply, whose fields `protocol.ts` documents. A commit
 * returns `null` if Redis has taken the lease back, as it does from a worker that seemed dead. The seed lease has no
 * request: it is the right to run the start requests. `registry` knows each lease's id in Redis.
 */
export class RedisRequestQueue implements RequestQueue {
  private readonly leasesWithStagedOutput = new WeakSet<Lease | SeedLease>();
  /** What Redis has reported of staged output since the last `lease`. It applies such output in the background. */
  private backgroundReceipt = { enqueued: 0, duplicates: [] as Request[] };
  /** Since when no worker has had anything to do, as a value of `performance.now()`. */
  private idleSince = Infinity;
  /**
   * Grows whenever Redis may have lost a part of the duplicate filter's fingerprints, so that users of `lease` can drop
   * what they have cached of them.
   */
  private generation = 0;

  constructor(private readonly options: RedisQueueOptions) {}

  async enqueue(output: Output): Promise<Receipt | null> {
    // If the requests were made from start URLs in Redis, the same operation deletes those. See `ClaimEnd`.
    const claimEnd = output.effects.find(isClaimEnd);
    return this.commit(output, null, (records, attachments) => ({
      op: 'enqueue',
      records,
      claim: claimEnd && { claims: attachments.addKey(claimEnd.claims), id: claimEnd.id },
    }));
  }

  /** Answers from the last reply, without a round trip, for as long as a call could bring nothing new. */
  async lease(wanted: number): Promise<LeaseBatch> {
    const { crawler, link, outbox, registry, wake } = this.options;
    // A request that is suspected of killing workers runs alone, so no other is leased while it is open.
    const limit = registry.isolatedLease ? 0 : wanted;
    const reply = this.needsCall(limit) ? await link.request({ limit }) : undefined;
    const seeding = reply?.seeding === undefined ? undefined : this.toSeedLease(reply.seeding);
    const leases = fromLua(reply?.leases).flatMap((granted) => this.toLease(granted) ?? []);
    const receipt = this.backgroundReceipt;
    this.backgroundReceipt = { enqueued: 0, duplicates: [] };

    const { queued, queuedSeeds, anySucceeded, outages, chores: hasBackgroundWork } = link.lastReply!;
    const idleBeforeCloseMs = crawler.settings.get('SCHEDULER_IDLE_BEFORE_CLOSE') * 1000;
    const { hasItems } = outbox;
    // Redis does its background work only during calls, so the engine must call again. With items waiting, the feeds go
    // first.
    if (hasBackgroundWork && !hasItems) wake();
    return {
      leases,
      seeding,
      queued,
      queuedSeeds,
      readyIn: registry.isolatedLease ? Infinity : Math.max(this.readyInMs(), 0),
      finished: performance.now() >= this.idleSince + idleBeforeCloseMs,
      receipt,
      hasItems,
      anySucceeded,
      outages: outages && { ...outages, probesDue: fromLua(outages.probesDue) },
      generation: this.generation,
    };
  }

  stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    const id = this.options.registry.idOf(lease);
    this.leasesWithStagedOutput.add(lease);
    return this.commit(output, lease, (records) => ({ op: 'stage', id, records, staged: true }));
  }

  settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    const id = this.options.registry.end(lease);
    const staged = this.leasesWithStagedOutput.has(lease);
    const { seedingFailed } = output;
    const overLimit = this.options.pageCounts.overLimitMarkOf(lease);
    return this.commit(output, lease, (records) => ({ op: 'settle', id, records, staged, seedingFailed, overLimit }));
  }

  async giveBack(lease: Lease): Promise<void> {
    const { link, registry } = this.options;
    await link.send({ op: 'giveBack', id: registry.end(lease) });
  }

  /** Takes from a reply what the next `lease` must report. */
  handleReply(reply: Reply): void {
    const { link, serializer } = this.options;
    this.idleSince = reply.idle ? Math.min(this.idleSince, link.lastReplyAt) : Infinity;
    serializer.expireSeenCache({ now: Boolean(reply.rejoined) || reply.finished });
    // `rejoined` means that Redis had dropped this worker, or has lost data.
    if (reply.rejoined) this.generation += 1;
    if (!reply.receipt) return;
    this.backgroundReceipt.enqueued += reply.receipt.enqueued;
    for (const data of fromLua(reply.receipt.duplicates)) {
      this.backgroundReceipt.duplicates.push(serializer.deserializeRequest(data));
    }
  }

  private needsCall(limit: number): boolean {
    const { link, outbox } = this.options;
    const { ready, unseeded, chores: hasBackgroundWork, hungry: isListedAsWaiting = false } = link.lastReply!;
    // The last reply is about to be out of date, or some worker must still take the seed lease.
    if (link.isBusy || unseeded) return true;
    if (hasBackgroundWork && !outbox.hasItems) return true;
    // A worker that wants nothing must leave the list of waiting workers, or others would keep work for it.
    if (limit <= 0) return isListedAsWaiting;
    // Redis wakes only the workers on that list.
    return ready || !isListedAsWaiting || this.readyInMs() <= 0;
  }

  /** Returns how long until the last reply says to ask again. The result is negative if that time has passed. */
  readyInMs(): number {
    const { lastReply, lastReplyAt } = this.options.link;
    const { readyIn = Infinity, yielded } = lastReply!;
    // `yielded` means that Redis left ready requests to another worker.
    const waitMs = yielded ? Math.min(readyIn, YIELD_MS) : readyIn;
    return lastReplyAt + waitMs - performance.now();
  }

  /**
   * Serializes `output`, and sends it in the operation that `toOperation` makes. Returns `null` if Redis refuses it.
   */
  private async commit(
    output: Output,
    lease: Lease | SeedLease | null,
    toOperation: (records: OutputRecord[], attachments: Attachments) => Operation,
  ): Promise<Receipt | null> {
    const { crawler, link, serializer } = this.options;
    const { requests, originals, items, deadLetters, duplicates, faults } = serializer.serializeOutput(output, lease);
    const isEmpty = requests.length + items.length + deadLetters.length + output.effects.length === 0;
    if (isEmpty && !lease) return { enqueued: 0, duplicates, faults };

    const result = await link.send<CommitResult>((attachments) => {
      const pushes = output.effects.filter(isPush).map(({ key, value }) => ({
        list: attachments.addList(key),
        value: attachments.addValue(value),
        mark: serializer.seedMarkFor(lease, 'push', String(value)),
      }));
      // The requests come first, so that the indexes in the result are also indexes into `originals`.
      return toOperation([...requests, ...items, ...deadLetters, ...pushes], attachments);
    });
    if (!result) {
      crawler.stats.incValue('scheduler/leases_lost');
      return null;
    }
    // Staged records meet the duplicate filter later, and are then reported in `backgroundReceipt`.
    if (result.staged) return { enqueued: 0, duplicates, faults };
    serializer.cacheAsSeen(requests);
    const dropped = fromLua(result.duplicates).map((index) => originals[index]!);
    return { enqueued: requests.length - dropped.length, duplicates: duplicates.concat(dropped), faults };
  }

  private toSeedLease(id: string): SeedLease {
    const lease = { request: null };
    this.options.registry.add(lease, id);
    return lease;
  }

  /** Returns `undefined`, and keeps the request for a later retry, if it is unreadable or its callback is missing. */
  private toLease(granted: GrantedLease): Lease | undefined {
    const { deadLetterStore, limiter, registry, serializer } = this.options;
    const { id, host, data } = granted;
    let lease: Lease;
    try {
      lease = {
        host,
        request: serializer.deserializeRunnable(data),
        restore: () => serializer.deserializeRequest(data),
      };
    } catch (error) {
      deadLetterStore.addUnrunnable(granted, asClause(error).toWellFormed());
      return undefined;
    }
    registry.add(lease, id);
    // `cleared` means that Redis has already applied the host's delay to this request.
    if (granted.cleared) limiter.clearToSend(lease);
    if (granted.alone) registry.isolatedLease = lease;
    return lease;
  }
}
