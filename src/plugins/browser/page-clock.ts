const TICK_MS = 50;

/**
 * Measures how long a page has been rendering, and calls `onTick` regularly so that time limits can be checked.
 * `Rendering` checks its own timeout against `activeSeconds`, so that a long download delay does not fail a page, and
 * the download timeout against `totalSeconds`.
 */
export class PageClock {
  /** The time since the clock was created. */
  totalSeconds = 0;
  /** `totalSeconds` without the time for which `isThrottled` was true, when the crawl's own limits delayed the page. */
  activeSeconds = 0;
  private readonly timer: NodeJS.Timeout;

  constructor(isThrottled: () => boolean, onTick: () => void) {
    let lastTickMs = performance.now();
    this.timer = setInterval(() => {
      const nowMs = performance.now();
      const elapsedSeconds = (nowMs - lastTickMs) / 1000;
      lastTickMs = nowMs;
      this.totalSeconds += elapsedSeconds;
      if (!isThrottled()) this.activeSeconds += elapsedSeconds;
      onTick();
    }, TICK_MS);
  }

  stop(): void {
    clearInterval(this.timer);
  }
}
