import { Interrupted } from '../../base/errors/errors.js';
import type { PipelineCall } from '../../pipelines/pipeline-chain.js';
import type { Outcomes } from '../../stats/outcomes.js';
import type { PipelineFlusher } from './pipeline-flusher.js';
import type { TaskFailures } from './task-failures.js';

interface Join {
  /** The items that the promise stands for. It is missing if the promise has joined from outside the pipelines. */
  readonly calls: PipelineCall[] | undefined;
  readonly settled: Promise<void>;
  failure?: { error: unknown };
}

/** The promises that hold one task's commit back, and the items that each stands for. */
export class TaskJoins {
  private readonly open = new Set<Join>();
  /** Each pipeline's latest join, by the pipeline's index. */
  private readonly latest = new Map<number, Join>();
  private readonly callsThatJoined = new WeakSet<PipelineCall>();
  private hasFailed = false;
  private isInterrupted = false;

  constructor(
    private readonly outcomes: Outcomes,
    private readonly failures: TaskFailures,
  ) {}

  /** `call` is the pipeline's call within which the work has joined, if there is one. */
  add(work: PromiseLike<unknown>, call: PipelineCall | undefined): void {
    const settled = Promise.resolve(work).then(
      () => void this.open.delete(join),
      (error: unknown) => this.reject(join, error),
    );
    const join: Join = { calls: call && [call], settled };
    this.open.add(join);
    if (!call) return;
    this.callsThatJoined.add(call);
    this.latest.set(call.pipeline.index, join);
  }

  /** A pipeline may join once for several items of a page, so an item without a join counts toward the latest one. */
  notePassed(call: PipelineCall): void {
    const join = this.latest.get(call.pipeline.index);
    if (!join || this.callsThatJoined.has(call)) return;
    if (join.failure) this.failures.itemMissed(call, join.failure.error, true);
    else if (this.open.has(join)) join.calls!.push(call);
  }

  /** Waits for all joins. Returns whether all have succeeded. */
  async settle(flusher: PipelineFlusher): Promise<boolean> {
    while (this.open.size > 0) {
      const flushError = await flusher.waitFor(Promise.all(Array.from(this.open, ({ settled }) => settled)));
      if (flushError) for (const join of this.open) this.fail(join, flushError);
    }
    if (this.isInterrupted) throw new Interrupted();
    return !this.hasFailed;
  }

  private reject(join: Join, error: unknown): void {
    if (!this.open.has(join)) return;
    if (error instanceof Interrupted) {
      this.open.delete(join);
      this.isInterrupted = true;
      return;
    }
    this.fail(join, error);
    this.outcomes.threw(error, 'Work that joined a settle failed');
  }

  private fail(join: Join, error: unknown): void {
    this.open.delete(join);
    this.hasFailed = true;
    join.failure = { error };
    if (!join.calls) return this.failures.joinFailed(error);
    // These items go on to the feeds, since a join holds back only the commit.
    for (const call of join.calls.splice(0)) this.failures.itemMissed(call, error, true);
  }
}
