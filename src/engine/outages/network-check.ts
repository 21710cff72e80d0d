import type { Parts } from '../parts.js';
import { FailureStreak, FalseAlarms, type Blame, type HeldFailure } from './failure-streak.js';
import { ANY_HOST, type Probes } from './probes.js';
import type { Symptom } from './symptoms.js';
import type { WorkerBackoff } from './worker-backoff.js';

/** While a slow probe is out, no more requests start once this many failures wait for it. */
const MAX_HELD = 1000;

/**
 * Tells dead domains from a dead network. To a worker whose network is down, every new host looks like a dead domain.
 * So when such hosts fail in a row and nothing works meanwhile, the worker probes a host that has worked before.
 */
export class NetworkCheck {
  private readonly streak = new FailureStreak();
  private readonly falseAlarms = new FalseAlarms();
  private lastProblem = '';
  private hasPeers = false;
  private isChecking = false;

  constructor(
    private readonly parts: Parts,
    private readonly probes: Probes,
    private readonly backoff: WorkerBackoff,
  ) {}

  get isHolding(): boolean {
    return this.streak.isHolding;
  }

  get isFull(): boolean {
    return this.isChecking && this.streak.length >= MAX_HELD;
  }

  /** Holds the final failure of a host that has never answered. */
  hold(failure: HeldFailure, symptom: Symptom, hasPeers: boolean): Promise<Blame> {
    this.lastProblem = symptom.problem;
    this.hasPeers = hasPeers;
    this.streak.add(failure.failedAt);
    return this.streak.hold(failure);
  }

  noteSuccess(sentAt: number): void {
    this.streak.noteSuccess(sentAt);
  }

  /** Checks the network if the streak is long enough, and lets the failures go if no more are coming. */
  review(isQueueEmpty: boolean, patienceMs: number): void {
    const { streak } = this;
    if (this.isChecking || !streak.isHolding) return;
    if (this.backoff.isActive) return streak.end('worker');
    const threshold = this.parts.crawler.settings.get('HOST_OUTAGE_THRESHOLD') * this.falseAlarms.factor;
    const isLastWord = isQueueEmpty || streak.hasCaller || performance.now() - streak.lastFailureAt >= patienceMs;
    // Another machine could do these requests, so even a few are worth a probe.
    const isWorthAProbe = isLastWord && this.hasPeers && streak.length >= this.falseAlarms.factor;
    if (streak.length >= threshold || isWorthAProbe) this.check().catch(this.parts.fail);
    else if (isLastWord) streak.release();
  }

  private async check(): Promise<void> {
    this.isChecking = true;
    try {
      if (await this.isNetworkDown()) {
        this.backoff.start(this.lastProblem, ANY_HOST, true);
        this.streak.end('worker');
      } else {
        this.falseAlarms.add();
        this.streak.end('page');
      }
    } finally {
      this.isChecking = false;
    }
  }

  /** Any answer shows that the network is up, even a refusal. With nothing to probe, it is taken to be up. */
  private async isNetworkDown(): Promise<boolean> {
    const { probes } = await this.parts.scheduler.updateHealth!(ANY_HOST, {});
    for (const probe of probes) {
      const { symptom } = await this.probes.send(probe);
      if (!symptom || symptom.kind === 'status') return false;
    }
    // Other requests may have worked meanwhile, and have then cleared the streak.
    return probes.length > 0 && this.streak.isHolding;
  }
}
