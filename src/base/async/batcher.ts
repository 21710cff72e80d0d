import { isPromise, type Awaitable } from './awaitable.js';

export interface BatcherOptions {
  /**
   * Calls `start` when the waiting batch should be processed. The default, `setImmediate`, collects the values of one
   * turn of the event loop.
   */
  readonly schedule?: (start: () => void) => void;
  /** The most values in one batch. There is no limit by default. */
  readonly maxSize?: number;
}

/** Values that are processed together, and the promise that all their callers share. */
class Batch<Value, Result> {
  readonly values: Value[] = [];
  isScheduled = false;
  resolve!: (result: Result) => void;
  reject!: (error: unknown) => void;
  readonly result = new Promise<Result>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });
}

/**
 * Collects values and processes them together, so that many callers share one write or one round trip.
 * Batches are processed one at a time and in order. Values that arrive meanwhile form the next batch.
 */
export class Batcher<Value, Result = void> {
  private readonly waiting: Batch<Value, Result>[] = [];
  private running: Batch<Value, Result> | undefined;
  private readonly schedule: (start: () => void) => void;
  private readonly maxSize: number;

  constructor(
    private readonly processBatch: (values: Value[]) => Awaitable<Result>,
    options: BatcherOptions = {},
  ) {
    this.schedule = options.schedule ?? setImmediate;
    this.maxSize = options.maxSize ?? Infinity;
  }

  /** Whether no batch is waiting or being processed. */
  get isIdle(): boolean {
    return this.running === undefined && this.waiting.length === 0;
  }

  /** Adds `value` to the next batch, and returns the result of that whole batch. A failed batch stops no later one. */
  add(value: Value): Promise<Result> {
    let batch = this.waiting.at(-1);
    if (!batch || batch.values.length >= this.maxSize) {
      batch = new Batch();
      this.waiting.push(batch);
      this.scheduleNext();
    }
    batch.values.push(value);
    return batch.result;
  }

  /** Starts the oldest waiting batch within this call, unless a batch is being processed. */
  flush(): void {
    if (this.running) return;
    const batch = this.waiting.shift();
    if (!batch) return;
    this.running = batch;
    void this.run(batch);
  }

  /** Resolves when the values that have been added so far are processed, whether or not that succeeded. */
  async onIdle(): Promise<void> {
    const lastBatch = this.waiting.at(-1) ?? this.running;
    await Promise.allSettled([lastBatch?.result]);
  }

  private async run(batch: Batch<Value, Result>): Promise<void> {
    try {
      // A synchronous `processBatch` is not awaited, so that its batch is complete when `flush` returns.
      const result = this.processBatch(batch.values);
      batch.resolve(isPromise(result) ? await result : result);
    } catch (error) {
      batch.reject(error);
    }
    this.running = undefined;
    this.scheduleNext();
  }

  private scheduleNext(): void {
    const batch = this.waiting[0];
    if (!batch || batch.isScheduled || this.running) return;
    batch.isScheduled = true;
    this.schedule(() => {
      // A call to `flush` may have started this batch already.
      if (this.waiting[0] === batch) this.flush();
    });
  }
}

/**
 * A `schedule` that waits for two turns of the event loop. The engine asks the scheduler for new requests one turn
 * after a request has ended. With this schedule, that call shares a batch with the write of the ended request's output,
 * so both take one transaction or round trip.
 */
export function afterNextTurn(start: () => void): void {
  setImmediate(() => setImmediate(start));
}
