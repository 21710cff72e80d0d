/** A number of places that all workers draw on. The crawl closes when the last one is used. */
export interface Quota {
  /** Waits while all the places that are left are reserved. Gives `false` if none is left. */
  reserve(): Promise<boolean>;
  /** Ends a reservation. A place that was not used is free again. */
  end(used: boolean): void;
}

export class LocalQuota implements Quota {
  private reserved = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(
    private left: number,
    private readonly onSpent: () => void,
  ) {}

  async reserve(): Promise<boolean> {
    while (this.left > 0 && this.reserved >= this.left) await new Promise<void>((resume) => this.waiting.push(resume));
    if (this.left <= 0) return false;
    this.reserved += 1;
    return true;
  }

  end(used: boolean): void {
    this.reserved -= 1;
    if (used && --this.left === 0) this.onSpent();
    for (const resume of this.waiting.splice(0)) resume();
  }
}
