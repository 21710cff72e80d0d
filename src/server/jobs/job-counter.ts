// Keeps a job's counts right across its runs. A job is a crawl that the service runs, and it has a new run each time
// that it is started, resumed or retried. Each run calls `beginRetry`, `attach` and `start`, in that order.
//
// The engine counts only one run, the stats may be disabled, and the service receives a snapshot only once a second. So
// the run itself saves its totals in the job's folder, beside the stored crawl (the queue and failures from which the
// job resumes). It saves them in each turn of the event loop in which they change.
//
// A retry runs the job's dead letters (its failed requests and items) again. That takes three steps, and the process
// may be killed between any two:
// 1. `beginRetry` subtracts the dead letters from the totals, and saves the totals with `isRequeuePending`.
// 2. The crawl opens with RETRY_FAILED, which queues the dead letters again.
// 3. `start` saves the retry's number. Later runs only resume: what has failed during the retry stays a dead letter.
import type { CrawlerContext } from '../../api/context.js';
import { FailureGroups } from '../../api/failures.js';
import type { StatsValues } from '../../api/stats.js';
import { toError } from '../../base/errors/errors.js';
import { WarnOnce } from '../../base/warn-once.js';
import { isClosing, type Job } from '../store/job.js';
import type { JobFiles } from './data-folder.js';
import { hasStoredCrawl, readDeadLetters } from './dead-letters.js';
import { TotalsFile, type SavedTotals } from './totals-file.js';
import { addRun, NO_TOTALS, subtractDeadLetters, totalsFromStats, type Totals } from './totals.js';

/** The signals after which the totals may have changed. */
const COUNTED_SIGNALS = ['responseReceived', 'requestDropped', 'itemScraped', 'failureRecorded'] as const;

/** Adds the counts of the current run to those of a job's earlier runs, and saves the sum in the job's folder. */
export class JobCounter {
  private readonly file: TotalsFile;
  /** The baseline to which this run's counts are added: what the earlier runs have saved, less what a retry repeats. */
  private earlier: SavedTotals | undefined;
  private readonly failures = new FailureGroups();
  private isRetryRun = false;
  private crawler: CrawlerContext | undefined;
  private pendingSave: NodeJS.Immediate | undefined;
  private readonly warnings = new WarnOnce((message) => (this.crawler?.logger ?? console).warn(message));
  private isClosed = false;

  constructor(
    private readonly job: Job,
    private readonly files: JobFiles,
  ) {
    this.file = new TotalsFile(files.totals);
    this.earlier = this.file.read();
  }

  /** Prepares the retry that a caller has asked for, if no run has begun it. Returns whether to set RETRY_FAILED. */
  async beginRetry(): Promise<boolean> {
    const { job, files } = this;
    const { totals = NO_TOTALS, requeuedRetry = 0, isRequeuePending = false } = this.earlier ?? {};
    // A job that was told to stop runs only to complete its feeds. `job.retries` counts the retries that callers have
    // asked for, and `requeuedRetry` is the number of the last one that reached step 3.
    if (isClosing(job) || job.retries <= requeuedRetry) return false;
    if (this.earlier && !isRequeuePending) {
      const remaining = await subtractDeadLetters(totals, readDeadLetters(files, job.spider));
      this.earlier = { totals: remaining, requeuedRetry, isRequeuePending: true };
      this.file.write(this.earlier);
    }
    this.isRetryRun = true;
    return true;
  }

  /** Connects to the signals of a crawler that has yet to run. */
  attach(crawler: CrawlerContext): void {
    const { settings, signals } = crawler;
    const hasJobDir = settings.get('JOBDIR') !== null;
    // A custom `SCHEDULER`, such as the one for Redis, is taken to keep the crawl between runs.
    const isResuming = hasJobDir ? hasStoredCrawl(this.files) : settings.get('SCHEDULER') !== null;
    // A crawl that begins anew is counted from zero.
    if (!isResuming) this.earlier = { totals: NO_TOTALS, requeuedRetry: 0, isRequeuePending: false };
    signals.connect('failureRecorded', (failure) => {
      this.failures.add(failure);
    });
    for (const name of COUNTED_SIGNALS) signals.connect(name, () => this.saveSoon());
  }

  /** Starts to save the totals. Call this once the crawler has opened its crawl store. */
  start(crawler: CrawlerContext, stats: StatsValues): void {
    const hasJobDir = crawler.settings.get('JOBDIR') !== null;
    // With no saved totals, they are derived from the crawl's stats. That is right only for a job directory: the stats
    // in any other crawl store, such as Redis, may include other jobs.
    const totals = this.earlier?.totals ?? (hasJobDir ? totalsFromStats(stats) : NO_TOTALS);
    const requeuedRetry = this.isRetryRun ? this.job.retries : (this.earlier?.requeuedRetry ?? 0);
    const isRequeuePending = !this.isRetryRun && (this.earlier?.isRequeuePending ?? false);
    this.earlier = { totals, requeuedRetry, isRequeuePending };
    this.crawler = crawler;
    this.save();
  }

  /** Saves the totals of all the runs so far, and returns them. */
  save(): Totals {
    const { crawler, earlier } = this;
    clearImmediate(this.pendingSave);
    this.pendingSave = undefined;
    if (!crawler || !earlier) return earlier?.totals ?? NO_TOTALS;
    const totals = addRun(earlier.totals, crawler.engine.status(), this.failures.list());
    try {
      this.file.write({ ...earlier, totals });
    } catch (error) {
      this.reportSaveError(error);
    }
    return totals;
  }

  close(): void {
    this.isClosed = true;
    clearImmediate(this.pendingSave);
    try {
      this.file.close();
    } catch (error) {
      this.reportSaveError(error);
    }
  }

  /**
   * A failed save does not end the job: the crawl matters more than its counts. Those in memory stay right, and only a
   * later run would load stale ones.
   */
  private reportSaveError(error: unknown): void {
    // All such errors share one key, so only the first is logged.
    this.warnings.warn(toError(error).message, 'save failed');
  }

  private saveSoon(): void {
    if (!this.isClosed) this.pendingSave ??= setImmediate(() => this.save());
  }
}
