import { appendFileSync, existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { CrawlerContext } from '../../api/context.js';
import { failCrawlOnError } from '../../api/fail-on-error.js';
import { AsyncQueue } from '../../base/async/async-queue.js';
import { MAX_TIMER_MS } from '../../base/async/notifier.js';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { pluralize } from '../../base/text/wording.js';
import { countUndelivered } from '../ledger/lost-deliveries.js';
import { BatchFolder } from './batch-folder.js';
import { BatchSender } from './delivery.js';
import { describeTarget, tagOf, type BatchTarget } from './target.js';

/** When this many batches wait to be sent, the crawl waits too. */
const MAX_WAITING_BATCHES = 4;
const RESEND_ADVICE = 'To have the next run send a file again, move it one folder up.';

/** A record, and what to call when it has been delivered. */
interface OutboxEntry {
  readonly record: string;
  readonly onDelivered?: () => void;
}

/** The batch that new records are added to. */
interface OpenBatch {
  readonly file: string;
  readonly entries: OutboxEntry[];
  readonly timer: NodeJS.Timeout;
  bytes: number;
}

/**
 * Delivers an exporter's records to its target in batches, one batch at a time. A record is on disk from when it is
 * added until it has been delivered, so the next run sends what this one could not. A record is the JSON of one item or
 * of its removal, and the target is the HTTP server that receives it.
 *
 * A record ends up in one of three ways. It is delivered. Or the target rejects it, and it moves to the folder
 * `rejected`, which fails the run at its end. Or the target cannot be reached or used, and it is kept for the next run,
 * which fails this one at once.
 */
export class ExportOutbox {
  /** Names the target on disk and in the ledger, the record of known pages for recrawls. */
  readonly tag: string;
  private readonly name: string;
  private readonly folder: BatchFolder;
  private readonly isNewFolder: boolean;
  private readonly sender: BatchSender;
  /** How many bytes of records fit in one batch. */
  private readonly maxRecordBytes: number;
  private readonly sendQueue = new AsyncQueue(1);
  private openBatch: OpenBatch | undefined;
  /** How many records are left for the next run. */
  private keptCount = 0;
  private rejectedCount = 0;
  private firstRejection: string | undefined;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly target: BatchTarget,
  ) {
    const { settings } = crawler;
    this.tag = tagOf(target);
    this.name = describeTarget(target);
    const path = resolve(settings.get('OUTBOX_DIR'), this.tag);
    this.isNewFolder = !existsSync(path);
    this.folder = new BatchFolder(path);
    this.sender = new BatchSender(crawler, target);
    this.maxRecordBytes = settings.get('OUTBOX_BATCH_BYTES') - Buffer.byteLength(target.toRequestBody([]));
  }

  /**
   * Prepares the target. The batches of earlier runs are queued first, so that they cannot overwrite anything newer.
   */
  async open(): Promise<void> {
    const { engine, logger } = this.crawler;
    try {
      this.warnOfRejected();
      await this.warnOfLostBatches();
      await this.sender.prepare();
      // An aborted crawl no longer waits for this call and will not close the outbox, so the `catch` must do that.
      engine.signal.throwIfAborted();
      const files = this.folder.claim();
      if (files.length > 0) logger.info(`Batches that an earlier run has left for ${this.name}: ${files.length}.`);
      for (const file of files) this.enqueue(file, () => this.entriesIn(file));
    } catch (error) {
      this.folder.close();
      throw error;
    }
  }

  /** Writes a record to disk, and adds it to the open batch. The promise resolves when the outbox can take more. */
  add(record: string, onDelivered?: () => void): Promise<void> {
    const bytes = Buffer.byteLength(record);
    if (this.openBatch && this.openBatch.bytes + bytes > this.maxRecordBytes) this.sendOpenBatch();
    this.openBatch ??= this.startBatch();
    try {
      appendFileSync(this.openBatch.file, record);
    } catch (cause) {
      throw new TscrapyError(`Cannot keep a batch for ${this.name}: ${toError(cause).message}.`, { cause });
    }
    this.openBatch.entries.push({ record, onDelivered });
    this.openBatch.bytes += bytes;
    return this.sendQueue.onFewerWaiting(MAX_WAITING_BATCHES);
  }

  /** Resolves when every record so far has been delivered, rejected or kept for the next run. */
  flush(): Promise<void> {
    this.sendOpenBatch();
    return this.sendQueue.onIdle();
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
    if (this.keptCount > 0) {
      logger.warn(`Records for ${this.name} that wait in ${path} for the next run: ${this.keptCount}.`);
    }
    await this.target.verify?.().catch((error: unknown) => engine.fail(error));
    if (this.rejectedCount === 0) return;
    engine.fail(
      new TscrapyError(
        `Records that ${this.name} has rejected: ${this.rejectedCount}. The first: ${this.firstRejection}. They are in ${rejectedFolder}. ${RESEND_ADVICE}`,
      ),
    );
  }

  private warnOfRejected(): void {
    const { logger, worker } = this.crawler;
    const files = this.folder.rejectedFiles();
    // The worker processes of one crawl share the folder and the log, so only the first warns.
    const isFirstWorker = (worker ?? 1) === 1;
    if (files.length === 0 || !isFirstWorker) return;
    const count = files.reduce((sum, file) => sum + this.entriesIn(file).length, 0);
    logger.warn(
      `Records that ${this.name} has rejected in earlier runs are waiting: ${count}, in ${pluralize(files.length, 'file')} in ${this.folder.rejectedFolder}. ${RESEND_ADVICE} Delete it if it is no longer needed.`,
    );
  }

  /**
   * Warns if the ledger expects deliveries whose batches are gone with their folder. A crawl in memory scrapes such
   * pages again, but a resumed crawl repeats no page.
   */
  private async warnOfLostBatches(): Promise<void> {
    const { crawler } = this;
    if (!this.isNewFolder || !crawler.engine.durable) return;
    const count = await countUndelivered(crawler, this.tag);
    if (count === 0) return;
    crawler.logger.warn(
      `Pages that are not known to have reached ${this.name}, and whose batches are not in ${this.folder.path}: ${count}. Unless a worker elsewhere has those batches, only a new crawl sends the pages again; a resumed one does not.`,
    );
  }

  private entriesIn(file: string): OutboxEntry[] {
    return this.target.parseRecords(this.folder.linesOf(file)).map((record) => ({ record }));
  }

  private startBatch(): OpenBatch {
    const maxAgeMs = Math.min(this.crawler.settings.get('OUTBOX_BATCH_SECONDS') * 1000, MAX_TIMER_MS);
    return {
      file: this.folder.newFile(),
      entries: [],
      bytes: 0,
      timer: setTimeout(() => this.sendOpenBatch(), maxAgeMs),
    };
  }

  private sendOpenBatch(): void {
    const { openBatch } = this;
    if (!openBatch) return;
    clearTimeout(openBatch.timer);
    this.openBatch = undefined;
    this.enqueue(openBatch.file, () => openBatch.entries);
  }

  /**
   * Queues a file for sending. `readEntries` is called only when the file is about to be sent, so waiting files take no
   * memory.
   */
  private enqueue(file: string, readEntries: () => OutboxEntry[]): void {
    const send = (): Promise<void> => failCrawlOnError(this.crawler, () => this.send(file, readEntries()));
    // An error has already failed the crawl, so nobody needs to handle it here.
    void this.sendQueue.add(() => Promise.allSettled([send()]));
  }

  /** Sends the records of one file, and keeps those that were not delivered. Throws if any is left for the next run. */
  private async send(file: string, entries: readonly OutboxEntry[]): Promise<void> {
    const { crawler, folder, target } = this;
    let unsent: readonly string[] = [];
    let rejected: readonly string[] = [];
    let problem: string | undefined;
    for (const batch of this.split(entries)) {
      const records = batch.map(({ record }) => record);
      if (problem !== undefined || crawler.engine.signal.aborted) {
        unsent = unsent.concat(records);
        continue;
      }
      const delivery = await this.sender.deliver(records);
      unsent = delivery.toRetry;
      rejected = rejected.concat(delivery.rejected);
      problem = delivery.reasons.toRetry;
      this.firstRejection ??= delivery.reasons.rejected;
      // A batch that is rejected as a whole counts as delivered. Otherwise every later crawl would fetch its pages
      // again, and its one bad record would make a batch fail each time.
      const undelivered = new Set(target.rejectsIndividually ? [...unsent, ...delivery.rejected] : unsent);
      for (const { record, onDelivered } of batch) {
        if (!undelivered.has(record)) onDelivered?.();
      }
    }
    folder.release(file, unsent, rejected);
    this.keptCount += unsent.length;
    this.rejectedCount += rejected.length;
    if (rejected.length > 0) crawler.stats.incValue(`${target.kind}/rejected_count`, rejected.length);
    if (problem === undefined) return;
    throw new TscrapyError(
      `A batch did not reach ${this.name}: ${problem}. It is kept in ${folder.path}, and the next run sends it.`,
    );
  }

  /**
   * Splits entries into batches that fit the size limit, which may have been higher when an earlier run wrote the file.
   */
  private split(entries: readonly OutboxEntry[]): OutboxEntry[][] {
    const batches: OutboxEntry[][] = [];
    // The first entry always starts a batch.
    let bytes = Infinity;
    for (const entry of entries) {
      const size = Buffer.byteLength(entry.record);
      if (bytes + size > this.maxRecordBytes) {
        batches.push([]);
        bytes = 0;
      }
      batches.at(-1)!.push(entry);
      bytes += size;
    }
    return batches;
  }
}
