/** Runs asynchronous operations one at a time, in the order in which they were added. */
export class Mutex {
  private lastOperation: Promise<unknown> = Promise.resolve();

  /**
   * Runs `operation` when all earlier operations have ended, in the caller's async context. An operation that fails
   * rejects only its own promise, which the caller must handle. Later operations still run.
   */
  run<T>(operation: () => T | PromiseLike<T>): Promise<T> {
    const start = (): T | PromiseLike<T> => operation();
    const result = this.lastOperation.then(start, start);
    this.lastOperation = result;
    return result;
  }

  /** Resolves when the operations that have been added so far have ended, whether or not they succeeded. */
  async onIdle(): Promise<void> {
    await Promise.allSettled([this.lastOperation]);
  }
}
