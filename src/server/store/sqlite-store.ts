/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous, and SQLite is not */
import { join } from 'node:path';
import { TscrapyError } from '../../base/errors/errors.js';
import { Database } from '../../base/storage/database.js';
import { tryLock } from '../../base/storage/file-lock.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { asClause } from '../../base/text/wording.js';
import { rankOf, type Claim, type Firing, type JobStore, type Refusal, type SiteBusy } from './job-store.js';
import { parseJob, REQUEUED, type Job, type JobState } from './job.js';
import type { Progress } from './progress.js';

const FORMAT = 1;
/** "tssv" */
const APPLICATION_ID = 0x74737376;

const SCHEMA = `
  CREATE TABLE jobs (
    place INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, state TEXT NOT NULL, site TEXT, begun INTEGER NOT NULL,
    priority REAL NOT NULL, rank INTEGER NOT NULL, data TEXT NOT NULL
  );
  CREATE INDEX listed ON jobs (state, rank);
  CREATE INDEX queue ON jobs (begun DESC, priority DESC, place) WHERE state = 'pending';
  CREATE UNIQUE INDEX busy ON jobs (site) WHERE state != 'finished';
  CREATE TABLE progress (id TEXT PRIMARY KEY, data TEXT NOT NULL);
  CREATE TABLE marks (key TEXT PRIMARY KEY, time INTEGER NOT NULL) WITHOUT ROWID;
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT};`;

/** The jobs of one service, in a file that it has to itself. */
export class SqliteJobStore implements JobStore {
  readonly claimLasts = Infinity;
  private readonly claimed = new Set<string>();

  private constructor(
    readonly label: string,
    private readonly db: Database,
    private readonly lock: { close(): void },
  ) {}

  static async open(folder: string): Promise<SqliteJobStore> {
    const file = join(folder, 'jobs.sqlite');
    const lock = tryLock(join(folder, 'lock'));
    if (!lock) {
      throw new TscrapyError(`Another service keeps its jobs in ${folder}. Stop it, or share the jobs with --redis.`);
    }
    let db: Database | undefined;
    try {
      prepare((db = new Database(file, { secret: true })));
      const store = new SqliteJobStore(file, db, lock);
      // The lock shows that the service which ran these is gone.
      for (const { id } of await store.list('running')) await store.update(id, () => REQUEUED);
      return store;
    } catch (cause) {
      for (const opened of [db, lock]) opened?.close();
      const advice = cause instanceof TscrapyError ? '' : ' Restore it from a copy, or name another SERVER_DIR.';
      throw new TscrapyError(`Cannot use the jobs in ${file}: ${asClause(cause)}.${advice}`, { cause });
    }
  }

  async add(job: Job, firing?: Firing): Promise<Refusal | undefined> {
    const { db } = this;
    const refusal = this.refusalOf(job, firing);
    if (refusal) return refusal;
    // A caller's job outlives a power cut too. A firing that is lost loses its mark as well, and is made again.
    if (!firing) db.exec('PRAGMA synchronous = FULL');
    try {
      db.transaction(() => {
        const insert = 'INSERT INTO jobs VALUES (NULL, ?, ?, ?, 0, ?, ?, ?)';
        db.run(insert, job.id, job.state, job.site, job.priority, rankOf(job), JSON.stringify(job));
        if (firing) this.mark(firing);
      });
    } finally {
      db.exec('PRAGMA synchronous = NORMAL');
    }
    return undefined;
  }

  async get(id: string): Promise<Job | undefined> {
    return this.readJob(id);
  }

  async update(id: string, change: (job: Job) => Partial<Job> | undefined): Promise<Job | undefined> {
    const old = this.readJob(id);
    const changes = old && change(old);
    if (!old || !changes) return old;
    const job = { ...old, ...changes };
    this.replace(job);
    return job;
  }

  async reopen(id: string, change: (job: Job) => Partial<Job>): Promise<Job | SiteBusy | undefined> {
    const old = this.readJob(id);
    if (!old) return undefined;
    const job = { ...old, ...change(old) };
    const busy = this.siteBusy(job.site);
    if (busy) return busy;
    // A caller's retry outlives a power cut, as a caller's job does.
    this.db.exec('PRAGMA synchronous = FULL');
    try {
      this.replace(job);
    } finally {
      this.db.exec('PRAGMA synchronous = NORMAL');
    }
    return job;
  }

  async list(state: JobState, most = -1): Promise<Job[]> {
    const select = 'SELECT data FROM jobs WHERE state = ? ORDER BY rank, place LIMIT ?';
    return this.db.all<{ data: string }>(select, state, most).map(({ data }) => parseJob(data));
  }

  async counts(): Promise<Record<JobState, number>> {
    const rows = this.db.all<{ state: JobState; n: number }>('SELECT state, count(*) AS n FROM jobs GROUP BY state');
    return { pending: 0, running: 0, finished: 0, ...Object.fromEntries(rows.map(({ state, n }) => [state, n])) };
  }

  async remove(id: string): Promise<void> {
    this.db.transaction(() => {
      if (this.db.run("DELETE FROM jobs WHERE id = ? AND state = 'finished'", id) > 0) {
        this.db.run('DELETE FROM progress WHERE id = ?', id);
      }
    });
  }

  async claim(): Promise<Claim | undefined> {
    const select = "SELECT id FROM jobs WHERE state = 'pending' ORDER BY begun DESC, priority DESC, place LIMIT ?";
    const rows = this.db.all<{ id: string }>(select, this.claimed.size + 1);
    const id = rows.find((row) => !this.claimed.has(row.id))?.id;
    if (id === undefined) return undefined;
    this.claimed.add(id);
    return { id, renew: async () => true, release: async () => void this.claimed.delete(id) };
  }

  async progress(id: string): Promise<Progress | undefined> {
    const text = this.read('progress', id);
    return text === undefined ? undefined : (JSON.parse(text) as Progress);
  }

  async saveProgress(id: string, progress: Progress): Promise<void> {
    this.db.run('INSERT OR REPLACE INTO progress VALUES (?, ?)', id, JSON.stringify(progress));
  }

  async marks(keys: readonly string[], now: number): Promise<number[]> {
    return this.db.transaction(() =>
      keys.map((key) => {
        this.db.run('INSERT OR IGNORE INTO marks VALUES (?, ?)', key, now);
        return this.markOf(key);
      }),
    );
  }

  async skip(firing: Firing): Promise<void> {
    this.mark(firing);
  }

  async forgetMarks(keys: readonly string[]): Promise<void> {
    this.db.transaction(() => keys.map((key) => this.db.run('DELETE FROM marks WHERE key = ?', key)));
  }

  async mend(): Promise<void> {}

  async close(): Promise<void> {
    this.db.close();
    this.lock.close();
  }

  private refusalOf({ id, site }: Job, firing: Firing | undefined): Refusal | undefined {
    if (firing && this.markOf(firing.key) >= firing.due) return { why: 'fired' };
    return this.siteBusy(site) ?? (this.read('jobs', id) ? { why: 'taken' } : undefined);
  }

  private siteBusy(site: string | null): SiteBusy | undefined {
    const other = this.db.get<{ id: string }>("SELECT id FROM jobs WHERE site = ? AND state != 'finished'", site);
    return other && { why: 'busy', by: other.id };
  }

  private replace(job: Job): void {
    const update = 'UPDATE jobs SET state = ?, begun = ?, rank = ?, data = ? WHERE id = ?';
    this.db.run(update, job.state, Math.min(job.runs, 1), rankOf(job), JSON.stringify(job), job.id);
  }

  private markOf(key: string): number {
    return this.db.get<{ time: number }>('SELECT time FROM marks WHERE key = ?', key)?.time ?? 0;
  }

  private mark({ key, now }: Firing): void {
    this.db.run('INSERT INTO marks VALUES (?1, ?2) ON CONFLICT DO UPDATE SET time = max(time, ?2)', key, now);
  }

  private readJob(id: string): Job | undefined {
    const text = this.read('jobs', id);
    return text === undefined ? undefined : parseJob(text);
  }

  private read(table: 'jobs' | 'progress', id: string): string | undefined {
    return this.db.get<{ data: string }>(`SELECT data FROM ${table} WHERE id = ?`, id)?.data;
  }
}

function prepare(db: Database): void {
  const pragma = (name: string): unknown => db.all<Record<string, unknown>>(`PRAGMA ${name}`)[0]?.[name];
  if (db.all('SELECT 1 FROM sqlite_schema LIMIT 1').length === 0) db.exec(`BEGIN; ${SCHEMA} COMMIT`);
  if (pragma('application_id') !== APPLICATION_ID) throw new Error("it is not a file of tscrapy's service");
  checkFormat(Number(pragma('user_version')), FORMAT);
  db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL');
}
