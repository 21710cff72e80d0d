// Counts a job over its runs.
//
// The engine counts one run, the stats may be off, and the service hears of a run only once a second. So the run
// itself saves its totals beside the stored crawl, in each turn of the event loop in which they change.
//
// A retry takes three steps, and a kill may come between any two:
// 1. `beginRetry` subtracts the dead letters from the totals, and saves them with `isRequeuePending`.
// 2. The crawl opens with RETRY_FAILED, which queues the dead letters again.
// 3. `start` saves the retry's number. Later runs only resume, and do not queue what has failed a second time.
import type { CrawlerContext } from '../../api/context.js';
import { FailureGroups } from '../../api/failures.js';
import type { StatsValues } from '../../api/stats.js';
import { toError } from '../../base/errors/errors.js';
import type { Job } from '../store/job.js';
import type { JobFiles } from './data-folder.js';
import { hasStoredCrawl, readDeadLetters } from './dead-letters.js';
import { TotalsFile, type SavedTotals } from './totals-file.js';
import { addRun, NO_TOTALS, subtractDeadLetters, totalsFromStats, type Totals } from './totals.js';

const COUNTED_SIGNALS = ['responseReceived', 'requestDropped', 'itemScraped', 'failureRecorded'] as const;

export class JobCounter {
  private readonly file: TotalsFile;
  /** What the earlier runs have left. */
  private earlier: SavedTotals | undefined;
  private readonly failures = new FailureGroups();
  private isRetryRun = false;
  private crawler: CrawlerContext | undefined;
  private pendingSave: NodeJS.Immediate | undefined;
  private hasWarned = false;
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
    const isClosing = job.wish === 'close' || job.wish === 'kill';
    if (isClosing || job.retries <= requeuedRetry) return false;
    if (this.earlier && !isRequeuePending) {
      const remaining = await subtractDeadLetters(totals, readDeadLetters(files, job.spider));
      this.earlier = { totals: remaining, requeuedRetry, isRequeuePending: true };
      this.file.write(this.earlier);
    }
    this.isRetryRun = true;
    return true;
  }

  /** Listens to a crawler that has yet to run. */
  attach(crawler: CrawlerContext): void {
    const { settings, signals } = crawler;
    const resumes = settings.get('JOBDIR') === null ? settings.get('SCHEDULER') !== null : hasStoredCrawl(this.files);
    // A crawl that begins anew counts anew.
    if (!resumes) this.earlier = { totals: NO_TOTALS, requeuedRetry: 0, isRequeuePending: false };
    signals.connect('failureRecorded', (failure) => void this.failures.add(failure));
    for (const name of COUNTED_SIGNALS) signals.connect(name, () => this.saveSoon());
  }

  /** Starts to save the totals. Call it once the crawler has opened its store. */
  start(crawler: CrawlerContext, stats: StatsValues): void {
    const isOwnStore = crawler.settings.get('JOBDIR') === null;
    // The stats of a spider's own store may be those of other jobs too.
    const totals = this.earlier?.totals ?? (isOwnStore ? NO_TOTALS : totalsFromStats(stats));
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
      this.warnOnce(error);
    }
    return totals;
  }

  close(): void {
    this.isClosed = true;
    clearImmediate(this.pendingSave);
    try {
      this.file.close();
    } catch (error) {
      this.warnOnce(error);
    }
  }

  /** A failed save does not end the job: the crawl matters more than its counts, which stay right until a restart. */
  private warnOnce(error: unknown): void {
    if (!this.hasWarned) (this.crawler?.logger ?? console).warn(toError(error).message);
    this.hasWarned = true;
  }

  private saveSoon(): void {
    if (!this.isClosed) this.pendingSave ??= setImmediate(() => this.save());
  }
}
