/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous, and SQLite is not */
import type { CrawlerContext } from '../../api/context.js';
import type { DeadLetterCounts } from '../../api/failures.js';
import type { FeedCheckpoint } from '../../api/scheduler/item-outbox.js';
import type { PageClaim, PageClaimResult } from '../../api/scheduler/page-limit.js';
import type { Lease, LeaseBatch, Output, Receipt, SeedLease } from '../../api/scheduler/request-queue.js';
import type { Opening, Scheduler } from '../../api/scheduler/scheduler.js';
import type { SessionChange, SessionUpdate } from '../../api/scheduler/session-store.js';
import type { Item } from '../../items/item.js';
import { LocalScheduler } from '../local-scheduler.js';
import { Serializer } from '../serializer.js';
import { CrawlRecords, type CrawlProgress } from './crawl-records.js';
import { SqliteDeadLetterStore } from './dead-letter-store.js';
import { GroupCommit } from './group-commit.js';
import { SqliteItemOutbox } from './item-outbox.js';
import { JobDirectory, requireJobDirectory, toJobDirectoryError } from './job-directory.js';
import { OpenLeases } from './open-leases.js';
import { OutputWriter } from './output-writer.js';
import { SqlitePageCounts } from './page-counts.js';
import { loadPauses, savePause } from './pauses.js';
import { SqliteProbeTable } from './probes.js';
import { QueueTable, type QueueCounts } from './queue-table.js';
import { SqliteRequestQueue } from './request-queue.js';
import { SqliteSessionTable } from './sessions.js';

/**
 * The scheduler that keeps a crawl in one SQLite file, which one process uses at a time. Under `JOBDIR` the file is in
 * the job directory, and the crawl can be resumed. A crawl with `--workers` and no `JOBDIR` uses a temporary file, so
 * that the partial output of a crashed worker can be discarded.
 *
 * This class opens, resumes and closes the crawl, and delegates the rest. `lease` lends requests to the engine. `stage`
 * keeps a part of a request's output on disk, and `settle` stores all of it and removes the request. `giveBack` returns
 * a request unprocessed, and `bury` returns one whose worker has crashed. A dead letter is failed work that is kept for
 * a retry.
 *
 * The parts share one `GroupCommit`, so a request is removed in the same transaction that stores its output. Its
 * `write` runs a function in the open transaction and waits for the commit. Its `attempt` opens no transaction: it only
 * translates an error, rolls back, and fails all later operations. `begin` and `commit` act at once.
 */
export class SqliteScheduler extends LocalScheduler implements Scheduler {
  readonly durable: boolean;
  /** Staged output takes effect only when its lease is settled. */
  readonly holdsOutput = true;
  /**
   * `seeded`: all start requests are queued. `succeeded`: a request has succeeded in some run, which the queue reports
   * to the engine. `finished`: nothing is left to resume.
   */
  private progress: CrawlProgress = { seeded: false, succeeded: false, finished: false };
  private directory!: JobDirectory;
  private commits!: GroupCommit;
  private records!: CrawlRecords;
  private table!: QueueTable;
  private pageCounts!: SqlitePageCounts;
  private requestQueue!: SqliteRequestQueue;
  private sessions!: SqliteSessionTable;
  private outbox!: SqliteItemOutbox;
  private deadLetterStore!: SqliteDeadLetterStore;

  constructor(
    private readonly crawler: CrawlerContext,
    /** The job directory, or `null` for a temporary file that ends with the process. */
    private readonly path: string | null,
  ) {
    super(crawler.settings);
    this.durable = path !== null;
  }

  get deadLetters(): DeadLetterCounts {
    return this.deadLetterStore.deadLetters;
  }

  async open(wake: () => void): Promise<Opening> {
    const { crawler, path } = this;
    this.wake = wake;
    // `RETRY_FAILED` only makes sense for an existing crawl, so it must not create a directory.
    if (path !== null && crawler.settings.get('RETRY_FAILED')) requireJobDirectory(path);
    this.directory = path === null ? JobDirectory.temporary() : JobDirectory.open(path, crawler.spider.name);
    this.commits = new GroupCommit(
      this.directory.db,
      // This runs before every commit. `false` says that it is not the last one of the run.
      () => this.saveRecords(false),
      (error) => toJobDirectoryError(path ?? 'a temporary file', error),
    );
    try {
      return this.commits.attempt(() => {
        this.createParts();
        return this.resume();
      });
    } catch (error) {
      this.directory.close();
      throw error;
    }
  }

  async close(finished: boolean): Promise<void> {
    try {
      // Nothing can be written after a failure, and nothing has changed in a crawl that was opened as finished.
      if (this.commits.failure || this.progress.finished) return;
      await this.commits.write(() => {
        this.requestQueue.giveBackAll();
        this.progress.finished = finished && this.progress.seeded && this.table.counts.queued === 0;
        this.saveRecords(true);
        if (this.durable && !this.progress.finished) {
          this.crawler.logger.info(`The job in ${this.path} is not finished. It goes on when it is run again.`);
        }
      });
      this.commits.attempt(() => this.directory.db.exec('PRAGMA wal_checkpoint(TRUNCATE)'));
    } finally {
      this.directory.close();
    }
  }

  enqueue(output: Output): Promise<Receipt> {
    return this.requestQueue.enqueue(output);
  }

  lease(limit: number): Promise<LeaseBatch> {
    return this.requestQueue.lease(limit);
  }

  stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    return this.requestQueue.stage(lease, output);
  }

  settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    return this.requestQueue.settle(lease, output);
  }

  giveBack(lease: Lease): Promise<void> {
    return this.requestQueue.giveBack(lease);
  }

  claimPage(lease: Lease, claim: PageClaim): Promise<PageClaimResult> {
    return this.requestQueue.claimPage(lease, claim);
  }

  bury(lease: Lease | SeedLease): Promise<void> {
    return this.deadLetterStore.bury(lease);
  }

  /** Also stores the pause, since a host that has asked for one expects it to be obeyed even after a restart. */
  override async pause(host: string, seconds: number): Promise<void> {
    await super.pause(host, seconds);
    await this.commits.write(() => savePause(this.directory.db, { host, until: Date.now() + seconds * 1000 }));
  }

  updateSession(index: number, change?: SessionChange): Promise<SessionUpdate> {
    return this.sessions.update(index, change);
  }

  takeItems(): Promise<readonly Item[]> {
    return this.outbox.takeItems();
  }

  confirmItems(checkpoints: readonly FeedCheckpoint[]): Promise<void> {
    return this.outbox.confirmItems(checkpoints);
  }

  private createParts(): void {
    const { commits, crawler, directory, localHostLimiter: limiter } = this;
    const { db, staging } = directory;
    const serializer = new Serializer(crawler, 'JOBDIR');
    const records = new CrawlRecords(db, crawler);
    const isLifo = crawler.settings.get('SCHEDULER_QUEUE_CLASS') === 'lifo';
    const table = new QueueTable(db, limiter.hostQueue, isLifo, records.read<QueueCounts>('counts'));
    const leases = new OpenLeases(limiter, staging);
    const outbox = new SqliteItemOutbox(directory, commits, records, serializer);
    const deadLetterStore = new SqliteDeadLetterStore({ crawler, commits, serializer, table, leases });
    const writer = new OutputWriter({ db, staging, serializer, table, outbox, deadLetterStore });
    const progress = records.read<CrawlProgress>('progress') ?? this.progress;

    limiter.health.probes = new SqliteProbeTable(db, commits);
    this.sessions = new SqliteSessionTable(db, commits);
    this.records = records;
    this.table = table;
    this.progress = progress;
    this.outbox = outbox;
    this.deadLetterStore = deadLetterStore;
    this.pageCounts = new SqlitePageCounts(db);
    this.requestQueue = new SqliteRequestQueue({
      commits,
      serializer,
      table,
      leases,
      limiter,
      writer,
      deadLetterStore,
      pageCounts: this.pageCounts,
      progress,
    });
  }

  /** Continues from where the last run ended, if there was one. */
  private resume(): Opening {
    const { logger, settings } = this.crawler;
    // Loads the cookies, stats and `spider.state` of earlier runs.
    this.records.restoreCrawler();
    // The two settings differ only in `open`, where `JOBDIR_REQUEUE` accepts a directory that has no crawl yet.
    const wantsRetry = settings.get('RETRY_FAILED') || settings.get('JOBDIR_REQUEUE');
    const retryCount = wantsRetry ? this.deadLetterStore.size : 0;
    const hostsWithRaisedLimit = this.table.hostsOverLimit().filter((host) => this.pageCounts.hasRoom(host, settings));
    if (this.progress.finished && retryCount === 0 && hostsWithRaisedLimit.length === 0) {
      const state = wantsRetry ? 'is finished, and has nothing to retry' : 'is finished';
      logger.warn(`The job in ${this.path} ${state}. To crawl again, name a new JOBDIR.`);
      return { finished: true };
    }

    this.commits.begin();
    this.progress.finished = false;
    if (retryCount > 0) {
      this.deadLetterStore.requeueAll();
      logger.info(`Dead letters queued again: ${retryCount}.`);
    }
    if (hostsWithRaisedLimit.length > 0) {
      for (const host of hostsWithRaisedLimit) this.table.requeueOverLimit(host);
      logger.info('A page limit has been raised, so the requests that were over it are queued again.');
    }
    this.deadLetterStore.recordCrashOfLastRun();
    this.table.loadSchedule();
    for (const { host, until } of loadPauses(this.directory.db)) {
      this.holdUntil(host, performance.now() + until - Date.now());
    }
    this.commits.commit();

    // The checkpoints say how far each feed's file is written. They exist once an earlier run has started its feeds.
    const checkpoints = this.outbox.readCheckpoints();
    if (checkpoints) logger.info(`Resuming the job in ${this.path}, with ${this.table.counts.queued} in its queue.`);
    return this.durable ? { checkpoints } : {};
  }

  /** Writes what every commit includes. `isFinal` is true for the last commit of the run. */
  private saveRecords(isFinal: boolean): void {
    if (!this.durable) {
      // No later run will need the cookies, so their changes are discarded.
      this.crawler.cookies.takeChanges();
      return;
    }
    this.progress.succeeded ||= this.crawler.engine.status().succeeded > 0;
    this.records.write('counts', this.table.counts);
    this.records.write('progress', this.progress);
    this.records.saveCrawler(isFinal);
  }
}
