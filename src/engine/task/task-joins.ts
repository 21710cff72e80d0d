import { Interrupted } from '../../base/errors/errors.js';
import type { PipelineCall } from '../../pipelines/pipeline-chain.js';
import type { OutcomeReporter } from '../../stats/outcome-reporter.js';
import type { PipelineFlusher } from './pipeline-flusher.js';
import type { TaskFailures } from './task-failures.js';

// A request counts as done when its output is committed to the crawl store. `Settle` is the handle through which
// components take part in that commit, and a "join" is a promise that they have made it wait for. A `PipelineCall` is
// one call of one pipeline's `processItem` with one item.

/** A pipeline that joins has already returned its item, so the item reaches the feeds even if the join fails. */
const IS_IN_FEEDS = true;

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
    if (join.failure) this.failures.pipelineFailed(call, join.failure.error, IS_IN_FEEDS);
    else if (this.pending.has(join)) join.calls!.push(call);
  }

  /** Waits for all promises, including any that are joined meanwhile. Returns whether all have succeeded. */
  async waitForAll(flusher: PipelineFlusher): Promise<boolean> {
    while (this.pending.size > 0) {
      const allDone = Promise.all(Array.from(this.pending, ({ done }) => done));
      // The flusher has the pipelines store their incomplete batches if the crawl would otherwise wait for ever.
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
    // The crawl was aborted, which is no failure. The request is not committed, and returns to the queue.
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
    for (const call of join.calls.splice(0)) this.failures.pipelineFailed(call, error, IS_IN_FEEDS);
  }
}
