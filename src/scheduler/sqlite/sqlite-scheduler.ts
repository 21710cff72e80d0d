/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous, and SQLite is not */
import type { CrawlerContext } from '../../api/context.js';
import type { DeadLetterCounts } from '../../api/failures.js';
import { CRASHES_BEFORE_ISOLATION } from '../../api/scheduler/dead-letter-store.js';
import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import type { Lease, LeaseBatch, Output, Receipt } from '../../api/scheduler/request-queue.js';
import type { SeedLease } from '../../api/scheduler/request-queue.js';
import type { Scheduler } from '../../api/scheduler/scheduler.js';
import type { Opening } from '../../api/scheduler/scheduler.js';
import { asClause } from '../../base/text/wording.js';
import type { Item } from '../../items/item.js';
import { LocalHosts } from '../hosts/local-host-limiter.js';
import { Serializer } from '../serializer.js';
import { reportSetAside } from '../unrunnable.js';
import { JobRecords } from './crawl-records.js';
import { GroupCommit } from './group-commit.js';
import { JobOutput } from './output-writer.js';
import { jobError, JobFolder, requireJob } from './job-directory.js';
import { JobProbes } from './probes.js';
import { JobQueue, type Counts, type Row } from './queue-table.js';

/** The store of a crawl under `JOBDIR`: one SQLite file, which one process has at a time. With no path it is temporary. */
export class SqliteScheduler extends LocalHosts implements Scheduler {
  readonly durable: boolean;
  readonly holdsOutput = true;
  private readonly packer: Serializer;
  private readonly leases = new Map<Lease | SeedLease, Row | null>();

  private progress = { seeded: false, succeeded: false, finished: false };
  private seedingStarted = false;
  private folder!: JobFolder;
  private commits!: GroupCommit;
  private records!: JobRecords;
  private queue!: JobQueue;
  private output!: JobOutput;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly path: string | null,
  ) {
    super(crawler.settings);
    this.durable = path !== null;
    this.packer = new Serializer(crawler, 'JOBDIR');
  }

  get deadLetters(): DeadLetterCounts {
    return this.queue.deadLetters;
  }

  async open(wake: () => void): Promise<Opening> {
    this.wake = wake;
    if (this.path !== null && this.crawler.settings.get('RETRY_FAILED')) requireJob(this.path);
    this.folder = this.path === null ? JobFolder.temporary() : JobFolder.open(this.path, this.crawler.spider.name);
    this.commits = new GroupCommit(
      this.folder.db,
      () => this.save(false),
      (error) => jobError(this.path ?? 'a temporary file', error),
    );
    this.health.probes = new JobProbes(this.folder.db, this.commits);
    try {
      return this.commits.attempt(() => this.resume());
    } catch (error) {
      this.folder.close();
      throw error;
    }
  }

  async close(finished: boolean): Promise<void> {
    try {
      if (this.commits.failure || this.progress.finished) return;
      await this.commits.write(() => {
        for (const lease of [...this.leases.keys()]) this.takeBack(lease);
        this.progress.finished = finished && this.progress.seeded && this.queue.counts.queued === 0;
        this.save(true);
        if (this.durable && !this.progress.finished) {
          this.crawler.logger.info(`The job in ${this.path} is not finished. It goes on when it is run again.`);
        }
      });
      this.commits.attempt(() => this.folder.db.exec('PRAGMA wal_checkpoint(TRUNCATE)'));
    } finally {
      this.folder.close();
    }
  }

  enqueue(output: Output): Promise<Receipt> {
    return this.commits.write(() => this.output.commit(this.packer.pack(output, null), false));
  }

  async lease(limit: number): Promise<LeaseBatch> {
    const leases = this.commits.attempt(() => this.lend(limit));
    // A request is on record as leased before it runs, so that a death can be laid at its door.
    this.commits.commit();
    const seeding = this.progress.seeded || this.seedingStarted ? undefined : { request: null };
    if (seeding) this.leases.set(seeding, null);
    this.seedingStarted = true;
    const { queued, queuedSeeds } = this.queue.counts;
    const postponedFor = this.queue.nextDue - Date.now();
    const readyIn = Math.max(Math.min(this.rota.readyIn, postponedFor, this.health.nextProbeIn()), 0);
    const outages = this.summarizeOutages(postponedFor === Infinity && !this.hasRequestOut());
    const finished = this.leases.size === 0 && (queued === 0 || outages?.onlyAbandonedLeft === true);
    return { leases, seeding, queued, queuedSeeds, readyIn, finished, anySucceeded: this.progress.succeeded, outages };
  }

  async stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    const row = this.leases.get(lease);
    if (row === undefined) return null;

    const packed = this.packer.pack(output, lease);
    if (row) return this.commits.attempt(() => this.output.stage(packed, row.id));
    return this.commits.write(() => this.output.commit(packed, true));
  }

  async settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    const row = this.leases.get(lease);
    if (row === undefined) return null;
    const packed = this.packer.pack(output, lease);
    this.leases.delete(lease);
    if (lease.request) this.free(lease, false);
    return this.commits.write(() => {
      if (row) this.queue.remove(row);
      else this.progress.seeded = !output.seedingFailed;
      return this.output.commit(packed, !row, row?.id);
    });
  }

  giveBack(lease: Lease): Promise<void> {
    return this.commits.write(() => this.takeBack(lease));
  }

  bury(lease: Lease | SeedLease): Promise<void> {
    return this.commits.write(() => {
      const row = this.endLease(lease);
      if (!lease.request) this.seedingStarted = false;
      if (row && this.queue.blame(row)) this.setAside(row, 'three workers died while it was in flight');
    });
  }

  /** A pause is owed to the host, so it outlives this run. */
  override async pause(host: string, seconds: number): Promise<void> {
    await super.pause(host, seconds);
    const upsert = 'INSERT INTO pauses VALUES (?1, ?2) ON CONFLICT DO UPDATE SET until = max(until, ?2)';
    await this.commits.write(() => this.folder.db.run(upsert, host, Date.now() + seconds * 1000));
  }

  async takeItems(): Promise<readonly Item[]> {
    this.commits.commit();
    return this.commits.attempt(() => this.output.takeItems());
  }

  async confirmItems(checkpoints: readonly FeedCheckpoint[]): Promise<void> {
    await this.commits.write(() => {
      this.output.removeTakenItems();
      this.records.write('feeds', checkpoints);
    });
    // The files are on the disk. If a power cut took the commits of their items, those would be written twice.
    if (checkpoints.some(({ sealed }) => !sealed)) await this.folder.sync();
  }

  private resume(): Opening {
    const { logger, settings } = this.crawler;
    const { db } = this.folder;
    this.records = new JobRecords(db, this.crawler);
    const lifo = settings.get('SCHEDULER_QUEUE_CLASS') === 'lifo';
    this.queue = new JobQueue(db, this.rota, lifo, this.records.read<Counts>('counts'));
    this.output = new JobOutput(db, this.folder.staging, this.queue, this.packer);
    this.progress = this.records.read('progress') ?? this.progress;
    this.records.restore();
    const wantsRetry = settings.get('RETRY_FAILED') || settings.get('JOBDIR_REQUEUE');
    const retried = wantsRetry ? this.deadLetters.failed + this.deadLetters.setAside : 0;
    if (this.progress.finished && retried === 0) {
      const state = wantsRetry ? 'is finished, and has nothing to retry' : 'is finished';
      logger.warn(`The job in ${this.path} ${state}. To crawl again, name a new JOBDIR.`);
      return { finished: true };
    }

    this.commits.begin();
    this.progress.finished = false;

    if (retried > 0) {
      this.queue.requeueDeadLetters();
      logger.info(`Dead letters queued again: ${retried}.`);
    }
    for (const row of this.queue.recover()) this.setAside(row, 'the crawl died three times while it was in flight');
    db.run('DELETE FROM pauses WHERE until <= ?', Date.now());
    for (const { host, until } of db.all<{ host: string; until: number }>('SELECT host, until FROM pauses')) {
      this.holdUntil(host, performance.now() + until - Date.now());
    }
    this.commits.commit();
    const checkpoints = this.records.read<FeedCheckpoint[]>('feeds') ?? null;
    if (checkpoints) logger.info(`Resuming the job in ${this.path}, with ${this.queue.counts.queued} in its queue.`);
    return this.durable ? { checkpoints } : {};
  }

  private lend(limit: number): Lease[] {
    const leases: Lease[] = [];
    if (this.queue.nextDue <= Date.now()) {
      this.commits.begin();
      this.queue.catchUp();
    }
    const out = [...this.leases.values()].filter((row) => row !== null);
    const isSuspect = ({ deaths }: Row): boolean => deaths >= CRASHES_BEFORE_ISOLATION;
    for (let host; leases.length < limit && (host = this.rota.next()) !== undefined;) {
      const row = this.queue.first(host)!;
      if (out[0] && (isSuspect(row) || isSuspect(out[0]))) break;
      this.commits.begin();
      this.queue.take(row);
      const lease = this.toLease(row);
      if (!lease) continue;
      this.leases.set(lease, row);
      leases.push(this.grant(lease));
      out.push(row);
    }
    return leases;
  }

  private toLease(row: Row): Lease | undefined {
    try {
      return {
        host: row.host,
        request: this.packer.unpackToRun(row.data),
        restore: () => this.packer.unpackRequest(row.data),
        hostAbandoned: this.health.isAbandoned(row.host),
      };
    } catch (error) {
      this.setAside(row, asClause(error));
      return undefined;
    }
  }

  private hasRequestOut(): boolean {
    for (const row of this.leases.values()) if (row) return true;
    return false;
  }

  private takeBack(lease: Lease | SeedLease): void {
    const row = this.endLease(lease);
    if (row) this.queue.giveBack(row);
  }

  /** Ends a lease with no result, and gives its request's row. */
  private endLease(lease: Lease | SeedLease): Row | undefined {
    const row = this.leases.get(lease);
    this.leases.delete(lease);
    if (!row || !lease.request) return undefined;
    this.free(lease, false);
    this.folder.staging.discard(row.id);
    return row;
  }

  private save(last: boolean): void {
    if (!this.durable) return void this.crawler.cookies.takeChanges();
    this.progress.succeeded ||= this.crawler.engine.status().succeeded > 0;
    this.records.write('counts', this.queue.counts);
    this.records.write('progress', this.progress);
    this.records.save(last);
  }

  private setAside(row: Row, problem: string): void {
    this.queue.setAside(row, reportSetAside(this.crawler, this.packer, row.data, problem));
  }
}
