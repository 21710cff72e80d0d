const TICK_MS = 50;

/** Tells how long a page has been rendering. `own` leaves out the time for which the crawl's limits held it up. */
export class PageClock {
  /** In seconds. */
  own = 0;
  total = 0;
  private readonly timer: NodeJS.Timeout;

  constructor(isHeldUp: () => boolean, onTick: () => void) {
    let last = performance.now();
    this.timer = setInterval(() => {
      const passed = (performance.now() - last) / 1000;
      last += passed * 1000;
      this.total += passed;
      if (!isHeldUp()) this.own += passed;
      onTick();
    }, TICK_MS);
  }

  stop(): void {
    clearInterval(this.timer);
  }
}
