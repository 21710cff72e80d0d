import type { EngineContext } from '../engine-context.js';

/** A crawl in which nothing has started or ended for this long is taken to wait for its pipelines. */
const QUIET_MS = 2000;

/** A task that waits for the promises that have joined its settle. */
interface Waiter {
  readonly since: number;
  readonly fail: (error: Error) => void;
  hasBeenFlushed: boolean;
}

/**
 * Calls the pipelines' `flushItems` when the crawl can go no further until joined promises settle. Without that, a
 * pipeline that waits for a full batch and a crawl that waits for the pipeline would wait for each other.
 */
export class PipelineFlusher {
  private readonly waiters = new Set<Waiter>();
  private isFlushing = false;
  private lastActivity = { count: 0, at: performance.now() };

  constructor(private readonly parts: EngineContext) {}

  /** How many tasks wait for joined promises. */
  get waiting(): number {
    return this.waiters.size;
  }

  /** Waits for a task's joined promises. Returns the error of a `flushItems` that failed, since they may then never settle. */
  async waitFor(joined: Promise<unknown>): Promise<Error | undefined> {
    let waiter: Waiter | undefined;
    try {
      return await new Promise<Error | undefined>((resolve, reject) => {
        waiter = { since: performance.now(), fail: resolve, hasBeenFlushed: false };
        this.waiters.add(waiter);
        joined.then(() => resolve(undefined), reject);
        if (this.parts.pipelines.canFlush) this.parts.wake();
      });
    } finally {
      this.waiters.delete(waiter!);
    }
  }

  /** Call this when nothing but joined promises keeps the crawl from going on. */
  flushWaiting(): void {
    if ([...this.waiters].some(({ hasBeenFlushed }) => !hasBeenFlushed)) this.flush();
  }

  /**
   * Flushes where the loop cannot tell that the crawl waits, as when another task hangs or a host is down.
   * `activity` grows whenever a task starts or ends, and `isPaced` says that a delay is all that holds the next request.
   */
  check(activity: number, isScraping: boolean, isPaced: boolean): void {
    const now = performance.now();
    if (activity !== this.lastActivity.count) this.lastActivity = { count: activity, at: now };
    const isQuiet = now - this.lastActivity.at >= QUIET_MS;
    if (isQuiet && !isPaced && (isScraping || this.waiters.size > 0)) {
      this.lastActivity.at = now;
      return this.flush();
    }
    // A slow crawl fills a batch slowly, and its pages are not to be reported as stalled for that.
    const longestWait = (this.parts.crawler.settings.get('STALL_WARNING_SECONDS') * 1000) / 2 || Infinity;
    if ([...this.waiters].some(({ since, hasBeenFlushed }) => !hasBeenFlushed && now - since >= longestWait)) {
      this.flush();
    }
  }

  private flush(): void {
    const { pipelines, aborted, fail } = this.parts;
    if (this.isFlushing || !pipelines.canFlush || aborted.aborted) return;
    this.isFlushing = true;
    this.flushPipelines().catch(fail);
  }

  private async flushPipelines(): Promise<void> {
    const waiters = [...this.waiters];
    for (const waiter of waiters) waiter.hasBeenFlushed = true;
    try {
      const error = await this.parts.pipelines.flush();
      if (error) for (const waiter of waiters) waiter.fail(error);
    } finally {
      this.isFlushing = false;
      this.parts.wake();
    }
  }
}
