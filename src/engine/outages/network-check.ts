import type { EngineContext } from '../engine-context.js';
import { FailureStreak, FalseAlarms, type FaultSource, type HeldFailure } from './failure-streak.js';
import { ANY_HOST, type Probes } from './probes.js';
import type { Symptom } from './symptoms.js';
import type { WorkerBackoff } from './worker-backoff.js';

// `OutageDetector` passes this class each network failure of a host that has never answered, once the request has no
// retry left. The request is "held": its errback waits for the decision. A fault of the `page` fails the request as
// usual. A fault of the `worker` returns it to the queue, and the worker backs off, taking no requests for a while.

/** While a slow check is running, no more requests start once this many failures are waiting for its result. */
const MAX_HELD = 1000;
/**
 * A worker that has had no response, and has nothing to probe, leaves a shared queue to its peers for this long, once.
 */
const YIELD_TO_PEERS_MS = 3000;

/**
 * Distinguishes dead domains from a dead network. To a worker whose network is down, every new host looks like a dead
 * domain. So when such hosts fail in a row and nothing works meanwhile, the worker repeats a request that has worked
 * before (a probe). Until then the failed requests are held. A peer is a worker of the same crawl on another machine.
 */
export class NetworkCheck {
  /** The failures in a row of hosts that have never answered. */
  private readonly streak = new FailureStreak();
  private readonly falseAlarms = new FalseAlarms();
  private lastSymptom: Symptom | undefined;
  private hasHadAnswer = false;
  private yieldToPeers: 'pending' | 'active' | 'done' = 'pending';
  private hasPeers = false;
  private isChecking = false;

  constructor(
    private readonly context: EngineContext,
    private readonly probes: Probes,
    private readonly backoff: WorkerBackoff,
  ) {}

  get isHolding(): boolean {
    return this.streak.isHolding;
  }

  /** Whether the worker must start no request for now. */
  get blocksStarts(): boolean {
    return this.yieldToPeers === 'active' || (this.isChecking && this.streak.length >= MAX_HELD);
  }

  /** Holds the final failure of a host that has never answered, until it is known whose fault it is. */
  hold(failure: HeldFailure, symptom: Symptom, hasPeers: boolean): Promise<FaultSource> {
    this.lastSymptom = symptom;
    this.hasPeers = hasPeers;
    this.streak.add(failure.failedAt);
    return this.streak.hold(failure);
  }

  recordSuccess(sentAt: number): void {
    this.hasHadAnswer = true;
    this.streak.recordSuccess(sentAt);
  }

  /** Checks the network if the streak is long enough, and releases the held failures if no more evidence is coming. */
  review(isQueueEmpty: boolean, maxHoldMs: number): void {
    const { streak } = this;
    if (this.isChecking || !streak.isHolding) return;
    if (this.backoff.isActive || this.yieldToPeers === 'active') {
      streak.end('worker');
      return;
    }
    // A false alarm is a check that found the network up. Each one doubles `factor`, which starts at 1.
    const threshold = this.context.crawler.settings.get('HOST_OUTAGE_THRESHOLD') * this.falseAlarms.factor;
    const expectsNoMoreEvidence =
      isQueueEmpty || streak.hasCaller || performance.now() - streak.lastFailureAt >= maxHoldMs;
    // Another machine could do these requests, so even a few failures are worth a probe.
    const isWorthAProbe = expectsNoMoreEvidence && this.hasPeers && streak.length >= this.falseAlarms.factor;
    const isLongStreak = streak.length >= threshold;
    if (isLongStreak || isWorthAProbe) this.check(isLongStreak).catch(this.context.fail);
    else if (expectsNoMoreEvidence) streak.releaseAsPageFaults();
  }

  private async check(isLongStreak: boolean): Promise<void> {
    const { store } = this.context;
    this.isChecking = true;
    try {
      // An empty change only reads. The record of `ANY_HOST` has requests that have worked on any host.
      const { probes } = await store.updateHealth(ANY_HOST, {});
      const { problem, viaWorkerProxy } = this.lastSymptom!;
      // At the start of a shared crawl nothing has worked yet, and a broken worker is the quickest to take requests.
      const isUnproven = probes.length === 0 && store.isShared && !this.hasHadAnswer;
      const isProxyBroken = isUnproven && viaWorkerProxy && isLongStreak;
      if (isProxyBroken || (await this.allProbesFail(probes))) {
        const isCertain = true;
        this.backoff.start(problem, ANY_HOST, isCertain);
        this.streak.end('worker');
      } else if (isUnproven && this.hasPeers && this.yieldToPeers === 'pending') {
        this.leaveQueueToPeers();
      } else {
        this.falseAlarms.add();
        this.streak.end('page');
      }
    } finally {
      this.isChecking = false;
    }
  }

  /** Stops taking requests for a while. A peer that succeeds meanwhile stores a probe, which the next check can use. */
  private leaveQueueToPeers(): void {
    this.yieldToPeers = 'active';
    this.streak.end('worker');
    setTimeout(() => {
      this.yieldToPeers = 'done';
      this.context.wake();
    }, YIELD_TO_PEERS_MS).unref();
  }

  /**
   * Whether the network is down. Any response shows that it is up, even an error status. With no probes, it is assumed
   * up.
   */
  private async allProbesFail(probes: readonly string[]): Promise<boolean> {
    for (const probe of probes) {
      const { symptom } = await this.probes.send(probe);
      if (!symptom || symptom.kind === 'status') return false;
    }
    // Other requests may have worked meanwhile, and have then cleared the streak.
    return probes.length > 0 && this.streak.isHolding;
  }
}
