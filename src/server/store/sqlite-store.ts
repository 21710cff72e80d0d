/* eslint-disable @typescript-eslint/require-await -- the JobStore interface is asynchronous, and SQLite is not */
import { join } from 'node:path';
import { TscrapyError } from '../../base/errors/errors.js';
import { Database } from '../../base/storage/database.js';
import { tryLock } from '../../base/storage/file-lock.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { asClause } from '../../base/text/wording.js';
import { listRank, type JobClaim, type Firing, type JobStore, type AddRefusal, type SiteBusy } from './job-store.js';
import { parseJob, REQUEUED, type Job, type JobState } from './job.js';
import type { JobProgress } from './progress.js';

/** The version of the file's schema. */
const FORMAT = 1;
/** Identifies the file as a job store. The bytes spell "tssv". */
const APPLICATION_ID = 0x74737376;

/**
 * In `jobs`, `data` is the job as JSON, and the other columns serve the indexes. `place` is the order of arrival,
 * `begun` is 1 if the job has run before, and `rank` is the result of `listRank`.
 * `marks` has the time up to which each schedule has fired.
 */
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

/**
 * The job store of a single service, in a SQLite file. A lock keeps other services out, so a claim (the right to run a
 * job) is kept only in memory and never expires.
 *
 * A job is a crawl that the service (`tscrapy serve`) runs. `JobStore` documents the methods. A site (a row of the
 * sites file) is "busy" while it has an unfinished job, and gets no second one. A firing is one occasion on which a
 * schedule is due. It moves the schedule's mark, and is refused if the mark has already passed it.
 */
export class SqliteJobStore implements JobStore {
  readonly claimTimeoutMs = Infinity;
  private readonly claimedIds = new Set<string>();

  private constructor(
    readonly label: string,
    private readonly db: Database,
    private readonly lock: { close(): void },
  ) {}

  /** Opens or creates `jobs.sqlite` in `folder`, and requeues the jobs that were running at the last stop. */
  static async open(folder: string): Promise<SqliteJobStore> {
    const file = join(folder, 'jobs.sqlite');
    const lock = tryLock(join(folder, 'lock'));
    if (!lock) {
      throw new TscrapyError(`Another service keeps its jobs in ${folder}. Stop it, or share the jobs with --redis.`);
    }
    let db: Database | undefined;
    try {
      db = new Database(file, { secret: true });
      prepareDatabase(db);
      const store = new SqliteJobStore(file, db, lock);
      // This service has the lock, so the service that was running these jobs is gone.
      for (const { id } of await store.list('running')) await store.update(id, () => REQUEUED);
      return store;
    } catch (cause) {
      db?.close();
      lock.close();
      const advice = cause instanceof TscrapyError ? '' : ' Restore it from a copy, or name another SERVER_DIR.';
      throw new TscrapyError(`Cannot use the jobs in ${file}: ${asClause(cause)}.${advice}`, { cause });
    }
  }

  async add(job: Job, firing?: Firing): Promise<AddRefusal | undefined> {
    const refusal = this.findRefusal(job, firing);
    if (refusal) return refusal;
    // A caller's job must survive a power cut. A scheduled job need not: the schedule's mark is lost in the same
    // transaction, so the schedule queues the job again.
    if (firing) this.insert(job, firing);
    else this.writeDurably(() => this.insert(job));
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
    const busy = this.findBusySite(job.site);
    if (busy) return busy;
    // A caller's retry must survive a power cut, as a caller's job does.
    this.writeDurably(() => this.replace(job));
    return job;
  }

  async list(state: JobState, limit = -1): Promise<Job[]> {
    const select = 'SELECT data FROM jobs WHERE state = ? ORDER BY rank, place LIMIT ?';
    return this.db.all<{ data: string }>(select, state, limit).map(({ data }) => parseJob(data));
  }

  async countByState(): Promise<Record<JobState, number>> {
    const select = 'SELECT state, count(*) AS count FROM jobs GROUP BY state';
    const counts = { pending: 0, running: 0, finished: 0 };
    for (const { state, count } of this.db.all<{ state: JobState; count: number }>(select)) counts[state] = count;
    return counts;
  }

  async remove(id: string): Promise<void> {
    this.db.transaction(() => {
      const removedCount = this.db.run("DELETE FROM jobs WHERE id = ? AND state = 'finished'", id);
      if (removedCount > 0) this.db.run('DELETE FROM progress WHERE id = ?', id);
    });
  }

  async claim(): Promise<JobClaim | undefined> {
    const select = "SELECT id FROM jobs WHERE state = 'pending' ORDER BY begun DESC, priority DESC, place LIMIT ?";
    // A claimed job stays pending until its run starts, so enough rows are read to get past all the claimed jobs.
    const rows = this.db.all<{ id: string }>(select, this.claimedIds.size + 1);
    const id = rows.find((row) => !this.claimedIds.has(row.id))?.id;
    if (id === undefined) return undefined;
    this.claimedIds.add(id);
    return {
      id,
      renew: async () => true,
      release: async () => {
        this.claimedIds.delete(id);
      },
    };
  }

  async getProgress(id: string): Promise<JobProgress | undefined> {
    const text = this.readJson('progress', id);
    return text === undefined ? undefined : (JSON.parse(text) as JobProgress);
  }

  async saveProgress(id: string, progress: JobProgress): Promise<void> {
    this.db.run('INSERT OR REPLACE INTO progress VALUES (?, ?)', id, JSON.stringify(progress));
  }

  async getMarks(keys: readonly string[], now: number): Promise<number[]> {
    return this.db.transaction(() =>
      keys.map((key) => {
        this.db.run('INSERT OR IGNORE INTO marks VALUES (?, ?)', key, now);
        return this.readMark(key);
      }),
    );
  }

  async skipFiring(firing: Firing): Promise<void> {
    this.advanceMark(firing);
  }

  async removeMarks(keys: readonly string[]): Promise<void> {
    this.db.transaction(() => {
      for (const key of keys) this.db.run('DELETE FROM marks WHERE key = ?', key);
    });
  }

  /** No other service uses this file, and `open` has already queued the jobs of an earlier service. */
  async repair(): Promise<void> {}

  async close(): Promise<void> {
    this.db.close();
    this.lock.close();
  }

  private findRefusal({ id, site }: Job, firing: Firing | undefined): AddRefusal | undefined {
    if (firing && this.readMark(firing.key) >= firing.due) return { why: 'fired' };
    const busy = this.findBusySite(site);
    if (busy) return busy;
    return this.readJson('jobs', id) ? { why: 'taken' } : undefined;
  }

  private findBusySite(site: string | null): SiteBusy | undefined {
    const other = this.db.get<{ id: string }>("SELECT id FROM jobs WHERE site = ? AND state != 'finished'", site);
    return other && { why: 'busy', by: other.id };
  }

  /** Runs `write` with a sync to the disk at its commit. */
  private writeDurably(write: () => void): void {
    this.db.exec('PRAGMA synchronous = FULL');
    try {
      write();
    } finally {
      this.db.exec('PRAGMA synchronous = NORMAL');
    }
  }

  private insert(job: Job, firing?: Firing): void {
    this.db.transaction(() => {
      const insert = 'INSERT INTO jobs VALUES (NULL, ?, ?, ?, 0, ?, ?, ?)';
      this.db.run(insert, job.id, job.state, job.site, job.priority, listRank(job), JSON.stringify(job));
      if (firing) this.advanceMark(firing);
    });
  }

  private replace(job: Job): void {
    const update = 'UPDATE jobs SET state = ?, begun = ?, rank = ?, data = ? WHERE id = ?';
    const begun = job.runs > 0 ? 1 : 0;
    this.db.run(update, job.state, begun, listRank(job), JSON.stringify(job), job.id);
  }

  private readMark(key: string): number {
    return this.db.get<{ time: number }>('SELECT time FROM marks WHERE key = ?', key)?.time ?? 0;
  }

  private advanceMark({ key, now }: Firing): void {
    this.db.run('INSERT INTO marks VALUES (?1, ?2) ON CONFLICT DO UPDATE SET time = max(time, ?2)', key, now);
  }

  private readJob(id: string): Job | undefined {
    const text = this.readJson('jobs', id);
    return text === undefined ? undefined : parseJob(text);
  }

  private readJson(table: 'jobs' | 'progress', id: string): string | undefined {
    return this.db.get<{ data: string }>(`SELECT data FROM ${table} WHERE id = ?`, id)?.data;
  }
}

/**
 * Creates the tables in a new file, and throws if the file is not a job store in a format that can be read. `open`
 * completes the error's message with the file's name.
 */
function prepareDatabase(db: Database): void {
  const pragma = (name: string): unknown => db.all<Record<string, unknown>>(`PRAGMA ${name}`)[0]?.[name];
  const isEmpty = db.all('SELECT 1 FROM sqlite_schema LIMIT 1').length === 0;
  if (isEmpty) db.exec(`BEGIN; ${SCHEMA} COMMIT`);
  if (pragma('application_id') !== APPLICATION_ID) throw new Error("it is not a file of tscrapy's service");
  checkFormat(Number(pragma('user_version')), FORMAT);
  db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL');
}
