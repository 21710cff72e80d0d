import type { Failure } from '../../api/failures.js';
import { CRASHES_BEFORE_ISOLATION } from '../../api/scheduler/dead-letter-store.js';
import type { Database } from '../../base/storage/database.js';
import type { HostRota } from '../hosts/host-queue.js';
import type { PackedDeadLetter, PackedRequest } from '../serializer.js';

/** So many postponed requests are made ready at a time. */
const CATCH_UP = 1000;
/** One statement queues so many dead letters again, since SQLite keeps the old pages of a statement in memory. */
const REQUEUE_PAGE = 1000;

/** A stored request. */
export interface Row {
  readonly id: number;
  readonly host: string;
  readonly priority: number;
  readonly seed: 0 | 1;
  readonly deaths: number;
  readonly data: string;
}

/** Kept with every commit, since counting a long queue would make a resume slow. */
export interface Counts {
  sequence: number;
  queued: number;
  queuedSeeds: number;
}

const COLUMNS = 'id, host, priority, seed, deaths, data';

/** A job's requests and dead letters, on disk. Memory holds only each host's place in the rota. */
export class JobQueue {
  /** When the first postponed request is due, in milliseconds since 1970. */
  nextDue = Infinity;
  readonly deadLetters: { failed: number; setAside: number };

  constructor(
    private readonly db: Database,
    private readonly rota: HostRota,
    private readonly lifo: boolean,
    readonly counts: Counts = { sequence: 0, queued: 0, queuedSeeds: 0 },
  ) {
    this.deadLetters = { failed: this.countInState('failed'), setAside: this.countInState('aside') };
  }

  /** Takes up where the last run ended. Returns the requests that it died over once too often, to be set aside. */
  recover(): Row[] {
    const leased = this.db.all<Row>(`SELECT ${COLUMNS} FROM requests WHERE state = 'leased' ORDER BY id`);
    const culprits = leased.filter((row) => this.blame(row));
    const next = `SELECT host, priority FROM requests WHERE state = 'ready' AND host >= ? ORDER BY host, priority DESC LIMIT 1`;
    for (let row = this.db.get<Row>(next, ''); row; row = this.db.get<Row>(next, `${row.host}\x01`)) {
      this.rota.offer(row.host, row.priority);
    }
    this.findNextDue();
    return culprits;
  }

  /** Queues all dead letters again, without reading them into memory. `recover` then finds their hosts. */
  requeueDeadLetters(): void {
    for (const state of ['failed', 'aside']) {
      const changes = "state = 'ready', seed = 0, deaths = 0, failure = NULL";
      const nextPage = `SELECT id FROM requests WHERE state = '${state}' ORDER BY id LIMIT ${REQUEUE_PAGE}`;
      let moved: number;
      do {
        moved = this.db.run(`UPDATE requests SET ${changes} WHERE id IN (${nextPage})`);
        this.counts.queued += moved;
      } while (moved > 0);
    }
    this.deadLetters.failed = 0;
    this.deadLetters.setAside = 0;
  }

  /** Counts a death against a leased request, and queues it again. Returns true instead if that was one too many. */
  blame(row: Row): boolean {
    const isCulprit = row.deaths >= CRASHES_BEFORE_ISOLATION;
    if (!isCulprit) this.requeue(row, row.deaths + 1);
    return isCulprit;
  }

  add({ host, priority, delay, data }: PackedRequest, seed: boolean): void {
    const id = ++this.counts.sequence;
    const due = delay > 0 ? Date.now() + delay : 0;
    this.db.run(
      'INSERT INTO requests (id, state, host, priority, place, due, seed, data) VALUES (?, ?, ?, ?, ?, ?, ?, ?)',
      ...[id, due > 0 ? 'postponed' : 'ready', host, priority, this.lifo ? -id : id, due, Number(seed), data],
    );
    this.count(Number(seed), 1);
    if (due > 0) this.nextDue = Math.min(this.nextDue, due);
    else this.rota.offer(host, priority);
  }

  addDeadLetter({ host, priority, data, failure }: PackedDeadLetter): void {
    this.counts.sequence += 1;
    const id = this.counts.sequence;
    const columns = 'id, state, host, priority, place, due, seed, data, failure';
    const insert = `INSERT INTO requests (${columns}) VALUES (?, 'failed', ?, ?, ?, 0, 0, ?, ?)`;
    this.db.run(insert, id, host, priority, this.lifo ? -id : id, data, failure);
    this.deadLetters.failed += 1;
  }

  /** Readies postponed requests whose time has come. */
  catchUp(): void {
    const due = `SELECT ${COLUMNS} FROM requests WHERE state = 'postponed' AND due <= ? ORDER BY due LIMIT ${CATCH_UP}`;
    for (const row of this.db.all<Row>(due, Date.now())) this.makeReady(row);
    this.findNextDue();
  }

  first(host: string): Row | undefined {
    return this.db.get(
      `SELECT ${COLUMNS} FROM requests WHERE state = 'ready' AND host = ? ORDER BY priority DESC, place LIMIT 1`,
      host,
    );
  }

  /** Marks a host's first request as leased. */
  take({ id, host, seed }: Row): void {
    this.db.run("UPDATE requests SET state = 'leased' WHERE id = ?", id);
    this.count(seed, -1);
    this.rota.served(host, this.first(host)?.priority);
  }

  giveBack(row: Row): void {
    this.makeReady(row);
    this.count(row.seed, 1);
  }

  remove({ id }: Row): void {
    this.db.run('DELETE FROM requests WHERE id = ?', id);
  }

  setAside({ id }: Row, failure: Failure): void {
    this.db.run("UPDATE requests SET state = 'aside', failure = ? WHERE id = ?", JSON.stringify(failure), id);
    this.deadLetters.setAside += 1;
  }

  /** At the back, or a request would be the first of every run, and be blamed for each kill that comes early. */
  private requeue(row: Row, deaths: number): void {
    this.db.run('UPDATE requests SET deaths = ?, place = ? WHERE id = ?', deaths, ++this.counts.sequence, row.id);
    this.giveBack(row);
  }

  private makeReady({ id, host, priority }: Row): void {
    this.db.run("UPDATE requests SET state = 'ready' WHERE id = ?", id);
    this.rota.offer(host, priority);
  }

  private countInState(state: 'failed' | 'aside'): number {
    return this.db.get<{ n: number }>(`SELECT count(*) AS n FROM requests WHERE state = '${state}'`)!.n;
  }

  private findNextDue(): void {
    const first = "SELECT due FROM requests WHERE state = 'postponed' ORDER BY due LIMIT 1";
    this.nextDue = this.db.get<{ due: number }>(first)?.due ?? Infinity;
  }

  private count(seed: number, change: number): void {
    this.counts.queued += change;
    this.counts.queuedSeeds += seed * change;
  }
}
