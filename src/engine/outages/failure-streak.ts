/** Whose fault a failure is. Only one that is the `page`'s uses up a retry or reaches the errback. */
export type Blame = 'page' | 'host' | 'worker';

/** A failure whose request waits until the blame is known. */
export interface HeldFailure {
  readonly failedAt: number;
  /** The errback is next, and not another try. */
  readonly isFinal: boolean;
  /** A caller of `engine.download` waits for it, and may be all that keeps the crawl from going on. */
  readonly hasCaller: boolean;
  /** The blame if a later request works. A request that was never sent cannot be at fault. */
  readonly blameOnSuccess: Blame;
}

/** A worker's failures in a row, of one host or of its network, and the requests that wait to learn the blame. */
export class FailureStreak {
  private failureTimes: number[] = [];
  private held: (HeldFailure & { resolve: (blame: Blame) => void })[] = [];

  get length(): number {
    return this.failureTimes.length;
  }

  get lastFailureAt(): number {
    return this.failureTimes.at(-1) ?? -Infinity;
  }

  get isHolding(): boolean {
    return this.held.length > 0;
  }

  get holdsFinalFailure(): boolean {
    return this.held.some(({ isFinal }) => isFinal);
  }

  get hasCaller(): boolean {
    return this.held.some(({ hasCaller }) => hasCaller);
  }

  add(failedAt: number): void {
    this.failureTimes.push(failedAt);
  }

  hold(failure: HeldFailure): Promise<Blame> {
    return new Promise((resolve) => this.held.push({ ...failure, resolve }));
  }

  /** A success clears only the failures that came before its send: an earlier request may have got in before the outage. */
  noteSuccess(sentAt: number): void {
    if (this.failureTimes.length === 0) return;
    this.failureTimes = this.failureTimes.filter((failedAt) => failedAt > sentAt);
    const cleared = this.held.filter(({ failedAt }) => failedAt <= sentAt);
    this.held = this.held.filter(({ failedAt }) => failedAt > sentAt);
    for (const { resolve, blameOnSuccess } of cleared) resolve(blameOnSuccess);
  }

  /** Lets the held requests go on as their own failures. The streak goes on. */
  release(): void {
    for (const { resolve } of this.held.splice(0)) resolve('page');
  }

  /** Ends the streak, with one blame for all that it holds. */
  end(blame: Blame): void {
    this.failureTimes = [];
    for (const { resolve } of this.held.splice(0)) resolve(blame);
  }
}

/** So many false alarms in a row still make probes rarer. */
const MAX_FALSE_ALARMS = 4;
const FALSE_ALARMS_KEPT_MS = 10 * 60 * 1000;

/** Counts the probes that have found nothing wrong. Each one doubles the failures that it takes to cause the next. */
export class FalseAlarms {
  private count = 0;
  private lastAt = 0;

  /** What to multiply a threshold by. */
  get factor(): number {
    if (performance.now() - this.lastAt > FALSE_ALARMS_KEPT_MS) this.count = 0;
    return 2 ** this.count;
  }

  add(): void {
    this.count = Math.min(this.count + 1, MAX_FALSE_ALARMS);
    this.lastAt = performance.now();
  }

  reset(): void {
    this.count = 0;
  }
}
