// The table `requests` of a job directory. The column `state` of a row is one of:
//
//   postponed   queued, but not to be sent before the time in `due`
//   ready       queued; a host's requests are leased by `priority`, and then by `place`
//   leased      lent to the engine; the row is deleted when the request's output is committed
//   failed      a dead letter: work that has failed, and is kept for a retry
//   aside       a dead letter that cannot be run: it keeps killing its process, or its callback is missing
//   over limit  dropped because its host had reached its page limit, and kept in case a later run raises the limit
import type { Failure } from '../../api/failures.js';
import { CRASHES_BEFORE_ISOLATION } from '../../api/scheduler/dead-letter-store.js';
import type { Database } from '../../base/storage/database.js';
import type { HostQueue } from '../hosts/host-queue.js';
import type { DeadLetterRecord, RequestRecord } from '../serializer.js';

/** How many postponed requests one call makes ready. */
const PROMOTION_BATCH_SIZE = 1000;
/** How many requests one statement queues again. SQLite keeps the old pages of a whole statement in memory. */
const REQUEUE_BATCH_SIZE = 1000;

/** The columns of a request that are read back. */
export interface RequestRow {
  readonly id: number;
  readonly host: string;
  readonly priority: number;
  /** 1 for a start request. */
  readonly seed: 0 | 1;
  /** How many processes have died while the request was in flight. */
  readonly deaths: number;
  /** The serialized request. */
  readonly data: string;
}

/** The queue's counters. They are stored with every commit, since counting a long queue would make a resume slow. */
export interface QueueCounts {
  /** The last number that was used as an `id` or a `place`. */
  sequence: number;
  queued: number;
  /** How many of the queued requests are start requests. */
  queuedSeeds: number;
}

const COLUMNS = 'id, host, priority, seed, deaths, data';

/** Whether the request was in flight during so many crashes that it is leased alone, to see if it is their cause. */
export const mustRunAlone = ({ deaths }: RequestRow): boolean => deaths >= CRASHES_BEFORE_ISOLATION;

/**
 * Reads and changes the table within the caller's transaction, and tells `hostQueue` which hosts have requests.
 * No request is kept in memory.
 */
export class QueueTable {
  /** When the first postponed request is due, in milliseconds since 1970. */
  nextDueAt = Infinity;

  constructor(
    private readonly db: Database,
    private readonly hostQueue: HostQueue,
    private readonly isLifo: boolean,
    readonly counts: QueueCounts = { sequence: 0, queued: 0, queuedSeeds: 0 },
  ) {}

  /** Finds the hosts that have ready requests, and the next due time, when a crawl is resumed. */
  loadSchedule(): void {
    // Each query seeks to the next host in the index, so that the requests themselves are not scanned.
    const firstFrom = `SELECT host, priority FROM requests WHERE state = 'ready' AND host >= ? ORDER BY host, priority DESC LIMIT 1`;
    let row = this.db.get<RequestRow>(firstFrom, '');
    while (row) {
      this.hostQueue.noteRequest(row.host, row.priority);
      const lowestLaterName = `${row.host}\x01`;
      row = this.db.get<RequestRow>(firstFrom, lowestLaterName);
    }
    this.loadNextDueAt();
  }

  leasedRows(): RequestRow[] {
    return this.db.all(`SELECT ${COLUMNS} FROM requests WHERE state = 'leased' ORDER BY id`);
  }

  /** Returns the host's ready request that is next in order. */
  firstOf(host: string): RequestRow | undefined {
    return this.db.get(
      `SELECT ${COLUMNS} FROM requests WHERE state = 'ready' AND host = ? ORDER BY priority DESC, place LIMIT 1`,
      host,
    );
  }

  countInState(state: 'failed' | 'aside'): number {
    return this.db.get<{ n: number }>(`SELECT count(*) AS n FROM requests WHERE state = '${state}'`)!.n;
  }

  add({ host, priority, delay, data }: RequestRecord, isStartRequest: boolean): void {
    const id = this.nextSequence();
    const isPostponed = delay > 0;
    const state = isPostponed ? 'postponed' : 'ready';
    const dueAt = isPostponed ? Date.now() + delay : 0;
    const seed = Number(isStartRequest);
    const insert =
      'INSERT INTO requests (id, state, host, priority, place, due, seed, data) VALUES (?, ?, ?, ?, ?, ?, ?, ?)';
    this.db.run(insert, id, state, host, priority, this.positionOf(id), dueAt, seed, data);
    this.adjustCounts(seed, 1);
    if (isPostponed) this.nextDueAt = Math.min(this.nextDueAt, dueAt);
    else this.hostQueue.noteRequest(host, priority);
  }

  addFailed({ host, priority, data, failure }: DeadLetterRecord): void {
    const id = this.nextSequence();
    const columns = 'id, state, host, priority, place, due, seed, data, failure';
    const insert = `INSERT INTO requests (${columns}) VALUES (?, 'failed', ?, ?, ?, 0, 0, ?, ?)`;
    this.db.run(insert, id, host, priority, this.positionOf(id), data, failure);
  }

  /** Moves the postponed requests whose time has come to the state `ready`. */
  promoteDueRequests(): void {
    const selectDue = `SELECT ${COLUMNS} FROM requests WHERE state = 'postponed' AND due <= ? ORDER BY due LIMIT ${PROMOTION_BATCH_SIZE}`;
    for (const row of this.db.all<RequestRow>(selectDue, Date.now())) this.makeReady(row);
    this.loadNextDueAt();
  }

  /** Marks a request that `firstOf` has returned as leased. */
  markLeased({ id, host, seed }: RequestRow): void {
    this.db.run("UPDATE requests SET state = 'leased' WHERE id = ?", id);
    this.adjustCounts(seed, -1);
    this.hostQueue.markServed(host, this.firstOf(host)?.priority);
  }

  /** Returns a leased request to its old position in the queue. */
  giveBack(row: RequestRow): void {
    this.makeReady(row);
    this.adjustCounts(row.seed, 1);
  }

  /**
   * Counts a crash against a leased request, and queues it at the back. At its old position it would be the first of
   * every run, and each early kill would be counted against it.
   */
  requeueAfterCrash(row: RequestRow): void {
    this.db.run('UPDATE requests SET deaths = ?, place = ? WHERE id = ?', row.deaths + 1, this.nextSequence(), row.id);
    this.giveBack(row);
  }

  remove({ id }: RequestRow): void {
    this.db.run('DELETE FROM requests WHERE id = ?', id);
  }

  markOverLimit({ id }: RequestRow): void {
    this.db.run("UPDATE requests SET state = 'over limit' WHERE id = ?", id);
  }

  hostsOverLimit(): string[] {
    const rows = this.db.all<{ host: string }>("SELECT DISTINCT host FROM requests WHERE state = 'over limit'");
    return rows.map(({ host }) => host);
  }

  /** Queues the requests again that were over a host's page limit. `loadSchedule` must then find the host. */
  requeueOverLimit(host: string): void {
    this.requeueWhere("state = 'over limit' AND host = ?", host);
  }

  markUnrunnable({ id }: RequestRow, failure: Failure): void {
    this.db.run("UPDATE requests SET state = 'aside', failure = ? WHERE id = ?", JSON.stringify(failure), id);
  }

  /** Queues all dead letters again, without reading them into memory. `loadSchedule` must then find their hosts. */
  requeueDeadLetters(): void {
    for (const state of ['failed', 'aside']) this.requeueWhere(`state = '${state}'`);
  }

  private requeueWhere(condition: string, ...parameters: string[]): void {
    const changes = "state = 'ready', seed = 0, deaths = 0, failure = NULL";
    const nextBatch = `SELECT id FROM requests WHERE ${condition} ORDER BY id LIMIT ${REQUEUE_BATCH_SIZE}`;
    let movedRows: number;
    do {
      movedRows = this.db.run(`UPDATE requests SET ${changes} WHERE id IN (${nextBatch})`, ...parameters);
      this.counts.queued += movedRows;
    } while (movedRows > 0);
  }

  private makeReady({ id, host, priority }: RequestRow): void {
    this.db.run("UPDATE requests SET state = 'ready' WHERE id = ?", id);
    this.hostQueue.noteRequest(host, priority);
  }

  private nextSequence(): number {
    this.counts.sequence += 1;
    return this.counts.sequence;
  }

  /** Returns the value of the column `place` for a new row. */
  private positionOf(id: number): number {
    return this.isLifo ? -id : id;
  }

  private loadNextDueAt(): void {
    const selectFirst = "SELECT due FROM requests WHERE state = 'postponed' ORDER BY due LIMIT 1";
    this.nextDueAt = this.db.get<{ due: number }>(selectFirst)?.due ?? Infinity;
  }

  private adjustCounts(seed: number, change: number): void {
    this.counts.queued += change;
    this.counts.queuedSeeds += seed * change;
  }
}
