// Keeps a worker whose own proxy or network is broken from taking requests.
//
// The worker backs off in rounds, after 1 s, doubling to 60 s. In each round it sends a probe that has worked before.
// If there is none or the probe fails, it may start one request as a trial. Any success ends the back-off.
import { unlessAborted } from '../../base/async/abortable.js';
import { Notifier } from '../../base/async/notifier.js';
import type { EngineContext } from '../engine-context.js';
import { ANY_HOST, nextProbeInterval, type Probes } from './probes.js';

/** The reason for which a stored crawl closes when this worker's own trouble has lasted too long. */
export const NETWORK_OUTAGE = 'network_outage';

/** One stretch of backing off. */
interface Spell {
  readonly problem: string;
  /** The host whose probes test the worker. */
  readonly host: string;
  readonly startedAt: number;
  readonly alarm: Notifier;
  hasWarned: boolean;
}

export class WorkerBackoff {
  /** When the last back-off ended. A request that was sent before then has failed for the old reason. */
  endedAt = -Infinity;
  /** A crawl in memory has waited long enough, and lets its requests fail until one works again. */
  hasGivenUp = false;
  private spell: Spell | undefined;
  private trials = 0;
  /** When the trouble began. A probe that works does not clear this, since real requests may still fail. */
  private troubleSince: number | undefined;
  private readonly waiters: (() => void)[] = [];

  constructor(
    private readonly parts: EngineContext,
    private readonly probes: Probes,
  ) {}

  get isActive(): boolean {
    return this.spell !== undefined;
  }

  /** How many requests the worker may start. */
  get allowedStarts(): number {
    return this.spell ? this.trials : Infinity;
  }

  noteStart(): void {
    this.trials = 0;
  }

  /** Starts backing off. With `isCertain` false, the first probe goes at once, and nothing is logged if it works. */
  start(problem: string, host: string, isCertain: boolean): void {
    if (this.spell || this.hasGivenUp || this.parts.closing.aborted) return;
    const spell = { problem, host, startedAt: performance.now(), alarm: new Notifier(), hasWarned: false };
    this.spell = spell;
    this.trials = 0;
    this.troubleSince ??= spell.startedAt;
    if (isCertain) this.warn(spell);
    this.runRounds(spell, isCertain ? nextProbeInterval(0) : 0)
      .catch(this.parts.fail)
      .finally(spell.alarm.notify);
  }

  /** Notes that a real request has worked. */
  noteSuccess(sentAt: number): void {
    if (this.spell && sentAt < this.spell.startedAt) return;
    this.troubleSince = undefined;
    this.hasGivenUp = false;
    if (this.spell) this.recover(this.spell);
  }

  /** Resolves at the next round or at the end of the back-off, when a direct download may try again. */
  nextRound(): Promise<void> {
    return new Promise((resolve) => this.waiters.push(resolve));
  }

  private async runRounds(spell: Spell, firstInterval: number): Promise<void> {
    const { closing, crawler } = this.parts;
    const deadline = this.troubleSince! + crawler.settings.get('HOST_OUTAGE_TIMEOUT') * 1000;
    if (performance.now() >= deadline) return this.giveUp(spell);
    let interval = firstInterval;
    for (let round = 0; ; round++) {
      await unlessAborted(spell.alarm.wait(Math.max(Math.min(interval, deadline - performance.now()), 0)), closing);
      const works = this.spell === spell && (await this.probeWorks(spell.host, round));
      if (this.spell !== spell) return;
      if (works) return this.recover(spell);
      this.warn(spell);
      if (performance.now() >= deadline) return this.giveUp(spell);
      this.trials = 1;
      this.wakeAll();
      interval = nextProbeInterval(interval);
    }
  }

  private async probeWorks(host: string, round: number): Promise<boolean> {
    const { scheduler } = this.parts;
    let { probes } = await scheduler.updateHealth!(host, {});
    if (probes.length === 0) probes = (await scheduler.updateHealth!(ANY_HOST, {})).probes;
    const probe = probes[round % probes.length];
    return probe !== undefined && (await this.probes.send(probe)).symptom === undefined;
  }

  private warn(spell: Spell): void {
    if (spell.hasWarned) return;
    const { logger, stats } = this.parts.crawler;
    spell.hasWarned = true;
    stats.incValue('outage/backoff_count');
    logger.warn(`This worker cannot download: ${spell.problem}. It leaves its requests in the queue, and backs off.`);
  }

  private recover(spell: Spell): void {
    const { logger, signals } = this.parts.crawler;
    if (spell.hasWarned) logger.warn('This worker can download again.');
    signals.emit('outageEnded', null);
    this.end(spell);
  }

  private giveUp(spell: Spell): void {
    const { crawler, outcomes, scheduler } = this.parts;
    const seconds = crawler.settings.get('HOST_OUTAGE_TIMEOUT');
    const fate = scheduler.durable ? 'stay queued for the next run of this crawl' : 'fail';
    crawler.logger.error(`Gave up after HOST_OUTAGE_TIMEOUT (${seconds} s): ${spell.problem}. The requests ${fate}.`);
    outcomes.gaveUp = true;
    if (scheduler.durable) return crawler.engine.close(NETWORK_OUTAGE);
    this.hasGivenUp = true;
    this.end(spell);
  }

  private end(spell: Spell): void {
    this.spell = undefined;
    this.endedAt = performance.now();
    spell.alarm.notify();
    this.wakeAll();
  }

  private wakeAll(): void {
    for (const resolve of this.waiters.splice(0)) resolve();
    this.parts.wake();
  }
}
