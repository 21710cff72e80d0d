// Keeps a worker whose own proxy or network is broken from taking requests.
//
// The worker backs off in rounds, after 1 s, doubling to 60 s. In each round it sends a probe (a request that has
// worked before). If there is none or the probe fails, it may start one queued request as a trial. Any success ends the
// back-off.
//
// If the trouble lasts for `HOST_OUTAGE_TIMEOUT`, the worker gives up. A stored crawl (one in a job directory or in
// Redis) then closes, and keeps its requests for the next run. A crawl in memory lets them fail. A direct download is
// one that a component makes with `engine.download`, outside the queue.
import { unlessAborted } from '../../base/async/abortable.js';
import { Notifier } from '../../base/async/notifier.js';
import type { EngineContext } from '../engine-context.js';
import { fateOfUnsentRequests } from './messages.js';
import { ANY_HOST, nextProbeInterval, type Probes } from './probes.js';

/** The close reason of a stored crawl whose worker could not download for longer than `HOST_OUTAGE_TIMEOUT`. */
export const NETWORK_OUTAGE = 'network_outage';

/** One period of backing off, from a failure to the next success. */
interface BackoffPeriod {
  readonly problem: string;
  /** The host whose probes test the worker. */
  readonly host: string;
  readonly startedAt: number;
  /** Ends the wait for the next round. */
  readonly notifier: Notifier;
  hasWarned: boolean;
}

/** The back-off of this worker, during which it leaves the queued requests to other workers or to a later time. */
export class WorkerBackoff {
  /** When the last back-off ended. A request that was sent before then has failed because of the same trouble. */
  endedAt = -Infinity;
  /** Set when a crawl in memory has waited long enough. It then lets its requests fail until one works again. */
  hasGivenUp = false;
  private period: BackoffPeriod | undefined;
  private allowedTrials = 0;
  /** When the trouble began. A probe that works does not clear this, since real requests may still fail. */
  private troubleSince: number | undefined;
  /** The direct downloads that wait for the next round. */
  private readonly waiters: (() => void)[] = [];

  constructor(
    private readonly context: EngineContext,
    private readonly probes: Probes,
  ) {}

  get isActive(): boolean {
    return this.period !== undefined;
  }

  /** How many requests the worker may start. */
  get allowedStarts(): number {
    return this.period ? this.allowedTrials : Infinity;
  }

  onRequestStarted(): void {
    this.allowedTrials = 0;
  }

  /** Starts backing off. With `isCertain` false, the first probe goes at once, and nothing is logged if it works. */
  start(problem: string, host: string, isCertain: boolean): void {
    if (this.period || this.hasGivenUp || this.context.closeSignal.aborted) return;
    const period = { problem, host, startedAt: performance.now(), notifier: new Notifier(), hasWarned: false };
    this.period = period;
    this.allowedTrials = 0;
    this.troubleSince ??= period.startedAt;
    if (isCertain) this.warn(period);
    this.runRounds(period, isCertain ? nextProbeInterval(0) : 0)
      .catch(this.context.fail)
      .finally(period.notifier.notify);
  }

  /**
   * Records that a request has worked which was no probe. One that was sent before the back-off began proves nothing.
   */
  recordSuccess(sentAt: number): void {
    if (this.period && sentAt < this.period.startedAt) return;
    this.troubleSince = undefined;
    this.hasGivenUp = false;
    if (this.period) this.recover(this.period);
  }

  /** Resolves at the next round or at the end of the back-off, when a direct download may try again. */
  nextRound(): Promise<void> {
    return new Promise((resolve) => this.waiters.push(resolve));
  }

  private async runRounds(period: BackoffPeriod, firstIntervalMs: number): Promise<void> {
    const { closeSignal, crawler } = this.context;
    const deadline = this.troubleSince! + crawler.settings.get('HOST_OUTAGE_TIMEOUT') * 1000;
    if (performance.now() >= deadline) {
      this.giveUp(period);
      return;
    }
    let intervalMs = firstIntervalMs;
    for (let round = 0; ; round++) {
      const untilDeadlineMs = Math.max(deadline - performance.now(), 0);
      await unlessAborted(period.notifier.wait(Math.min(intervalMs, untilDeadlineMs)), closeSignal);
      // A successful trial may end the period during the wait or the probe.
      const works = this.period === period && (await this.probeWorks(period.host, round));
      if (this.period !== period) return;
      if (works) {
        this.recover(period);
        return;
      }
      this.warn(period);
      if (performance.now() >= deadline) {
        this.giveUp(period);
        return;
      }
      this.allowedTrials = 1;
      this.wakeAll();
      intervalMs = nextProbeInterval(intervalMs);
    }
  }

  private async probeWorks(host: string, round: number): Promise<boolean> {
    const { store } = this.context;
    // An empty change only reads the host's record. `ANY_HOST` has probes of other hosts to fall back on.
    let { probes } = await store.updateHealth(host, {});
    if (probes.length === 0) probes = (await store.updateHealth(ANY_HOST, {})).probes;
    const probe = probes[round % probes.length];
    return probe !== undefined && (await this.probes.send(probe)).symptom === undefined;
  }

  private warn(period: BackoffPeriod): void {
    if (period.hasWarned) return;
    const { logger, stats } = this.context.crawler;
    period.hasWarned = true;
    stats.incValue('outage/backoff_count');
    logger.warn(`This worker cannot download: ${period.problem}. It leaves its requests in the queue, and backs off.`);
  }

  private recover(period: BackoffPeriod): void {
    const { logger, signals } = this.context.crawler;
    if (period.hasWarned) logger.warn('This worker can download again.');
    // `null` in place of a host says that the outage was this worker's own.
    signals.emit('outageEnded', null);
    this.end(period);
  }

  private giveUp(period: BackoffPeriod): void {
    const { crawler, outcomes, store } = this.context;
    const seconds = crawler.settings.get('HOST_OUTAGE_TIMEOUT');
    const fate = fateOfUnsentRequests(store);
    crawler.logger.error(`Gave up after HOST_OUTAGE_TIMEOUT (${seconds} s): ${period.problem}. The requests ${fate}.`);
    outcomes.hasGivenUp = true;
    if (store.isDurable) {
      crawler.engine.close(NETWORK_OUTAGE);
      return;
    }
    this.hasGivenUp = true;
    this.end(period);
  }

  private end(period: BackoffPeriod): void {
    this.period = undefined;
    this.endedAt = performance.now();
    period.notifier.notify();
    this.wakeAll();
  }

  private wakeAll(): void {
    for (const resolve of this.waiters.splice(0)) resolve();
    this.context.wake();
  }
}
