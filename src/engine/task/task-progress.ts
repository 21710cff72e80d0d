// A task is the engine's work on one request. It ends with a commit of the request's output, which is also called its
// settle. A pipeline can make that commit wait for a promise, with `Settle.join`. `StallWarnings` reads this record.

/** The stages of a task, each with the words that a stall warning uses for it. */
const STAGE_DESCRIPTIONS = {
  middlewares: 'the downloader middlewares',
  download: 'the download',
  spider: 'the spider',
  joins: 'the promises that joined its settle',
  commit: 'its commit to the store and the feeds',
};

type TaskStage = keyof typeof STAGE_DESCRIPTIONS;

/**
 * Records which stage a request's task is in, and counts its steps, so that a periodic check can tell whether the task
 * has stalled. It reads no clock, since it runs for every request and item.
 */
export class TaskProgress {
  /** Grows whenever the task makes any progress. */
  steps = 0;
  private stage: TaskStage = 'middlewares';
  private hostWaits = 0;
  private itemsInPipelines = 0;
  private lastPipeline = '';

  /** Whether the task waits for a host's slot, delay or outage. That does not count as a stall. */
  get isWaitingForHost(): boolean {
    return this.hostWaits > 0;
  }

  /** Whether the task's commit waits for promises that were passed to `Settle.join`. */
  get isWaitingForJoins(): boolean {
    return this.stage === 'joins';
  }

  /** What the task is waiting for, in words. */
  get description(): string {
    return this.itemsInPipelines > 0 ? `the pipeline ${this.lastPipeline}` : STAGE_DESCRIPTIONS[this.stage];
  }

  step(): void {
    this.steps += 1;
  }

  enter(stage: TaskStage): void {
    this.stage = stage;
    this.step();
  }

  beginHostWait(): void {
    this.hostWaits += 1;
  }

  endHostWait(): void {
    this.hostWaits -= 1;
    this.step();
  }

  enterPipeline(name: string): void {
    this.itemsInPipelines += 1;
    this.lastPipeline = name;
    this.step();
  }

  leavePipeline(): void {
    this.itemsInPipelines -= 1;
    this.step();
  }
}
