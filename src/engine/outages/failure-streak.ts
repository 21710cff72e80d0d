// A failed download may be the first sign of an outage. Its request is therefore held, with its retries unspent and its
// errback not yet run, until later downloads or a probe show whose fault the failure was.
//
// An outage is a period in which a host is down, or in which this worker's own network is. A probe is a request that
// has worked before, and is sent again as a test. If the fault is the `host`'s or the `worker`'s, the held request is
// made again later. `OutageDetector` and `NetworkCheck` keep the streaks and make those decisions.

/** Whose fault a failure is. Only a fault of the `page` uses up a retry or reaches the errback. */
export type FaultSource = 'page' | 'host' | 'worker';

/** A failure whose request waits until it is known whose fault the failure is. */
export interface HeldFailure {
  readonly failedAt: number;
  /** Whether the request has no retry left, so that its errback would run next. */
  readonly isFinal: boolean;
  /** Whether a caller of `engine.download` waits for the result. The whole crawl may be waiting for that caller. */
  readonly hasCaller: boolean;
  /** Whose fault it is if a later request works. That is the page's, unless only its robots.txt was sent and failed. */
  readonly faultOnSuccess: FaultSource;
}

/** One worker's failures in a row, for one host or for its own network, and the requests that are held meanwhile. */
export class FailureStreak {
  private failureTimes: number[] = [];
  private held: (HeldFailure & { resolve: (fault: FaultSource) => void })[] = [];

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

  /** Holds a failed request. The promise resolves when it is known whose fault the failure is. */
  hold(failure: HeldFailure): Promise<FaultSource> {
    return new Promise((resolve) => this.held.push({ ...failure, resolve }));
  }

  /**
   * Clears the failures that happened before a successful request was sent. Later failures stay, since that request may
   * have reached the host just before an outage began.
   */
  recordSuccess(sentAt: number): void {
    if (this.failureTimes.length === 0) return;
    this.failureTimes = this.failureTimes.filter((failedAt) => failedAt > sentAt);
    const cleared = this.held.filter(({ failedAt }) => failedAt <= sentAt);
    this.held = this.held.filter(({ failedAt }) => failedAt > sentAt);
    for (const { resolve, faultOnSuccess } of cleared) resolve(faultOnSuccess);
  }

  /** Releases the held requests as faults of their pages. Their failures still count toward the streak. */
  releaseAsPageFaults(): void {
    for (const { resolve } of this.held.splice(0)) resolve('page');
  }

  /** Ends the streak, and releases all held requests with the same `fault`. */
  end(fault: FaultSource): void {
    this.failureTimes = [];
    for (const { resolve } of this.held.splice(0)) resolve(fault);
  }
}

/** Further false alarms do not raise the threshold any more. */
const MAX_FALSE_ALARMS = 4;
/** The count is forgotten after this long without a false alarm. */
const FALSE_ALARMS_KEPT_MS = 10 * 60 * 1000;

/** Counts the probes that have found nothing wrong. Each one doubles the failures that it takes to cause the next. */
export class FalseAlarms {
  private count = 0;
  private lastAt = 0;

  /** The factor by which to raise the number of failures that causes a probe. */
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
