// The service's side of one run of a job. A job is a crawl that `tscrapy serve` queues and runs, and the job store
// keeps its record, which several services may share. A job has a new run each time that it is started or resumed, and
// the run sends a snapshot of its counts every second.
//
// The service may run the job only while it has a claim on it: a lock in the job store that expires unless it is
// renewed. The `holder` field of the job's record is a token that names the current run. If the claim is lost or the
// token changes, another service may have taken the job over, and this run is aborted.
//
// The dispatcher calls two methods periodically. `sync` writes the run's progress to the job store and reads callers'
// commands from the job's record. `enforceDeadlines` applies the time limit and escalates a stop.
//
// A stop has three steps: the crawl is closed, then aborted after a grace period, and then its process is killed.
import { existsSync, mkdirSync } from 'node:fs';
import type { EngineStatus } from '../../api/context.js';
import { toError } from '../../base/errors/errors.js';
import { pluralize } from '../../base/text/wording.js';
import type { JobClaim } from '../store/job-store.js';
import { describeJob, isClosing, REQUEUED, type Job } from '../store/job.js';
import { applySnapshot, type CrawlSnapshot, type JobProgress } from '../store/progress.js';
import type { ServiceContext } from './context.js';
import { appendToJobLog } from './job-log.js';
import { EndReason, finishedFor, type JobRunner, type RunHandle, type RunResult } from './runner.js';

/** An aborted run gets this long to close its feeds before it is killed. */
const KILL_AFTER_ABORT_MS = 3000;

/** Receives events about the jobs that this service runs. */
export interface RunListener {
  /** Called with each snapshot. `previous` is the status in the previous snapshot of the same run. */
  onProgress(job: Job, previous: EngineStatus | undefined, current: EngineStatus): void;
  onFinished(job: Job): void;
}

/** A job that runs on this service. Passes callers' commands to the run, enforces its limits and records its result. */
export class ActiveJob {
  private run: RunHandle | undefined;
  private result: RunResult | undefined;
  /** The latest snapshot of this run, whereas `progress` may still be from an earlier run. */
  private snapshot: CrawlSnapshot | undefined;
  private hasUnsavedProgress = false;
  private isPaused = false;
  private stopRequest: { reason: string; abortAt: number; isAborted: boolean } | undefined;
  private ranSeconds: number;
  /** The time up to which `ranSeconds` has been counted. */
  private countedUntil = Date.now();
  private claimRenewedAt = Date.now();

  constructor(
    private readonly context: ServiceContext,
    private readonly claim: JobClaim,
    readonly job: Job,
    public progress: JobProgress | undefined,
    private readonly listener: RunListener,
  ) {
    this.ranSeconds = job.ranSeconds;
  }

  /** Whether the run is over. The job store may not have its result yet. */
  get hasEnded(): boolean {
    return this.result !== undefined;
  }

  /**
   * Starts the run, after writing `warning` to the job's log. `onEnded` is called when `sync` has a result to record.
   */
  start(runner: JobRunner, warning: string | undefined, onEnded: () => void): void {
    const { job } = this;
    const files = this.context.folder.filesOf(job);
    const end = (result: RunResult): void => {
      this.result = result;
      onEnded();
    };
    try {
      mkdirSync(files.folder, { recursive: true });
      if (warning) appendToJobLog(files.log, 'warn', warning);
      this.run = runner(job, files, (snapshot) => this.onSnapshot(snapshot));
    } catch (error) {
      end({ reason: EndReason.crashed, error: `It could not be started: ${toError(error).message}.` });
      return;
    }
    void this.run.ended.then(end);
    this.applyCallerCommand(job);
  }

  /**
   * Closes the crawl, and has it aborted after `graceSeconds`. A later call can shorten that time, but keeps the first
   * reason.
   */
  stop(reason: string, graceSeconds = this.context.settings.get('SERVER_STOP_GRACE')): void {
    if (!this.stopRequest) this.run?.send({ action: 'close', reason });
    this.stopRequest ??= { reason, abortAt: Infinity, isAborted: false };
    this.stopRequest.abortAt = Math.min(this.stopRequest.abortAt, Date.now() + graceSeconds * 1000);
  }

  /**
   * Stops the run if it is past a deadline. This needs no job store, so it works while the job store is unreachable.
   */
  enforceDeadlines(): void {
    const now = Date.now();
    if (!this.isPaused && !this.hasEnded) this.ranSeconds += Math.max(now - this.countedUntil, 0) / 1000;
    this.countedUntil = now;
    if (this.hasEnded) return;

    // A retry gets the time limit afresh, so the time before it does not count.
    const { timeLimit, secondsBeforeRetry } = this.job;
    if (timeLimit && this.ranSeconds - secondsBeforeRetry >= timeLimit) this.stop(EndReason.timeLimit);
    // Once the claim has expired, another service may start the same job.
    const hasClaimExpired = now - this.claimRenewedAt > this.context.store.claimTimeoutMs;
    if (hasClaimExpired) this.stop(EndReason.interrupted, 0);
    this.escalateStop(now);
  }

  /**
   * Renews the claim, saves the run's state and obeys callers' commands. Returns whether the run's end is now recorded.
   */
  async sync(): Promise<boolean> {
    const { store } = this.context;
    const { id, holder } = this.job;
    // The run can change these fields while this method waits for the job store.
    const { result, progress, snapshot, hasUnsavedProgress } = this;
    const syncedAt = Date.now();
    const hasClaim = await this.claim.renew();
    if (hasClaim && progress && hasUnsavedProgress) {
      await store.saveProgress(id, progress);
      this.hasUnsavedProgress = this.progress !== progress;
    }

    let isHolder = false;
    const job = await store.update(id, (current) => {
      isHolder = current.holder === holder;
      if (!isHolder) return undefined;
      const runFields = { ranSeconds: this.ranSeconds, seenAt: syncedAt, ...(snapshot && toJobFields(snapshot)) };
      const endFields = result && this.decideNextState({ ...current, ...runFields }, result);
      return { ...runFields, pid: this.run?.pid ?? null, ...endFields };
    });

    if (result) {
      if (job && isHolder) this.reportEnd(job, result);
      // The argument says that the job is over. Otherwise it can be claimed again.
      await this.claim.release(!job || job.state === 'finished');
      return true;
    }
    if (job && isHolder && hasClaim) {
      this.claimRenewedAt = syncedAt;
      this.applyCallerCommand(job);
    } else {
      // The job was removed or taken over, so this run is aborted with no grace period.
      this.stop(EndReason.interrupted, 0);
    }
    return false;
  }

  private onSnapshot(snapshot: CrawlSnapshot): void {
    this.listener.onProgress(this.job, this.snapshot?.engine, snapshot.engine);
    this.snapshot = snapshot;
    this.progress = applySnapshot(this.progress, snapshot);
    this.hasUnsavedProgress = true;
  }

  private escalateStop(now: number): void {
    const { stopRequest } = this;
    if (!stopRequest || now < stopRequest.abortAt) return;
    if (!stopRequest.isAborted) {
      this.run?.send({ action: 'abort', reason: stopRequest.reason });
      stopRequest.isAborted = true;
    } else if (now >= stopRequest.abortAt + KILL_AFTER_ABORT_MS) {
      this.run?.kill();
    }
  }

  /** Makes the run follow `job.wish`, the latest command from a caller. */
  private applyCallerCommand(job: Job): void {
    if (isClosing(job)) {
      const graceSeconds = job.wish === 'kill' ? 0 : undefined;
      this.stop(job.reason ?? EndReason.cancelled, graceSeconds);
      return;
    }
    const shouldPause = job.wish === 'pause';
    if (shouldPause !== this.isPaused) this.run?.send({ action: shouldPause ? 'pause' : 'unpause' });
    this.isPaused = shouldPause;
  }

  /** Returns the change to the job's record after its run has ended: the job is either finished or queued again. */
  private decideNextState(job: Job, result: RunResult): Partial<Job> {
    const { folder, settings } = this.context;
    const { error } = result;
    // A job whose record already has a reason had ended before, and this run only completed its feeds (see below).
    if (job.reason !== null) return finishedFor(job.reason, result.reason === EndReason.failed ? error : job.error);

    // A run that was asked to stop has stopped for that reason, even if it had to be killed.
    const wasCutShort = result.reason === EndReason.crashed || result.reason === EndReason.interrupted;
    const reason = wasCutShort && this.stopRequest ? this.stopRequest.reason : result.reason;
    if (reason === EndReason.interrupted) return REQUEUED;
    if (reason === EndReason.crashed && job.crashes < settings.get('SERVER_JOB_RESTARTS')) {
      return { ...REQUEUED, crashes: job.crashes + 1 };
    }
    // After a process has died, the job directory may have items that the feeds lack. The job is queued for one more
    // run, which writes them and is closed at once. `reason` is kept for the end of that run.
    if (result.hasDied && job.wish !== 'kill' && existsSync(folder.filesOf(job).crawl)) {
      return { ...REQUEUED, wish: 'close', reason, error };
    }
    const finished = finishedFor(reason, error);
    // A job is `incomplete` if some of its requests were never sent, as when it gave up on a host.
    return finished.outcome === 'success' && job.incomplete ? { ...finished, outcome: 'incomplete' } : finished;
  }

  /** Logs the end of the run, and notifies the listener if the job is finished. */
  private reportEnd(job: Job, result: RunResult): void {
    const { logger } = this.context;
    const error = job.error ?? result.error;
    const errorText = error ? ` ${error}` : '';
    if (job.state !== 'finished') {
      const purpose = job.reason ? 'complete its feeds' : 'resume';
      logger[error ? 'warn' : 'info'](`${describeJob(job)} is queued to ${purpose}.${errorText}`);
      return;
    }

    this.listener.onFinished(job);
    const { pages, items, failed, deadLetters } = job.tally;
    const sentences = [`${describeJob(job)} ended (${job.reason}) with ${pages} pages and ${items} items.${errorText}`];
    if (job.incomplete) sentences.push('It is incomplete.');
    if (failed > 0) sentences.push(`${pluralize(failed, 'request')} failed.`);
    if (deadLetters > 0) sentences.push(`Kept for a retry: ${deadLetters}.`);
    const message = sentences.join(' ');
    if (job.outcome === 'failed') logger.error(message);
    else if (job.incomplete || deadLetters > 0) logger.warn(message);
    else logger.info(message);
  }
}

/** Returns the fields of a job's record that a snapshot sets. */
function toJobFields({ tally, failures, engine }: CrawlSnapshot): Partial<Job> {
  // A retry that stops early may leave failed requests in the queue. `retryUnfinished` keeps the job retryable until a
  // run has emptied the queue.
  const ranToItsEnd = engine.state === 'closed' && engine.reason === 'finished';
  return { tally, failures, incomplete: engine.incomplete, ...(ranToItsEnd && { retryUnfinished: false }) };
}
