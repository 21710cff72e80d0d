import { Interrupted } from '../../base/errors/errors.js';
import type { PipelineCall } from '../../pipelines/pipeline-chain.js';
import type { OutcomeReporter } from '../../stats/outcome-reporter.js';
import type { PipelineFlusher } from './pipeline-flusher.js';
import type { TaskFailures } from './task-failures.js';

/** One promise that was passed to `Settle.join`. */
interface Join {
  /**
   * The pipeline calls whose items the promise stores. It is missing if the promise came from outside the pipelines.
   */
  readonly calls: PipelineCall[] | undefined;
  /** Resolves when the promise has resolved or rejected. */
  readonly done: Promise<void>;
  failure?: { error: unknown };
}

/**
 * Tracks the promises that one request's commit must wait for. A pipeline that writes to a database in batches passes
 * the batch's promise to `Settle.join`, and returns the item at once. If the promise later rejects, this class knows
 * which items it covered, and has those recorded as failed in that pipeline.
 */
export class TaskJoins {
  private readonly pending = new Set<Join>();
  /** Each pipeline's latest join, by the pipeline's index. */
  private readonly latestByPipeline = new Map<number, Join>();
  private readonly callsThatJoined = new WeakSet<PipelineCall>();
  private hasFailed = false;
  private isInterrupted = false;

  constructor(
    private readonly outcomes: OutcomeReporter,
    private readonly failures: TaskFailures,
  ) {}

  /** Adds a promise. `call` is the call of a pipeline's `processItem` within which it was joined, if there is one. */
  add(work: PromiseLike<unknown>, call: PipelineCall | undefined): void {
    const done = Promise.resolve(work).then(
      () => {
        this.pending.delete(join);
      },
      (error: unknown) => this.onRejected(join, error),
    );
    const join: Join = { calls: call ? [call] : undefined, done };
    this.pending.add(join);
    if (!call) return;
    this.callsThatJoined.add(call);
    this.latestByPipeline.set(call.pipeline.index, join);
  }

  /**
   * Called when a pipeline has returned an item. A pipeline may join only once for several items of a page, so an item
   * for which it did not join is taken to be covered by that pipeline's latest join.
   */
  onPipelineReturned(call: PipelineCall): void {
    const join = this.latestByPipeline.get(call.pipeline.index);
    if (!join || this.callsThatJoined.has(call)) return;
    if (join.failure) this.failures.pipelineFailed(call, join.failure.error, true);
    else if (this.pending.has(join)) join.calls!.push(call);
  }

  /** Waits for all promises, including any that are joined meanwhile. Returns whether all have succeeded. */
  async waitForAll(flusher: PipelineFlusher): Promise<boolean> {
    while (this.pending.size > 0) {
      const allDone = Promise.all(Array.from(this.pending, ({ done }) => done));
      const flushError = await flusher.waitFor(allDone);
      if (!flushError) continue;
      for (const join of this.pending) this.fail(join, flushError);
    }
    if (this.isInterrupted) throw new Interrupted();
    return !this.hasFailed;
  }

  private onRejected(join: Join, error: unknown): void {
    // A failed flush has already failed this join.
    if (!this.pending.has(join)) return;
    if (error instanceof Interrupted) {
      this.pending.delete(join);
      this.isInterrupted = true;
      return;
    }
    this.fail(join, error);
    this.outcomes.reportError(error, 'Work that joined a settle failed');
  }

  private fail(join: Join, error: unknown): void {
    this.pending.delete(join);
    this.hasFailed = true;
    join.failure = { error };
    if (!join.calls) {
      this.failures.joinFailed(error);
      return;
    }
    // The pipeline has already returned these items, so they still reach the feeds.
    for (const call of join.calls.splice(0)) this.failures.pipelineFailed(call, error, true);
  }
}
