import { appendFileSync, existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { CrawlerContext } from '../../api/context.js';
import { failCrawlOnError } from '../../api/fail-on-error.js';
import { AsyncQueue } from '../../base/async/async-queue.js';
import { LONGEST_TIMER_MS } from '../../base/async/notifier.js';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { pluralize } from '../../base/text/wording.js';
import { countUndelivered } from '../ledger/lost-deliveries.js';
import { BatchFolder } from './batch-folder.js';
import { BatchSender } from './delivery.js';
import { nameOf, tagOf, type Target } from './target.js';

/** With more batches than this waiting to be sent, the crawl waits too. */
const MOST_WAITING = 4;
const RESEND_ADVICE = 'To have the next run send a file again, move it one folder up.';

/** A record, and what to call when it has been delivered. */
interface Entry {
  readonly record: string;
  readonly onDelivered?: () => void;
}

/** The batch that new records are added to. */
interface OpenBatch {
  readonly file: string;
  readonly entries: Entry[];
  readonly timer: NodeJS.Timeout;
  bytes: number;
}

/** Takes records to a target in batches. A record is on disk from when it is added until it has arrived. */
export class Outbox {
  /** Names the target in the ledger and on disk. */
  readonly tag: string;
  private readonly name: string;
  private readonly folder: BatchFolder;
  private readonly isNewFolder: boolean;
  private readonly sender: BatchSender;
  private readonly room: number;
  private readonly sends = new AsyncQueue(1);
  private filling: OpenBatch | undefined;
  private kept = 0;
  private rejected = 0;
  private firstRejection: string | undefined;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly target: Target,
  ) {
    const { settings } = crawler;
    this.tag = tagOf(target);
    this.name = nameOf(target);
    const path = resolve(settings.get('OUTBOX_DIR'), this.tag);
    this.isNewFolder = !existsSync(path);
    this.folder = new BatchFolder(path);
    this.sender = new BatchSender(crawler, target);
    this.room = settings.get('OUTBOX_BATCH_BYTES') - Buffer.byteLength(target.body([]));
  }

  /** What earlier runs have left is sent first, so that it cannot overwrite anything newer. */
  async open(): Promise<void> {
    const { engine, logger } = this.crawler;
    try {
      this.warnOfRejected();
      await this.warnOfLostBatches();
      await this.sender.prepare();
      // The crawl has stopped waiting for this call, and will not close the outbox.
      engine.signal.throwIfAborted();
      const left = this.folder.claim();
      if (left.length > 0) logger.info(`Batches that an earlier run has left for ${this.name}: ${left.length}.`);
      for (const file of left) this.enqueue(file, () => this.entriesIn(file));
    } catch (error) {
      this.folder.close();
      throw error;
    }
  }

  /** The promise resolves when there is room for more. */
  add(record: string, onDelivered?: () => void): Promise<void> {
    const bytes = Buffer.byteLength(record);
    if (this.filling && this.filling.bytes + bytes > this.room) this.seal();
    const wait = Math.min(this.crawler.settings.get('OUTBOX_BATCH_SECONDS') * 1000, LONGEST_TIMER_MS);
    this.filling ??= { file: this.folder.newFile(), entries: [], bytes: 0, timer: setTimeout(() => this.seal(), wait) };
    try {
      appendFileSync(this.filling.file, record);
    } catch (cause) {
      throw new TscrapyError(`Cannot keep a batch for ${this.name}: ${toError(cause).message}.`, { cause });
    }
    this.filling.entries.push({ record, onDelivered });
    this.filling.bytes += bytes;
    return this.sends.onFewerWaiting(MOST_WAITING);
  }

  /** Resolves when every record so far has been delivered, rejected or kept for the next run. */
  flush(): Promise<void> {
    this.seal();
    return this.sends.onIdle();
  }

  /** Sends what is left, and fails the run if the target has rejected or lost anything. */
  async close(): Promise<void> {
    const { engine, logger } = this.crawler;
    const { path, rejectedFolder } = this.folder;
    try {
      // A worker that was killed during this crawl may have no successor.
      for (const file of this.folder.claimAbandoned()) this.enqueue(file, () => this.entriesIn(file));
    } finally {
      await this.flush();
      this.folder.close();
    }
    if (this.kept > 0) logger.warn(`Records for ${this.name} that wait in ${path} for the next run: ${this.kept}.`);
    await this.target.verify?.().catch((error: unknown) => engine.fail(error));
    if (this.rejected === 0) return;
    engine.fail(
      new TscrapyError(
        `Records that ${this.name} has rejected: ${this.rejected}. The first: ${this.firstRejection}. They are in ${rejectedFolder}. ${RESEND_ADVICE}`,
      ),
    );
  }

  private warnOfRejected(): void {
    const { logger, worker } = this.crawler;
    const files = this.folder.rejectedFiles();
    // The workers of one crawl share the folder and the log.
    if (files.length === 0 || (worker ?? 1) !== 1) return;
    const count = files.reduce((sum, file) => sum + this.entriesIn(file).length, 0);
    logger.warn(
      `Records that ${this.name} has rejected in earlier runs are waiting: ${count}, in ${pluralize(files.length, 'file')} in ${this.folder.rejectedFolder}. ${RESEND_ADVICE} Delete it if it is no longer needed.`,
    );
  }

  /** A crawl in memory scrapes such pages again, but one that is resumed repeats no page. */
  private async warnOfLostBatches(): Promise<void> {
    const { crawler } = this;
    if (!this.isNewFolder || !crawler.engine.durable) return;
    const count = await countUndelivered(crawler, this.tag);
    if (count === 0) return;
    crawler.logger.warn(
      `Pages that are not known to have reached ${this.name}, and whose batches are not in ${this.folder.path}: ${count}. Unless a worker elsewhere has those batches, only a new crawl sends the pages again; a resumed one does not.`,
    );
  }

  private entriesIn(file: string): Entry[] {
    return this.target.recordsIn(this.folder.linesOf(file)).map((record) => ({ record }));
  }

  private seal(): void {
    const { filling } = this;
    if (!filling) return;
    clearTimeout(filling.timer);
    this.filling = undefined;
    this.enqueue(filling.file, () => filling.entries);
  }

  private enqueue(file: string, entries: () => Entry[]): void {
    void this.sends.add(() => Promise.allSettled([failCrawlOnError(this.crawler, () => this.send(file, entries()))]));
  }

  private async send(file: string, entries: readonly Entry[]): Promise<void> {
    const { crawler, folder, target } = this;
    let left: readonly string[] = [];
    let rejected: readonly string[] = [];
    let problem: string | undefined;
    for (const batch of this.split(entries)) {
      const records = batch.map(({ record }) => record);
      if (problem !== undefined || crawler.engine.signal.aborted) {
        left = left.concat(records);
        continue;
      }
      const delivery = await this.sender.deliver(records);
      left = delivery.again;
      rejected = rejected.concat(delivery.rejected);
      problem = delivery.reasons.again;
      this.firstRejection ??= delivery.reasons.rejected;
      // If the pages of a batch that is rejected whole stayed due, its bad record would spoil a batch in every crawl.
      const undelivered = new Set(target.judgesEachRecord ? [...left, ...delivery.rejected] : left);
      for (const { record, onDelivered } of batch) if (!undelivered.has(record)) onDelivered?.();
    }
    folder.release(file, left, rejected);
    this.kept += left.length;
    this.rejected += rejected.length;
    if (rejected.length > 0) crawler.stats.incValue(`${target.kind}/rejected_count`, rejected.length);
    if (problem === undefined) return;
    throw new TscrapyError(
      `A batch did not reach ${this.name}: ${problem}. It is kept in ${folder.path}, and the next run sends it.`,
    );
  }

  /** A file that an earlier run has left may be larger than the limit is now. */
  private split(entries: readonly Entry[]): Entry[][] {
    const batches: Entry[][] = [];
    let bytes = Infinity;
    for (const entry of entries) {
      const size = Buffer.byteLength(entry.record);
      if (bytes + size > this.room) {
        batches.push([]);
        bytes = 0;
      }
      batches.at(-1)!.push(entry);
      bytes += size;
    }
    return batches;
  }
}
