// Follows a host's outage from the first suspicion to its end.
//
//   suspected ──a probe fails──► down ──HOST_OUTAGE_TIMEOUT──► abandoned
//
// A probe that works ends the outage in any state. The outage lives in the store, and every worker that knows of it runs
// the same loop. A worker claims a probe by replacing the outage, so only one sends it, and only the worker whose change
// takes effect writes to the log. A claim lasts only until the next probe would be due, so a dead worker blocks nothing.
import type { HealthChange, HealthUpdate, Outage } from '../../api/scheduler/host-health.js';
import { unlessAborted } from '../../base/async/abortable.js';
import { Notifier } from '../../base/async/notifier.js';
import type { EngineContext } from '../engine-context.js';
import { nextProbeInterval, parseProbe, type Probes } from './probes.js';
import type { Symptom } from './symptoms.js';

/** How often a worker looks whether another one has changed the outage. */
const POLL_MS = { suspected: 50, down: 1000, abandoned: 5000 };
/** A worker whose own probe has failed leaves the next one to a worker on another machine for this long. */
const PEER_HEAD_START_MS = 500;

/** What an outage means for the failures that this worker holds. */
export interface OutageListener {
  /** False while this worker backs off from a fault of its own, when its probes would say nothing of the host. */
  canProbe(): boolean;
  /** The URL of the host's latest failed request, which would prove nothing as a probe. */
  lastFailedUrl(host: string): string | undefined;
  onDown(host: string): void;
  /** This worker's probe has worked. `wasDown` is false for a false alarm. */
  onProbeWorked(host: string, sentAt: number, wasDown: boolean): void;
  /** The probe has failed for a reason that is this worker's own, or has failed here and worked for another worker. */
  onOwnFault(host: string, symptom: Symptom): void;
  onEnd(host: string, wasDown: boolean): void;
}

/** This worker's view of one outage. */
class Watch {
  state: Outage['state'] = 'suspected';
  since = 0;
  /** Why this worker's last probe failed, if it did. */
  probeFailure: Symptom | undefined;
  readonly alarm = new Notifier();
  readonly waiters: ((state: 'reachable' | 'abandoned') => void)[] = [];
}

export class HostOutages {
  private readonly watches = new Map<string, Watch>();
  /** When the outage began, of hosts that have since answered only a probe. If such a host fails again, its time runs on. */
  private readonly unconfirmed = new Map<string, number>();

  constructor(
    private readonly parts: EngineContext,
    private readonly probes: Probes,
    private readonly listener: OutageListener,
  ) {}

  isWatching(host: string): boolean {
    return this.watches.has(host);
  }

  /** Notes that a real request to the host has worked. */
  noteSuccess(host: string): void {
    this.unconfirmed.delete(host);
  }

  /** Pauses the host and probes it. `origin` is the origin to probe, if only that one is in doubt. */
  suspect(host: string, origin?: string): void {
    this.start(host, async (watch) => {
      const health = await this.update(host, {});
      if (health.outage) return health;
      const { now, version } = health;
      const probeAt = now + nextProbeInterval(0);
      const since = this.unconfirmed.get(host) ?? now;
      const next: Outage = { state: 'suspected', since, probeAt, probeInterval: 0, probesSent: 1, origin };
      const opened = await this.update(host, { outage: { version, next } });
      return opened.replaced ? this.probe(host, watch, opened) : opened;
    });
  }

  /** Joins an outage that the store has, which another worker may have opened. */
  watch(host: string): void {
    this.start(host, () => this.update(host, {}));
  }

  /** Has the host's outage read again now, since it may be over. */
  refresh(host: string): void {
    this.watches.get(host)?.alarm.notify();
  }

  untilReachable(host: string): Promise<'reachable' | 'abandoned'> {
    const watch = this.watches.get(host);
    if (!watch) return Promise.resolve('reachable');
    if (watch.state === 'abandoned') return Promise.resolve('abandoned');
    return new Promise((resolve) => watch.waiters.push(resolve));
  }

  private start(host: string, begin: (watch: Watch) => Promise<HealthUpdate>): void {
    if (this.watches.has(host) || this.parts.closing.aborted) return;
    const watch = new Watch();
    this.watches.set(host, watch);
    begin(watch)
      .then((health) => this.follow(host, watch, health))
      .catch(this.parts.fail);
  }

  private async follow(host: string, watch: Watch, first: HealthUpdate): Promise<void> {
    let health = first;
    while (health.outage) {
      watch.since = health.outage.since;
      this.noteState(host, watch, health.outage.state);
      health = await this.step(host, watch, health, health.outage);
    }
    this.watches.delete(host);
    if (watch.state !== 'suspected') this.unconfirmed.set(host, watch.since);
    if (watch.probeFailure) this.listener.onOwnFault(host, watch.probeFailure);
    this.listener.onEnd(host, watch.state !== 'suspected');
    for (const resolve of watch.waiters) resolve('reachable');
    this.parts.wake();
  }

  private noteState(host: string, watch: Watch, state: Outage['state']): void {
    if (state === watch.state) return;
    watch.state = state;
    this.listener.onDown(host);
    if (state === 'abandoned') for (const resolve of watch.waiters.splice(0)) resolve('abandoned');
    this.parts.wake();
  }

  /** Sends the next probe if it is due, and otherwise waits a little. Returns the host's health afterwards. */
  private async step(host: string, watch: Watch, health: HealthUpdate, outage: Outage): Promise<HealthUpdate> {
    const headStart = health.hasPeers && watch.probeFailure ? PEER_HEAD_START_MS : 0;
    const wait = this.listener.canProbe() ? outage.probeAt + headStart - health.now : Infinity;
    if (wait > 0) {
      const sleep = watch.alarm.wait(Math.min(wait, POLL_MS[outage.state]));
      await unlessAborted(sleep, this.parts.closing).catch((error: unknown) => {
        watch.alarm.notify();
        throw error;
      });
      return this.update(host, {});
    }
    const probeAt = health.now + nextProbeInterval(outage.probeInterval);
    const next = { ...outage, probeAt, probesSent: outage.probesSent + 1 };
    const claimed = await this.update(host, { outage: { version: health.version, next } });
    return claimed.replaced ? this.probe(host, watch, claimed) : claimed;
  }

  private async probe(host: string, watch: Watch, health: HealthUpdate): Promise<HealthUpdate> {
    const wasRefused = watch.probeFailure?.status === 403;
    const failedUrl = this.listener.lastFailedUrl(host);
    const others = health.probes.filter((stored) => parseProbe(stored).url !== failedUrl);
    const probe = chooseProbe(others.length > 0 ? others : health.probes, health.outage!, wasRefused);
    // Redis may have lost its data since the host was suspected.
    if (probe === undefined) return this.change(host, () => undefined);
    const { sentAt, symptom } = await this.probes.send(probe);
    if (!symptom) {
      watch.probeFailure = undefined;
      if (wasRefused && probe !== health.probes[0]) await this.update(host, { probe });
      return this.recordSuccess(host, watch, sentAt);
    }
    if (symptom.kind === 'proxy' || symptom.kind === 'exhaustion') {
      this.listener.onOwnFault(host, symptom);
      // This says nothing of a suspected host. One that is down stays down, and its time runs on.
      return this.change(host, (outage, current) =>
        outage.state === 'suspected' ? undefined : this.afterFailedProbe(outage, current),
      );
    }
    watch.probeFailure = symptom;
    return this.change(host, (outage, current) => this.afterFailedProbe(outage, current), symptom.problem);
  }

  private async recordSuccess(host: string, watch: Watch, sentAt: number): Promise<HealthUpdate> {
    const wasDown = watch.state !== 'suspected';
    const health = await this.change(host, () => undefined);
    this.listener.onProbeWorked(host, sentAt, wasDown);
    return health;
  }

  private afterFailedProbe(outage: Outage, { now, hasPeers }: HealthUpdate): Outage {
    // The fault may be this machine's, so another one gets the next probe at once.
    if (hasPeers && outage.probesSent === 1) return { ...outage, probeAt: now };
    const deadline = outage.since + this.parts.crawler.settings.get('HOST_OUTAGE_TIMEOUT') * 1000;
    const probeInterval = nextProbeInterval(outage.probeInterval);
    const probeAt = now + probeInterval;
    if (now >= deadline) return { ...outage, state: 'abandoned', probeInterval, probeAt };
    return { ...outage, state: 'down', probeInterval, probeAt: Math.ceil(Math.min(probeAt, deadline)) };
  }

  /** Replaces the host's outage with what `next` makes of it, and logs a change of state. */
  private async change(
    host: string,
    next: (outage: Outage, health: HealthUpdate) => Outage | undefined,
    problem = '',
  ): Promise<HealthUpdate> {
    let health = await this.update(host, {});
    while (health.outage) {
      const before = health.outage;
      health = await this.update(host, { outage: { version: health.version, next: next(before, health) } });
      if (!health.replaced) continue;
      this.report(host, before, health, problem);
      break;
    }
    return health;
  }

  private report(host: string, before: Outage, { outage, now }: HealthUpdate, problem: string): void {
    const { crawler, scheduler } = this.parts;
    const { logger, settings, stats } = crawler;
    const seconds = Math.round((now - before.since) / 1000);
    if (outage?.state === before.state) return;
    if (!outage) {
      if (before.state === 'suspected') stats.incValue('outage/false_alarm_count');
      else logger.warn(`${host} is back after ${seconds} s. Its requests go on.`);
      return;
    }
    if (before.state === 'suspected') {
      const limit = `HOST_OUTAGE_TIMEOUT (${settings.get('HOST_OUTAGE_TIMEOUT')} s)`;
      stats.incValue('outage/count');
      logger.warn(`${host} is down: ${problem}. Its requests wait until it is back, for up to ${limit}.`);
    }
    if (outage.state === 'abandoned') {
      const fate = scheduler.durable ? 'stay queued for the next run of this crawl' : 'fail';
      stats.incValue('outage/given_up_count');
      logger.error(`Gave up on ${host} after ${seconds} s. Its requests ${fate}.`);
    }
  }

  private update(host: string, change: HealthChange): Promise<HealthUpdate> {
    this.parts.closing.throwIfAborted();
    return this.parts.scheduler.updateHealth!(host, change);
  }
}

/**
 * The latest probe is the better witness: the first is often a front page, which a cache serves through an outage. But
 * the latest may have stopped working for a reason of its own, so the first gets every fourth turn. After a 403, which
 * is what a signed or single-use URL answers in time, it gets every second turn.
 */
function chooseProbe(
  probes: readonly string[],
  { origin, probesSent }: Outage,
  wasRefused: boolean,
): string | undefined {
  const ofOrigin = probes.filter((probe) => parseProbe(probe).address.origin === origin);
  const candidates = ofOrigin.length > 0 ? ofOrigin : probes;
  const isTurnOfFirst = probesSent % (wasRefused ? 2 : 4) === 0;
  return isTurnOfFirst ? candidates.at(-1) : candidates[0];
}
