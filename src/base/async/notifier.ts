/** The longest delay of `setTimeout`. A longer one overflows, and the timer fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * Lets one loop sleep until another piece of code wakes it. A notification that arrives while the loop is awake is
 * remembered, so the loop's next `wait` returns at once and no wake-up is lost.
 */
export class Notifier {
  private isNotified = false;
  private wakeWaiter: (() => void) | undefined;

  /** Wakes the waiting loop. The function is bound, so it can be passed as a callback. */
  readonly notify = (): void => {
    this.isNotified = true;
    this.wakeWaiter?.();
  };

  /** Resolves when `notify` is called, or after `timeoutMs`. Only one caller may wait at a time. */
  async wait(timeoutMs = Infinity): Promise<void> {
    if (!this.isNotified) {
      // Even an endless wait sets a timer, so that the process stays alive while a crawl is paused.
      const timer = setTimeout(this.notify, Math.min(Math.ceil(timeoutMs), MAX_TIMER_MS));
      await new Promise<void>((resolve) => {
        this.wakeWaiter = resolve;
      });
      clearTimeout(timer);
      this.wakeWaiter = undefined;
    }
    this.isNotified = false;
  }
}
