import { hash } from 'node:crypto';
import { appendFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { TaskQueue } from '../../core/task-queue.js';
import { LONGEST_TIMER_MS } from '../../core/alarm.js';
import type { CrawlerContext } from '../../core/context.js';
import { toError, TscrapyError } from '../../core/errors.js';
import { vital } from '../vital.js';
import { BatchFolder } from './batch-folder.js';
import { deliver } from './delivery.js';
import type { Target } from './target.js';

/** With more batches than this waiting to be sent, the crawl waits too. */
const MOST_WAITING = 4;

/** Takes records to a target in batches. A record is on disk from when it is added until it has arrived. */
export class Outbox {
  /** Names the target in the ledger and on disk. */
  readonly tag: string;
  private readonly folder: BatchFolder;
  private readonly room: number;
  private readonly sends = new TaskQueue(1);
  private filling: { file: string; records: string[]; bytes: number; timer: NodeJS.Timeout } | undefined;
  private kept = 0;
  private rejected = 0;
  private firstRejection: string | undefined;

  /** What earlier runs have left is sent first, so that it cannot overwrite anything newer. */
  constructor(
    private readonly crawler: CrawlerContext,
    private readonly target: Target,
  ) {
    const { logger, settings } = crawler;
    this.tag = `${target.kind}-${hash('sha256', target.identity).slice(0, 12)}`;
    this.folder = new BatchFolder(resolve(settings.get('OUTBOX_DIR'), this.tag));
    this.room = settings.get('OUTBOX_BATCH_BYTES') - Buffer.byteLength(target.body([]));
    const left = this.folder.claim();
    if (left.length > 0) logger.info(`Batches that an earlier run has left for ${this.name}: ${left.length}.`);
    for (const file of left) this.enqueue(file, () => target.recordsIn(this.folder.linesOf(file)));
  }

  /** The promise resolves when there is room for more. */
  add(record: string): Promise<void> {
    const bytes = Buffer.byteLength(record);
    if (this.filling && this.filling.bytes + bytes > this.room) this.seal();
    const wait = Math.min(this.crawler.settings.get('OUTBOX_BATCH_SECONDS') * 1000, LONGEST_TIMER_MS);
    this.filling ??= { file: this.folder.newFile(), records: [], bytes: 0, timer: setTimeout(() => this.seal(), wait) };
    try {
      appendFileSync(this.filling.file, record);
    } catch (cause) {
      throw new TscrapyError(`Cannot keep a batch for ${this.name}: ${toError(cause).message}.`, { cause });
    }
    this.filling.records.push(record);
    this.filling.bytes += bytes;
    return this.sends.onFewerWaiting(MOST_WAITING);
  }

  /** Sends what is left, and fails the run if anything was rejected. */
  async close(): Promise<void> {
    const { engine, logger } = this.crawler;
    const { path, rejectedFolder } = this.folder;
    this.seal();
    await this.sends.onIdle();
    this.folder.close();
    if (this.kept > 0) logger.warn(`Records for ${this.name} that wait in ${path} for the next run: ${this.kept}.`);
    if (this.rejected === 0) return;
    engine.fail(
      new TscrapyError(
        `Records that ${this.name} has rejected: ${this.rejected}. The first: ${this.firstRejection}. They are in ${rejectedFolder}. To have the next run send a file again, move it one folder up.`,
      ),
    );
  }

  /** The rest of its URL may be a secret. */
  private get name(): string {
    return `the ${this.target.kind} target at ${this.target.url.origin}`;
  }

  private seal(): void {
    const { filling } = this;
    if (!filling) return;
    clearTimeout(filling.timer);
    this.filling = undefined;
    this.enqueue(filling.file, () => filling.records);
  }

  private enqueue(file: string, records: () => string[]): void {
    void this.sends.add(() => Promise.allSettled([vital(this.crawler, () => this.send(file, records()))]));
  }

  private async send(file: string, records: readonly string[]): Promise<void> {
    const { crawler, folder, target } = this;
    let [left, rejected]: [readonly string[], readonly string[]] = [[], []];
    let problem: string | undefined;
    for (const batch of this.split(records)) {
      if (problem !== undefined || crawler.engine.signal.aborted) {
        left = left.concat(batch);
        continue;
      }
      const delivery = await deliver(crawler, target, batch);
      [left, rejected, problem] = [delivery.again, rejected.concat(delivery.rejected), delivery.reasons.again];
      this.firstRejection ??= delivery.reasons.rejected;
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
  private split(records: readonly string[]): string[][] {
    const batches: string[][] = [];
    let bytes = Infinity;
    for (const record of records) {
      const size = Buffer.byteLength(record);
      if (bytes + size > this.room) bytes = (batches.push([]), 0);
      batches.at(-1)!.push(record);
      bytes += size;
    }
    return batches;
  }
}
