/** Longer delays overflow `setTimeout`, which then fires at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Lets one loop sleep until there is news. A ring while it is awake is kept for its next wait. */
export class Alarm {
  private rung = false;
  private wake: (() => void) | undefined;

  readonly ring = (): void => {
    this.rung = true;
    this.wake?.();
  };

  async wait(ms = Infinity): Promise<void> {
    if (!this.rung) {
      // Even an endless wait holds a timer, so that the process stays alive while a crawl is paused.
      const timer = setTimeout(this.ring, Math.min(Math.ceil(ms), LONGEST_TIMER_MS));
      await new Promise<void>((resolve) => (this.wake = resolve));
      clearTimeout(timer);
      this.wake = undefined;
    }
    this.rung = false;
  }
}

/** Runs `action` one turn of the event loop later than the engine's loop, whose next call can so share a commit. */
export function afterTurn(action: () => void): void {
  setImmediate(() => setImmediate(action));
}

/** Settles as `work` does, or rejects with the signal's reason as soon as it is aborted. */
export function unlessAborted<T>(work: PromiseLike<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort, { once: true });
    void Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', abort));
  });
}

export async function sleep(ms: number, signal: AbortSignal): Promise<void> {
  const alarm = new Alarm();
  await unlessAborted(alarm.wait(ms), signal).finally(alarm.ring);
}
