import { setTimeout as sleep } from 'node:timers/promises';
import { toError } from '../../base/errors/errors.js';
import { tryLock } from '../../base/storage/file-lock.js';
import { userStack } from '../../base/user-stack.js';
import { Crawler } from '../../crawler/crawler.js';
import { allFailedText } from '../../crawler/failure-summary.js';
import type { Workspace } from '../../crawler/project/workspace.js';
import { SERIES_STAT } from '../../plugins/extensions/monitor-checks.js';
import { MonitorError } from '../../plugins/extensions/monitors.js';
import type { Job } from '../store/job.js';
import type { Snapshot } from '../store/progress.js';
import type { JobFiles } from './data-folder.js';
import { JobCounter } from './job-counter.js';
import { noteInLog } from './job-log.js';
import { jobLevels } from './job-settings.js';
import { observe } from './snapshots.js';
import { Reason, type Ending, type Order } from './runner.js';

const LOCK_RETRY_MS = 100;

/** A job's crawl, in whichever process runs it. It takes orders from the moment it exists. */
export class JobCrawl {
  crawler: Crawler | undefined;
  private readonly early: Order[] = [];
  private stopping: string | undefined;

  constructor(
    private readonly job: Job,
    private readonly files: JobFiles,
  ) {}

  steer(order: Order): void {
    if ('reason' in order) this.stopping ??= order.reason;
    if (!this.crawler) this.early.push(order);
    else if ('reason' in order) this.crawler.engine[order.to](order.reason);
    else this.crawler.engine[order.to]();
  }

  async run(workspace: Promise<Workspace>, hear: (snapshot: Snapshot) => void): Promise<Ending> {
    let lock;
    let counter: JobCounter | undefined;
    try {
      const opened = await workspace;
      // The process of an earlier run may take a moment to see that its service is gone.
      for (let tries = 0; !(lock = tryLock(this.files.lock)); tries++) {
        if (this.stopping) return { reason: this.stopping, error: null };
        if (tries === 20) noteInLog(this.files.log, 'warn', 'Waiting for the process of an earlier run to end.');
        await sleep(LOCK_RETRY_MS);
      }
      counter = new JobCounter(this.job, this.files);
      return await this.crawl(opened, counter, hear);
    } catch (thrown) {
      const error = toError(thrown);
      // A crawl that was cut short is bound to fail its monitors.
      if (this.stopping && error instanceof MonitorError) return { reason: this.stopping, error: null };
      noteInLog(this.files.log, 'error', [error.message, userStack(error)].filter(Boolean).join('\n'));
      return { reason: this.stopping === Reason.interrupted ? this.stopping : Reason.failed, error: error.message };
    } finally {
      counter?.close();
      lock?.close();
    }
  }

  private async crawl(workspace: Workspace, counter: JobCounter, hear: (snapshot: Snapshot) => void): Promise<Ending> {
    const { job, files } = this;
    const spider = (await workspace.catalog()).byName(job.spider);
    const { weaker, stronger = [] } = jobLevels(workspace, job, spider, files);
    const retry = { source: 'the retry', values: (await counter.beginRetry()) ? { RETRY_FAILED: true } : {} };
    const crawler = new Crawler(spider, {
      args: job.args,
      levels: { weaker, stronger: [...stronger, retry] },
      retryCommand: `POST /api/jobs/${encodeURIComponent(job.id)}/retry`,
    });
    this.crawler = crawler;
    // Rows share their spider's history, and a check of the sitemaps gives far fewer items than a crawl.
    const series = job.trigger === 'sitemaps' ? `${job.site} (sitemaps)` : job.site;
    if (series !== null) crawler.signals.connect('spiderOpened', () => crawler.stats.setValue(SERIES_STAT, series));
    for (const order of this.early) this.steer(order);
    const lastReport = observe(crawler, counter, files.log, hear);
    const result = await crawler.run().catch((error: unknown) => {
      lastReport();
      throw error;
    });
    lastReport(result);
    if (!result.allFailed || result.reason === this.stopping) return { reason: result.reason, error: null };
    return { reason: Reason.failed, error: allFailedText(result) };
  }
}
