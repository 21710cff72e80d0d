import { DEATHS_BEFORE_ALONE } from '../../core/scheduler.js';
import type { Database } from '../../sqlite/database.js';
import type { HostRota } from '../host-rota.js';
import type { PackedRequest } from '../packer.js';

/** So many postponed requests are made ready at a time. */
const CATCH_UP = 1000;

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

/** A job's requests, on disk. Memory holds only each host's place in the rota. */
export class JobQueue {
  /** When the first postponed request is due, in milliseconds since 1970. */
  nextDue = Infinity;

  constructor(
    private readonly db: Database,
    private readonly rota: HostRota,
    private readonly lifo: boolean,
    readonly counts: Counts = { sequence: 0, queued: 0, queuedSeeds: 0 },
  ) {}

  /** Takes up where the last run ended. Gives the requests that it died over once too often. */
  recover(requeue: boolean): Row[] {
    if (requeue) for (const row of this.inState('aside')) this.requeue(row, 0);
    const culprits = this.inState('leased').filter((row) => this.blame(row));
    const next = `SELECT host, priority FROM requests WHERE state = 'ready' AND host >= ? ORDER BY host, priority DESC LIMIT 1`;
    for (let row = this.db.get<Row>(next, ''); row; row = this.db.get<Row>(next, `${row.host}\x01`)) {
      this.rota.offer(row.host, row.priority);
    }
    this.findNextDue();
    return culprits;
  }

  /** Counts a death against a leased request. Says whether that was one too many, and has set it aside. */
  blame(row: Row): boolean {
    const isCulprit = row.deaths >= DEATHS_BEFORE_ALONE;
    if (isCulprit) this.setAside(row);
    else this.requeue(row, row.deaths + 1);
    return isCulprit;
  }

  add({ host, priority, delay, data }: PackedRequest, seed: boolean): void {
    const [id, due] = [++this.counts.sequence, delay > 0 ? Date.now() + delay : 0];
    this.db.run(
      'INSERT INTO requests (id, state, host, priority, place, due, seed, data) VALUES (?, ?, ?, ?, ?, ?, ?, ?)',
      ...[id, due > 0 ? 'postponed' : 'ready', host, priority, this.lifo ? -id : id, due, Number(seed), data],
    );
    this.count(Number(seed), 1);
    if (due > 0) this.nextDue = Math.min(this.nextDue, due);
    else this.rota.offer(host, priority);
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

  setAside({ id }: Row): void {
    this.db.run("UPDATE requests SET state = 'aside' WHERE id = ?", id);
  }

  countSetAside(): number {
    return this.db.get<{ n: number }>("SELECT count(*) AS n FROM requests WHERE state = 'aside'")!.n;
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

  private inState(state: 'leased' | 'aside'): Row[] {
    return this.db.all(`SELECT ${COLUMNS} FROM requests WHERE state = '${state}' ORDER BY id`);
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
