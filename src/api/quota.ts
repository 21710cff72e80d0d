/**
 * A budget that all workers share, such as the number of items that a crawl may still scrape. A worker reserves a unit
 * before it starts work that may use one, so the budget is never exceeded. The crawl closes when the last unit is used.
 */
export interface Quota {
  /**
   * Reserves one unit. It waits while all remaining units are reserved by others, and returns false if none remains.
   */
  reserve(): Promise<boolean>;
  /** Ends a reservation. A unit that was not `used` can be reserved again. */
  end(used: boolean): void;
}

/** A quota within one process. Under `--workers` the supervisor has it, and the workers reach it by messages. */
export class LocalQuota implements Quota {
  private reserved = 0;
  private readonly waiters: (() => void)[] = [];

  constructor(
    private remaining: number,
    private readonly onExhausted: () => void,
  ) {}

  async reserve(): Promise<boolean> {
    while (this.remaining > 0 && this.reserved >= this.remaining) {
      await new Promise<void>((resume) => this.waiters.push(resume));
    }
    if (this.remaining <= 0) return false;
    this.reserved += 1;
    return true;
  }

  end(used: boolean): void {
    this.reserved -= 1;
    if (used) {
      this.remaining -= 1;
      if (this.remaining === 0) this.onExhausted();
    }
    for (const resume of this.waiters.splice(0)) resume();
  }
}
