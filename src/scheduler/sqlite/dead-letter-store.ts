import type { CrawlerContext } from '../../api/context.js';
import type { DeadLetterStore } from '../../api/scheduler/dead-letter-store.js';
import type { Lease, SeedLease } from '../../api/scheduler/request-queue.js';
import type { DeadLetterRecord, Serializer } from '../serializer.js';
import { reportUnrunnable } from '../unrunnable.js';
import type { GroupCommit } from './group-commit.js';
import type { OpenLeases } from './open-leases.js';
import { mustRunAlone, type QueueTable, type RequestRow } from './queue-table.js';

interface DeadLetterStoreOptions {
  readonly crawler: CrawlerContext;
  readonly commits: GroupCommit;
  readonly serializer: Serializer;
  readonly table: QueueTable;
  readonly leases: OpenLeases;
}

/**
 * The dead letters of a job directory, which are rows of the queue's table that are kept for a later retry. There are
 * two kinds. Requests and items that have failed are in the state `failed`. Unrunnable requests, which keep killing
 * their process or whose callback is missing, are in the state `aside`, and are counted as `setAside`.
 *
 * A crash cannot be traced to one request, so it is counted against every request that was leased (being worked on) at
 * the time, and those are queued again. After two crashes (`CRASHES_BEFORE_ISOLATION`) the queue runs a request alone,
 * with no other in flight. A third crash must then be its fault, and makes it unrunnable.
 *
 * All methods but `bury` write within the caller's transaction.
 */
export class SqliteDeadLetterStore implements DeadLetterStore {
  /** How many dead letters of each kind there are. */
  readonly deadLetters: { failed: number; setAside: number };

  constructor(private readonly options: DeadLetterStoreOptions) {
    const { table } = options;
    this.deadLetters = { failed: table.countInState('failed'), setAside: table.countInState('aside') };
  }

  get size(): number {
    return this.deadLetters.failed + this.deadLetters.setAside;
  }

  /**
   * Ends a lease whose worker process has crashed, and counts the crash against its request. The request is queued
   * again, unless this was its third crash.
   */
  bury(lease: Lease | SeedLease): Promise<void> {
    const { commits, leases } = this.options;
    return commits.write(() => {
      const row = leases.cancel(lease);
      // A lease without a request is the right to run the spider's start requests. Clearing the flag lets another
      // worker run them again.
      if (!lease.request) leases.hasSeedingStarted = false;
      if (row) this.recordCrash(row, 'three workers died while it was in flight');
    });
  }

  /** Counts a crash against each request that the last run left leased. A run that closed properly leaves none. */
  recordCrashOfLastRun(): void {
    for (const row of this.options.table.leasedRows()) {
      this.recordCrash(row, 'the crawl died three times while it was in flight');
    }
  }

  /** Keeps work that has failed. */
  add(record: DeadLetterRecord): void {
    this.options.table.addFailed(record);
    this.deadLetters.failed += 1;
  }

  /** Reports and keeps a leased request that cannot be run because of `problem`. */
  addUnrunnable(row: RequestRow, problem: string): void {
    const { crawler, serializer, table } = this.options;
    const failure = reportUnrunnable(crawler, serializer, row.data, problem);
    table.markUnrunnable(row, failure);
    this.deadLetters.setAside += 1;
  }

  /** Queues all dead letters again. */
  requeueAll(): void {
    this.options.table.requeueDeadLetters();
    this.deadLetters.failed = 0;
    this.deadLetters.setAside = 0;
  }

  /** Queues the request again. If earlier crashes had already made it run alone, it is set aside for `problem`. */
  private recordCrash(row: RequestRow, problem: string): void {
    if (mustRunAlone(row)) this.addUnrunnable(row, problem);
    else this.options.table.requeueAfterCrash(row);
  }
}
