import type { EngineContext } from '../engine-context.js';

// A task is the engine's work on one request, and ends by committing that request's output. A pipeline can make the
// commit wait for a promise by passing it to `Settle.join`, so that a page does not count as done before its items are
// stored. Such a promise is called "joined" here.

/** If no task has started or ended for this long, the crawl is assumed to be waiting for its pipelines. */
const QUIET_MS = 2000;

/** A task whose commit waits for promises that were passed to `Settle.join`. */
interface WaitingTask {
  readonly since: number;
  /** Ends the wait with the error of a failed flush. */
  readonly fail: (error: Error) => void;
  /** Whether a flush has started since the wait began. */
  hasBeenFlushed: boolean;
}

/** What `flushIfOverdue` needs to know about the crawl. */
interface CrawlActivity {
  /** Grows whenever a task starts or ends. */
  readonly activityCount: number;
  readonly isScraping: boolean;
  /** Whether a host's delay is all that keeps the next request from starting. */
  readonly isWaitingForDelay: boolean;
}

/**
 * Calls the pipelines' `flushItems` hooks to prevent a deadlock. A pipeline that stores items in batches delays their
 * pages' commits until a batch is full, and the crawl starts no new pages while too many commits are waiting. So when
 * the crawl can go no further, the pipelines are asked to store their incomplete batches.
 */
export class PipelineFlusher {
  private readonly waiters = new Set<WaitingTask>();
  private isFlushing = false;
  private lastActivity = { count: 0, at: performance.now() };

  constructor(private readonly context: EngineContext) {}

  /** How many tasks wait for joined promises. */
  get waitingCount(): number {
    return this.waiters.size;
  }

  /**
   * Waits for a task's joined promises. If a flush fails meanwhile, they may never resolve, so this returns its error.
   */
  async waitFor(joined: Promise<unknown>): Promise<Error | undefined> {
    let waiter: WaitingTask | undefined;
    try {
      return await new Promise<Error | undefined>((resolve, reject) => {
        waiter = { since: performance.now(), fail: resolve, hasBeenFlushed: false };
        this.waiters.add(waiter);
        joined.then(() => resolve(undefined), reject);
        // The main loop checks whether this task was the last one that could make progress.
        if (this.context.pipelines.canFlush) this.context.wake();
      });
    } finally {
      this.waiters.delete(waiter!);
    }
  }

  /** Flushes unless every waiting task has had a flush. Call this when only joined promises hold the crawl up. */
  flushForWaitingTasks(): void {
    if (this.unflushedWaiters().length > 0) this.flush();
  }

  /**
   * Flushes by elapsed time, for when the main loop cannot tell that the crawl waits: a task hangs, or a host is down.
   */
  flushIfOverdue({ activityCount, isScraping, isWaitingForDelay }: CrawlActivity): void {
    const now = performance.now();
    if (activityCount !== this.lastActivity.count) this.lastActivity = { count: activityCount, at: now };
    const isQuiet = now - this.lastActivity.at >= QUIET_MS;
    const mayWaitForPipelines = isScraping || this.waiters.size > 0;
    if (isQuiet && !isWaitingForDelay && mayWaitForPipelines) {
      this.lastActivity.at = now;
      this.flush();
      return;
    }

    // A slow crawl fills a batch slowly. Flushing after half the stall time keeps its pages from being reported as
    // stalled.
    const stallSeconds = this.context.crawler.settings.get('STALL_WARNING_SECONDS');
    if (stallSeconds === 0) return;
    const maxWaitMs = (stallSeconds * 1000) / 2;
    if (this.unflushedWaiters().some(({ since }) => now - since >= maxWaitMs)) this.flush();
  }

  private unflushedWaiters(): WaitingTask[] {
    return [...this.waiters].filter(({ hasBeenFlushed }) => !hasBeenFlushed);
  }

  private flush(): void {
    const { pipelines, abortSignal, fail } = this.context;
    if (this.isFlushing || !pipelines.canFlush || abortSignal.aborted) return;
    this.isFlushing = true;
    this.flushPipelines().catch(fail);
  }

  private async flushPipelines(): Promise<void> {
    const waiters = [...this.waiters];
    for (const waiter of waiters) waiter.hasBeenFlushed = true;
    try {
      const error = await this.context.pipelines.flush();
      if (!error) return;
      for (const waiter of waiters) waiter.fail(error);
    } finally {
      this.isFlushing = false;
      this.context.wake();
    }
  }
}
