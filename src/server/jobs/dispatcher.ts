import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import type { Claim } from '../store/job-store.js';
import { jobName, type Job } from '../store/job.js';
import type { ServiceContext } from './context.js';
import { hasStoredCrawl } from './dead-letters.js';
import { endedFor, Reason, type Runner } from './runner.js';
import { Supervision, type RunListener } from './active-job.js';

/** Starts queued jobs while there is room, and supervises those that run. */
export class Dispatcher {
  readonly active = new Set<Supervision>();
  private grace: number | undefined;

  /** `wake` asks for an early `tick`. */
  constructor(
    private readonly context: ServiceContext,
    private readonly runner: Runner,
    private readonly listener: RunListener,
    private readonly wake: () => void,
  ) {}

  /** Keeps the runs' deadlines. It is apart from `tick`, which a silent store can hold up. */
  enforce(): void {
    for (const supervision of this.active) supervision.enforce();
  }

  async tick(): Promise<void> {
    const { settings, store } = this.context;
    const synced = [...this.active].map(async (run) => (await run.sync()) && this.active.delete(run));
    await Promise.allSettled(synced);
    await Promise.all(synced);
    while (this.grace === undefined && this.active.size < settings.get('SERVER_MAX_JOBS')) {
      const claim = await store.claim();
      if (!claim) return;
      await this.start(claim).catch(async (error: unknown) => {
        await claim.release(false);
        throw error;
      });
    }
  }

  /** Starts no more jobs, and gives the running ones `grace` seconds to go back to the queue. */
  drain(grace: number): void {
    this.grace = grace;
    for (const supervision of this.active) supervision.stop(Reason.interrupted, grace);
  }

  private async start(claim: Claim): Promise<void> {
    const { folder, logger, node, settings, store } = this.context;
    const progress = await store.progress(claim.id);
    let lostOn: string | null = null;
    const job = await store.update(claim.id, (old): Partial<Job> | undefined => {
      if (old.state === 'finished') return undefined;
      lostOn = old.folderId === folder.id ? null : old.node;
      // With no stored crawl there are no feeds to complete, and a run would only empty them.
      if ((old.wish === 'close' || old.wish === 'kill') && (lostOn || !existsSync(folder.filesOf(old).crawl))) {
        return endedFor(old.reason ?? Reason.cancelled, old.error);
      }
      // A retry that began anew would repeat the items that its feeds already hold.
      if (old.retries > 0 && (lostOn || !hasStoredCrawl(folder.filesOf(old)))) {
        const problem = lostOn ? `is on ${String(lostOn)}, whose service did not take it up` : 'has been removed';
        return endedFor(Reason.failed, `It was not retried, because its stored crawl ${problem}.`);
      }
      return {
        ...{ state: 'running', holder: randomUUID(), node, folderId: folder.id, runs: old.runs + 1 },
        ...{ startedAt: old.startedAt ?? Date.now(), seenAt: Date.now() },
        timeLimit: old.timeLimit ?? settings.get('SERVER_JOB_TIME_LIMIT'),
        memoryLimit: old.memoryLimit ?? settings.get('SERVER_JOB_MEMORY_LIMIT_MB'),
      };
    });
    if (job?.state !== 'running') return claim.release(true);

    const anew = lostOn ? `Its folder is on ${String(lostOn)}, whose service is gone, so it begins anew.` : undefined;
    logger[anew ? 'warn' : 'info'](`${jobName(job)} ${job.runs > 1 ? 'resumes' : 'starts'}.${anew ? ` ${anew}` : ''}`);
    const supervision = new Supervision(this.context, claim, job, anew ? undefined : progress, this.listener);
    this.active.add(supervision);
    supervision.start(this.runner, anew, this.wake);
    if (this.grace !== undefined) supervision.stop(Reason.interrupted, this.grace);
    this.wake();
  }
}
