import { setTimeout as sleep } from 'node:timers/promises';
import { toError } from '../../base/errors/errors.js';
import { tryLock, type FileLock } from '../../base/storage/file-lock.js';
import { userStack } from '../../base/user-stack.js';
import { Crawler } from '../../crawler/crawler.js';
import { allFailedText } from '../../crawler/failure-summary.js';
import type { Workspace } from '../../crawler/project/workspace.js';
import { SERIES_STAT } from '../../plugins/extensions/monitor-checks.js';
import { MonitorError } from '../../plugins/extensions/monitors.js';
import type { Job } from '../store/job.js';
import type { JobFiles } from './data-folder.js';
import { JobCounter } from './job-counter.js';
import { appendToJobLog } from './job-log.js';
import { jobLayers } from './job-settings.js';
import { EndReason, type RunCommand, type RunResult, type SnapshotListener } from './runner.js';
import { reportSnapshots } from './snapshots.js';

const LOCK_RETRY_MS = 100;
const LOCK_RETRIES_BEFORE_WARNING = 20;

/**
 * Runs the crawl of one job, in a child process or in the service's own process. It accepts commands even before the
 * crawl starts.
 *
 * A job is a crawl that the service (`tscrapy serve`) has queued. It has a new run each time that it is started,
 * resumed or retried, and one instance of this class serves one run. The run reports a snapshot of its counts every
 * second, and `JobCounter` adds them to those of the earlier runs.
 */
export class JobCrawl {
  crawler: Crawler | undefined;
  /** The commands that arrived before the crawler was created. */
  private readonly earlyCommands: RunCommand[] = [];
  /** The reason in the first command to close or abort. */
  private stopReason: string | undefined;

  constructor(
    private readonly job: Job,
    private readonly files: JobFiles,
  ) {}

  /** Passes a command from the service to the engine, as soon as there is an engine. */
  handleCommand(command: RunCommand): void {
    if ('reason' in command) this.stopReason ??= command.reason;
    if (!this.crawler) this.earlyCommands.push(command);
    else if ('reason' in command) this.crawler.engine[command.action](command.reason);
    else this.crawler.engine[command.action]();
  }

  /** Runs the crawl to its end. An error is written to the job's log and returned in the result. */
  async run(workspacePromise: Promise<Workspace>, onSnapshot: SnapshotListener): Promise<RunResult> {
    let lock: FileLock | undefined;
    let counter: JobCounter | undefined;
    try {
      const workspace = await workspacePromise;
      lock = await this.waitForLock();
      if (!lock) return { reason: this.stopReason!, error: null };
      counter = new JobCounter(this.job, this.files);
      return await this.crawl(workspace, counter, onSnapshot);
    } catch (error) {
      return this.handleError(toError(error));
    } finally {
      counter?.close();
      lock?.close();
    }
  }

  /**
   * Takes the job's lock, or returns `undefined` if the run is stopped first. The process of an earlier run may have
   * the lock until it notices that its service is gone.
   */
  private async waitForLock(): Promise<FileLock | undefined> {
    for (let retries = 0; ; retries++) {
      const lock = tryLock(this.files.lock);
      if (lock) return lock;
      if (this.stopReason) return undefined;
      if (retries === LOCK_RETRIES_BEFORE_WARNING) {
        appendToJobLog(this.files.log, 'warn', 'Waiting for the process of an earlier run to end.');
      }
      await sleep(LOCK_RETRY_MS);
    }
  }

  private handleError(error: Error): RunResult {
    // A crawl that was stopped early is bound to fail its monitors, so that does not fail the job.
    if (this.stopReason && error instanceof MonitorError) return { reason: this.stopReason, error: null };
    appendToJobLog(this.files.log, 'error', [error.message, userStack(error)].filter(Boolean).join('\n'));
    // If the service is stopping (`interrupted`), the job goes back to the queue in spite of the error.
    const reason = this.stopReason === EndReason.interrupted ? EndReason.interrupted : EndReason.failed;
    return { reason, error: error.message };
  }

  private async crawl(workspace: Workspace, counter: JobCounter, onSnapshot: SnapshotListener): Promise<RunResult> {
    const { job, files } = this;
    const catalog = await workspace.loadCatalog();
    const spider = catalog.byName(job.spider);
    const { base, overrides = [] } = jobLayers(workspace, job, spider, files);
    // True if a caller has asked to retry the job's failures, and no run has queued them yet. RETRY_FAILED does that.
    const isRetry = await counter.beginRetry();
    const retryLayer = { source: 'the retry', values: isRetry ? { RETRY_FAILED: true } : {} };
    const crawler = new Crawler(spider, {
      args: job.args,
      layers: { base, overrides: [...overrides, retryLayer] },
      retryCommand: `POST /api/jobs/${encodeURIComponent(job.id)}/retry`,
    });
    this.crawler = crawler;

    // Monitors compare a crawl with the earlier crawls of the same series. Each site (a row of the sites file) is a
    // series, because sites share a spider. The jobs that only check a site's sitemaps for new pages are another
    // series, because they find far fewer items than a crawl.
    const series = job.trigger === 'sitemaps' ? `${job.site} (sitemaps)` : job.site;
    if (series !== null) crawler.signals.connect('spiderOpened', () => crawler.stats.setValue(SERIES_STAT, series));
    for (const command of this.earlyCommands) this.handleCommand(command);

    const stopReporting = reportSnapshots(crawler, counter, files.log, onSnapshot);
    const result = await crawler.run().catch((error: unknown) => {
      stopReporting();
      throw error;
    });
    stopReporting(result);
    // A crawl in which every request failed fails the job, unless the service stopped it early.
    const wasStopped = result.reason === this.stopReason;
    if (result.allFailed && !wasStopped) return { reason: EndReason.failed, error: allFailedText(result) };
    return { reason: result.reason, error: null };
  }
}
