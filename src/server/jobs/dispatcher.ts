import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import type { JobClaim } from '../store/job-store.js';
import { describeJob, isClosing, type Job } from '../store/job.js';
import { ActiveJob, type RunListener } from './active-job.js';
import type { ServiceContext } from './context.js';
import { hasStoredCrawl } from './dead-letters.js';
import { EndReason, finishedFor, type JobRunner } from './runner.js';

/**
 * Claims queued jobs from the job store and starts them, up to `SERVER_MAX_JOBS` at once. A claim is a lock that keeps
 * the other services that share the job store from starting the same job.
 *
 * A job is a crawl that the service (`tscrapy serve`) runs. The service calls `tick` and `enforceDeadlines`
 * periodically. Each started job is an `ActiveJob`, whose `sync` renews the claim, saves the progress and passes on
 * callers' commands. A job's files stay in the data folder of the service that ran it, so another service cannot resume
 * it.
 */
export class Dispatcher {
  /** The jobs that this service has started, until their end is recorded in the job store. */
  readonly activeJobs = new Set<ActiveJob>();
  /** How long a running job gets to close. It is set by `drain`, when the service is stopping. */
  private drainGraceSeconds: number | undefined;

  /** `requestTick` asks the service to call `tick` early. */
  constructor(
    private readonly context: ServiceContext,
    private readonly runner: JobRunner,
    private readonly listener: RunListener,
    private readonly requestTick: () => void,
  ) {}

  /**
   * Stops the jobs that are past a deadline. This is separate from `tick`, which an unresponsive job store can block.
   */
  enforceDeadlines(): void {
    for (const activeJob of this.activeJobs) activeJob.enforceDeadlines();
  }

  /** Syncs the active jobs with the job store, and then starts queued jobs while there is capacity. */
  async tick(): Promise<void> {
    const { settings, store } = this.context;
    await this.syncActiveJobs();
    while (this.drainGraceSeconds === undefined && this.activeJobs.size < settings.get('SERVER_MAX_JOBS')) {
      const claim = await store.claim();
      if (!claim) return;
      try {
        await this.start(claim);
      } catch (error) {
        // The job stays queued, and can be claimed again.
        const isFinished = false;
        await claim.release(isFinished);
        throw error;
      }
    }
  }

  /** Starts no more jobs, and gives the running jobs `graceSeconds` to close and go back to the queue. */
  drain(graceSeconds: number): void {
    this.drainGraceSeconds = graceSeconds;
    for (const activeJob of this.activeJobs) activeJob.stop(EndReason.interrupted, graceSeconds);
  }

  private async syncActiveJobs(): Promise<void> {
    const syncs = [...this.activeJobs].map(async (activeJob) => {
      const isOver = await activeJob.sync();
      if (isOver) this.activeJobs.delete(activeJob);
    });
    // Every sync ends before the first error is thrown, so that the next tick cannot overlap with this one.
    await Promise.allSettled(syncs);
    await Promise.all(syncs);
  }

  private async start(claim: JobClaim): Promise<void> {
    const { folder, logger, store } = this.context;
    const storedProgress = await store.getProgress(claim.id);
    // The machine that has the files of the job's earlier runs, if this service's data folder does not.
    let otherNode = null as string | null;
    const job = await store.update(claim.id, (old) => {
      if (old.state === 'finished') return undefined;
      otherNode = old.folderId === folder.id ? null : old.node;
      return this.endInsteadOfStart(old, otherNode) ?? this.markRunning(old);
    });
    if (job?.state !== 'running') {
      // The job was removed or has ended, so its claim takes it out of the queue.
      const isFinished = true;
      await claim.release(isFinished);
      return;
    }

    const message = `${describeJob(job)} ${job.runs > 1 ? 'resumes' : 'starts'}.`;
    const warning = otherNode ? `Its folder is on ${otherNode}, whose service is gone, so it begins anew.` : undefined;
    if (warning) logger.warn(`${message} ${warning}`);
    else logger.info(message);

    const progress = otherNode ? undefined : storedProgress;
    const activeJob = new ActiveJob(this.context, claim, job, progress, this.listener);
    this.activeJobs.add(activeJob);
    activeJob.start(this.runner, warning, this.requestTick);
    // `drain` may have been called while this method waited for the job store.
    if (this.drainGraceSeconds !== undefined) activeJob.stop(EndReason.interrupted, this.drainGraceSeconds);
    this.requestTick();
  }

  /**
   * Returns the change that ends a claimed job, if the job must not run because its stored crawl (the saved queue and
   * failures of its earlier runs) is not in this service's data folder. Returns `undefined` if the job may run.
   */
  private endInsteadOfStart(job: Job, otherNode: string | null): Partial<Job> | undefined {
    const files = this.context.folder.filesOf(job);
    // A job that was told to stop runs once more only to complete its feeds. With no stored crawl, that run would empty
    // them instead.
    if (isClosing(job) && (otherNode || !existsSync(files.crawl))) {
      return finishedFor(job.reason ?? EndReason.cancelled, job.error);
    }
    // A retry that began anew would repeat the items that are already in the job's feeds.
    if (job.retries > 0 && (otherNode || !hasStoredCrawl(files))) {
      const problem = otherNode ? `is on ${otherNode}, whose service did not take it up` : 'has been removed';
      return finishedFor(EndReason.failed, `It was not retried, because its stored crawl ${problem}.`);
    }
    return undefined;
  }

  /** Returns the change that records a new run of the job on this service. */
  private markRunning(job: Job): Partial<Job> {
    const { folder, node, settings } = this.context;
    return {
      state: 'running',
      // The token of this run. A service whose token is no longer in the record has lost the job.
      holder: randomUUID(),
      node,
      folderId: folder.id,
      runs: job.runs + 1,
      startedAt: job.startedAt ?? Date.now(),
      seenAt: Date.now(),
      timeLimit: job.timeLimit ?? settings.get('SERVER_JOB_TIME_LIMIT'),
      memoryLimit: job.memoryLimit ?? settings.get('SERVER_JOB_MEMORY_LIMIT_MB'),
    };
  }
}
