/** The stages of a task, as the stall warning names them. */
export type Stage =
  | 'the downloader middlewares'
  | 'the download'
  | 'the spider'
  | 'the promises that joined its settle'
  | 'its commit to the store and the feeds';

/** Where a task is, and whether it moves. It reads no clock, since every request and item passes here. */
export class TaskProgress {
  /** Grows whenever the task gets any further. */
  steps = 0;
  stage: Stage = 'the downloader middlewares';
  private hostWaits = 0;
  private itemsInPipelines = 0;
  private lastPipeline = '';

  get isWaitingForHost(): boolean {
    return this.hostWaits > 0;
  }

  /** The stage in words. */
  get place(): string {
    return this.itemsInPipelines > 0 ? `the pipeline ${this.lastPipeline}` : this.stage;
  }

  step(): void {
    this.steps += 1;
  }

  enter(stage: Stage): void {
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
