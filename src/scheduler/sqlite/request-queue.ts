/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous, and SQLite is not */
import type { PageClaim, PageClaimResult } from '../../api/scheduler/page-limit.js';
import type { Lease, LeaseBatch, Output, Receipt, RequestQueue, SeedLease } from '../../api/scheduler/request-queue.js';
import { asClause } from '../../base/text/wording.js';
import type { LocalHostLimiter } from '../hosts/local-host-limiter.js';
import type { Serializer } from '../serializer.js';
import type { CrawlProgress } from './crawl-records.js';
import type { SqliteDeadLetterStore } from './dead-letter-store.js';
import type { GroupCommit } from './group-commit.js';
import type { OpenLeases } from './open-leases.js';
import type { OutputWriter } from './output-writer.js';
import type { SqlitePageCounts } from './page-counts.js';
import { mustRunAlone, type QueueTable, type RequestRow } from './queue-table.js';

interface SqliteQueueOptions {
  readonly commits: GroupCommit;
  readonly serializer: Serializer;
  readonly table: QueueTable;
  readonly leases: OpenLeases;
  readonly limiter: LocalHostLimiter;
  readonly writer: OutputWriter;
  readonly deadLetterStore: SqliteDeadLetterStore;
  readonly pageCounts: SqlitePageCounts;
  readonly progress: CrawlProgress;
}

/**
 * The request queue of a job directory. A request is leased (lent to the engine), and its row stays until `settle`
 * deletes it in the same transaction that writes its output. A process that is killed therefore loses nothing.
 *
 * A large output is staged: `stage` keeps its parts on disk until `settle` writes them with the rest. Both return
 * `null` for a lease that has ended already. Seeding means queueing the start requests. The engine does it under the
 * seed lease, which has no request and no row.
 *
 * `commits.write` runs a function in the shared transaction, and resolves once that is committed. `commits.attempt`
 * only handles errors, so a function that writes under it calls `commits.begin` first.
 */
export class SqliteRequestQueue implements RequestQueue {
  /** The leases whose page was refused by `claimPage`. Their rows are kept when they are settled. */
  private readonly overLimitLeases = new WeakSet<Lease | SeedLease>();

  constructor(private readonly options: SqliteQueueOptions) {}

  enqueue(output: Output): Promise<Receipt> {
    const { commits, serializer, writer } = this.options;
    // The output belongs to no lease (`null`), and is not that of the start requests (`false`).
    return commits.write(() => writer.write(serializer.serializeOutput(output, null), false));
  }

  async lease(limit: number): Promise<LeaseBatch> {
    const { commits, leases: openLeases, limiter, progress, table } = this.options;
    const leases = commits.attempt(() => this.leaseReadyRequests(limit));
    // A request is stored as leased before it runs, so that a crash can be counted against it.
    commits.commit();
    const needsSeeding = !progress.seeded && !openLeases.hasSeedingStarted;
    const seeding = needsSeeding ? openLeases.addSeedLease() : undefined;

    const { queued, queuedSeeds } = table.counts;
    const nextDueInMs = table.nextDueAt - Date.now();
    const readyIn = Math.max(Math.min(limiter.readyInMs, nextDueInMs), 0);
    const isWaitingForHosts = nextDueInMs === Infinity && openLeases.oldestRow() === undefined;
    const outages = limiter.summarizeOutages(isWaitingForHosts);
    // The requests of hosts that the crawl has given up on stay queued for a later run, and do not keep this one open.
    const finished = openLeases.size === 0 && (queued === 0 || outages?.onlyAbandonedLeft === true);
    return { leases, seeding, queued, queuedSeeds, readyIn, finished, anySucceeded: progress.succeeded, outages };
  }

  async stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    const { commits, leases, serializer, writer } = this.options;
    const row = leases.rowOf(lease);
    if (row === undefined) return null;
    const serialized = serializer.serializeOutput(output, lease);
    // A lease without a row is that of the start requests. They are queued at once, since they may be endless.
    if (row === null) return commits.write(() => writer.write(serialized, true));
    return commits.attempt(() => writer.stage(serialized, row.id));
  }

  async settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    const { commits, leases, progress, serializer, table, writer } = this.options;
    const row = leases.rowOf(lease);
    if (row === undefined) return null;
    const serialized = serializer.serializeOutput(output, lease);
    leases.end(lease);
    return commits.write(() => {
      const isSeeding = row === null;
      // If the start requests have thrown, the next run must run them again.
      if (isSeeding) progress.seeded = !output.seedingFailed;
      else if (this.overLimitLeases.has(lease)) table.markOverLimit(row);
      else table.remove(row);
      return writer.write(serialized, isSeeding, row?.id);
    });
  }

  /** Resolves when the claim is committed, so that no kill can lose the count of a page that was requested. */
  async claimPage(lease: Lease, claim: PageClaim): Promise<PageClaimResult> {
    const { commits, pageCounts } = this.options;
    const result = await commits.write(() => pageCounts.claim(claim));
    if (result === 'refused') this.overLimitLeases.add(lease);
    return result;
  }

  giveBack(lease: Lease): Promise<void> {
    return this.options.commits.write(() => this.returnToQueue(lease));
  }

  /** Returns all leased requests to the queue, within the caller's transaction. */
  giveBackAll(): void {
    for (const lease of this.options.leases.all()) this.returnToQueue(lease);
  }

  private returnToQueue(lease: Lease | SeedLease): void {
    const row = this.options.leases.cancel(lease);
    if (row) this.options.table.giveBack(row);
  }

  private leaseReadyRequests(limit: number): Lease[] {
    const { commits, leases: openLeases, limiter, table } = this.options;
    if (table.nextDueAt <= Date.now()) {
      commits.begin();
      table.promoteDueRequests();
    }
    const leases: Lease[] = [];
    let inFlight = openLeases.oldestRow();
    while (leases.length < limit) {
      const host = limiter.hostQueue.peek();
      if (host === undefined) break;
      const row = table.firstOf(host)!;
      // A request that may be what kills the process must run alone. It waits for the others to end, and then holds
      // back all others.
      if (inFlight && (mustRunAlone(row) || mustRunAlone(inFlight))) break;
      commits.begin();
      table.markLeased(row);
      const lease = this.toLease(row);
      if (!lease) continue;
      openLeases.add(lease, row);
      leases.push(lease);
      inFlight ??= row;
    }
    return leases;
  }

  /** Returns `undefined`, and keeps the request for a later retry, if it is unreadable or its callback is missing. */
  private toLease(row: RequestRow): Lease | undefined {
    const { deadLetterStore, limiter, serializer } = this.options;
    try {
      return {
        host: row.host,
        request: serializer.deserializeRunnable(row.data),
        restore: () => serializer.deserializeRequest(row.data),
        hostAbandoned: limiter.health.isAbandoned(row.host),
      };
    } catch (error) {
      deadLetterStore.addUnrunnable(row, asClause(error));
      return undefined;
    }
  }
}
