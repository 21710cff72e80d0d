import { Interrupted } from '../core/errors.js';
import type { PipelineCall } from '../pipelines/pipeline-chain.js';
import type { Outcomes } from '../stats/outcomes.js';
import type { PipelineFlusher } from './pipeline-flusher.js';
import type { JoinedItems, TaskFailures } from './task-failures.js';

interface Join {
  readonly items: JoinedItems | undefined;
  readonly settled: Promise<void>;
}

/** The promises that hold one task's commit back. */
export class TaskJoins {
  private readonly open = new Set<Join>();
  private readonly failed: { items: JoinedItems | undefined; error: unknown }[] = [];
  private isInterrupted = false;

  constructor(
    private readonly outcomes: Outcomes,
    private readonly failures: TaskFailures,
  ) {}

  /** `call` is the pipeline's call within which the work has joined, if there is one. */
  add(work: PromiseLike<unknown>, call: PipelineCall | undefined): void {
    const items = call && this.failures.joinBegan(call);
    const settled = Promise.resolve(work).then(
      () => this.succeed(join),
      (error: unknown) => this.fail(join, error),
    );
    const join: Join = { items, settled };
    this.open.add(join);
  }

  /** Waits for all joins, and records the failed ones for a retry. Returns whether all have succeeded. */
  async settle(flusher: PipelineFlusher): Promise<boolean> {
    while (this.open.size > 0) {
      const flushError = await flusher.waitFor(Promise.all(Array.from(this.open, ({ settled }) => settled)));
      if (!flushError) continue;
      for (const { items } of this.open) this.failed.push({ items, error: flushError });
      this.open.clear();
    }
    if (this.isInterrupted) throw new Interrupted();
    for (const { items, error } of this.failed) this.failures.joinFailed(items, error);
    return this.failed.length === 0;
  }

  private succeed(join: Join): void {
    if (this.open.delete(join)) this.failures.joinSucceeded(join.items);
  }

  private fail(join: Join, error: unknown): void {
    if (!this.open.delete(join)) return;
    if (error instanceof Interrupted) {
      this.isInterrupted = true;
      return;
    }
    this.failed.push({ items: join.items, error });
    this.outcomes.threw(error, 'Work that joined a settle failed');
  }
}
