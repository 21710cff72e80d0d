import { existsSync, mkdirSync } from 'node:fs';
import type { EngineStatus } from '../../api/context.js';
import { toError } from '../../base/errors/errors.js';
import { pluralize } from '../../base/text/wording.js';
import type { Claim } from '../store/job-store.js';
import { jobName, REQUEUED, type Job } from '../store/job.js';
import { advance, type Progress, type Snapshot } from '../store/progress.js';
import type { ServiceContext } from './context.js';
import { noteInLog } from './job-log.js';
import { endedFor, Reason, type Ending, type Run, type Runner } from './runner.js';

/** An aborted run gets this long to close its feeds before it is killed. */
const LAST_MOMENT_MS = 3000;

/** Who hears of the runs that a service supervises. */
export interface RunListener {
  /** `before` is the previous status of the same run. */
  progressed(job: Job, before: EngineStatus | undefined, now: EngineStatus): void;
  finished(job: Job): void;
}

/** Looks after one run of a job: passes on callers' wishes, holds it to its time, and records how it goes and ends. */
export class Supervision {
  private run: Run | undefined;
  private ending: Ending | undefined;
  /** The latest snapshot of this run, whereas `progress` may still be an earlier run's. */
  private snapshot: Snapshot | undefined;
  private unsaved = false;
  private paused = false;
  private stopping: { reason: string; abortAt: number; aborted: boolean } | undefined;
  private ranSeconds: number;
  private countedAt = Date.now();
  private renewedAt = Date.now();

  constructor(
    private readonly context: ServiceContext,
    private readonly claim: Claim,
    readonly job: Job,
    public progress: Progress | undefined,
    private readonly listener: RunListener,
  ) {
    this.ranSeconds = job.ranSeconds;
  }

  /** `wake` is called when there is something to record. */
  start(runner: Runner, note: string | undefined, wake: () => void): void {
    const { job } = this;
    const files = this.context.folder.filesOf(job);
    const end = (ending: Ending): void => {
      this.ending = ending;
      return wake();
    };
    try {
      mkdirSync(files.folder, { recursive: true });
      if (note) noteInLog(files.log, 'warn', note);
      this.run = runner(job, files, (snapshot) => {
        this.listener.progressed(job, this.snapshot?.engine, snapshot.engine);
        this.snapshot = snapshot;
        this.progress = advance(this.progress, snapshot);
        this.unsaved = true;
      });
    } catch (error) {
      return end({ reason: Reason.crashed, error: `It could not be started: ${toError(error).message}.` });
    }
    void this.run.ended.then(end);
    this.obey(job);
  }

  /** Closes the run, and aborts it after `grace` seconds. The first reason stays. */
  stop(reason: string, grace = this.context.settings.get('SERVER_STOP_GRACE')): void {
    if (!this.stopping) this.run?.steer({ to: 'close', reason });
    this.stopping ??= { reason, abortAt: Infinity, aborted: false };
    this.stopping.abortAt = Math.min(this.stopping.abortAt, Date.now() + grace * 1000);
  }

  get ended(): boolean {
    return this.ending !== undefined;
  }

  /** Keeps the deadlines. It needs no store, so they hold through an outage. */
  enforce(): void {
    const now = Date.now();
    const { timeLimit, secondsBeforeRetry } = this.job;
    if (!this.paused && !this.ended) this.ranSeconds += Math.max(now - this.countedAt, 0) / 1000;
    this.countedAt = now;
    if (this.ended) return;
    if (timeLimit && this.ranSeconds - secondsBeforeRetry >= timeLimit) this.stop(Reason.timeLimit);
    // Another service may be given the job by now.
    if (now - this.renewedAt > this.context.store.claimLasts) this.stop(Reason.interrupted, 0);
    const { stopping } = this;
    if (!stopping || now < stopping.abortAt) return;
    if (!stopping.aborted) this.run?.steer({ to: 'abort', reason: stopping.reason });
    else if (now >= stopping.abortAt + LAST_MOMENT_MS) this.run?.kill();
    stopping.aborted = true;
  }

  /** Exchanges news with the store, and says whether the run is over and on record. */
  async sync(): Promise<boolean> {
    const { store } = this.context;
    const { id, holder } = this.job;
    const { ending, progress, snapshot, unsaved } = this;
    const asked = Date.now();
    const held = await this.claim.renew();
    if (held && progress && unsaved) {
      await store.saveProgress(id, progress);
      this.unsaved = this.progress !== progress;
    }
    let ours = false;
    const job = await store.update(id, (current) => {
      if (!(ours = current.holder === holder)) return undefined;
      const news = { ranSeconds: this.ranSeconds, seenAt: asked, ...(snapshot && fieldsFrom(snapshot)) };
      const conclusion = ending && this.conclusion({ ...current, ...news }, ending);
      return { ...news, pid: this.run?.pid ?? null, ...conclusion };
    });
    if (ending) {
      if (job && ours) this.announce(job, ending);
      await this.claim.release(!job || job.state === 'finished');
    } else if (job && ours && held) {
      this.renewedAt = asked;
      this.obey(job);
    } else this.stop(Reason.interrupted, 0);
    return ending !== undefined;
  }

  private obey({ wish, reason }: Job): void {
    if (wish === 'close' || wish === 'kill') {
      return this.stop(reason ?? Reason.cancelled, wish === 'kill' ? 0 : undefined);
    }
    if (this.paused !== (wish === 'pause')) this.run?.steer({ to: this.paused ? 'unpause' : 'pause' });
    this.paused = wish === 'pause';
  }

  private conclusion(job: Job, { reason: given, error, died }: Ending): Partial<Job> {
    const { folder, settings } = this.context;
    if (job.reason !== null) return endedFor(job.reason, given === Reason.failed ? error : job.error);
    // A run that was told to stop has stopped for that reason, even if it had to be killed.
    const unclear = given === Reason.crashed || given === Reason.interrupted;
    const reason = unclear ? (this.stopping?.reason ?? given) : given;
    if (reason === Reason.interrupted) return REQUEUED;
    if (reason === Reason.crashed && job.crashes < settings.get('SERVER_JOB_RESTARTS')) {
      return { ...REQUEUED, crashes: job.crashes + 1 };
    }
    // Its stored crawl may hold items that its feeds lack. One more run, which is closed at once, writes them.
    if (died && job.wish !== 'kill' && existsSync(folder.filesOf(job).crawl)) {
      return { ...REQUEUED, wish: 'close', reason, error };
    }
    const ended = endedFor(reason, error);
    return ended.outcome === 'success' && job.incomplete ? { ...ended, outcome: 'incomplete' } : ended;
  }

  private announce(job: Job, { error }: Ending): void {
    const { logger } = this.context;
    const { pages, items, failed, deadLetters } = job.tally;
    const problem = job.error ?? error;
    const cause = problem ? ` ${problem}` : '';
    const purpose = job.reason ? 'complete its feeds' : 'resume';
    if (job.state !== 'finished') {
      return logger[problem ? 'warn' : 'info'](`${jobName(job)} is queued to ${purpose}.${cause}`);
    }
    this.listener.finished(job);
    const sentences = [`${jobName(job)} ended (${job.reason}) with ${pages} pages and ${items} items.${cause}`];
    if (job.incomplete) sentences.push('It is incomplete.');
    if (failed > 0) sentences.push(`${pluralize(failed, 'request')} failed.`);
    if (deadLetters > 0) sentences.push(`Kept for a retry: ${deadLetters}.`);
    const level = job.incomplete || deadLetters > 0 ? 'warn' : 'info';
    logger[job.outcome === 'failed' ? 'error' : level](sentences.join(' '));
  }
}

/** The fields of a job's record that a snapshot sets. */
function fieldsFrom({ tally, failures, engine }: Snapshot): Partial<Job> {
  const ranToItsEnd = engine.state === 'closed' && engine.reason === 'finished';
  return { tally, failures, incomplete: engine.incomplete, ...(ranToItsEnd && { retryUnfinished: false }) };
}
