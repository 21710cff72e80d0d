import type { EngineContext } from '../engine-context.js';
import { FailureStreak, FalseAlarms, type Blame, type HeldFailure } from './failure-streak.js';
import { ANY_HOST, type Probes } from './probes.js';
import type { Symptom } from './symptoms.js';
import type { WorkerBackoff } from './worker-backoff.js';

/** While a slow probe is out, no more requests start once this many failures wait for it. */
const MAX_HELD = 1000;
/** With nothing to probe yet, a worker that has had no answer leaves the shared queue to the others for this long, once. */
const STAND_BACK_MS = 3000;

/**
 * Tells dead domains from a dead network. To a worker whose network is down, every new host looks like a dead domain.
 * So when such hosts fail in a row and nothing works meanwhile, the worker probes a host that has worked before.
 */
export class NetworkCheck {
  private readonly streak = new FailureStreak();
  private readonly falseAlarms = new FalseAlarms();
  private lastSymptom: Symptom | undefined;
  private hasHadAnswer = false;
  private standBack: 'not yet' | 'now' | 'done' = 'not yet';
  private hasPeers = false;
  private isChecking = false;

  constructor(
    private readonly parts: EngineContext,
    private readonly probes: Probes,
    private readonly backoff: WorkerBackoff,
  ) {}

  get isHolding(): boolean {
    return this.streak.isHolding;
  }

  /** Whether the worker must start no request for now. */
  get blocksStarts(): boolean {
    return this.standBack === 'now' || (this.isChecking && this.streak.length >= MAX_HELD);
  }

  /** Holds the final failure of a host that has never answered. */
  hold(failure: HeldFailure, symptom: Symptom, hasPeers: boolean): Promise<Blame> {
    this.lastSymptom = symptom;
    this.hasPeers = hasPeers;
    this.streak.add(failure.failedAt);
    return this.streak.hold(failure);
  }

  noteSuccess(sentAt: number): void {
    this.hasHadAnswer = true;
    this.streak.noteSuccess(sentAt);
  }

  /** Checks the network if the streak is long enough, and lets the failures go if no more are coming. */
  review(isQueueEmpty: boolean, patienceMs: number): void {
    const { streak } = this;
    if (this.isChecking || !streak.isHolding) return;
    if (this.backoff.isActive || this.standBack === 'now') return streak.end('worker');
    const threshold = this.parts.crawler.settings.get('HOST_OUTAGE_THRESHOLD') * this.falseAlarms.factor;
    const isLastWord = isQueueEmpty || streak.hasCaller || performance.now() - streak.lastFailureAt >= patienceMs;
    // Another machine could do these requests, so even a few are worth a probe.
    const isWorthAProbe = isLastWord && this.hasPeers && streak.length >= this.falseAlarms.factor;
    if (streak.length >= threshold || isWorthAProbe) this.check(streak.length >= threshold).catch(this.parts.fail);
    else if (isLastWord) streak.release();
  }

  private async check(isLongStreak: boolean): Promise<void> {
    const { scheduler } = this.parts;
    this.isChecking = true;
    try {
      const { probes } = await scheduler.updateHealth!(ANY_HOST, {});
      const { problem, viaOwnProxy } = this.lastSymptom!;
      // At the start of a shared crawl nothing has worked yet, and a broken worker is the quickest to take requests.
      const isUnproven = probes.length === 0 && scheduler.shared === true && !this.hasHadAnswer;
      if ((isUnproven && viaOwnProxy && isLongStreak) || (await this.allFail(probes))) {
        this.backoff.start(problem, ANY_HOST, true);
        this.streak.end('worker');
      } else if (isUnproven && this.hasPeers && this.standBack === 'not yet') {
        this.leaveQueueToPeers();
      } else {
        this.falseAlarms.add();
        this.streak.end('page');
      }
    } finally {
      this.isChecking = false;
    }
  }

  /** A peer that succeeds meanwhile stores a probe, by which the next check can tell. */
  private leaveQueueToPeers(): void {
    this.standBack = 'now';
    this.streak.end('worker');
    setTimeout(() => {
      this.standBack = 'done';
      this.parts.wake();
    }, STAND_BACK_MS).unref();
  }

  /** Any answer shows that the network is up, even a refusal. With nothing to probe, it is taken to be up. */
  private async allFail(probes: readonly string[]): Promise<boolean> {
    for (const probe of probes) {
      const { symptom } = await this.probes.send(probe);
      if (!symptom || symptom.kind === 'status') return false;
    }
    // Other requests may have worked meanwhile, and have then cleared the streak.
    return probes.length > 0 && this.streak.isHolding;
  }
}
