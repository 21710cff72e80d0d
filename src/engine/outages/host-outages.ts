// Follows a host's outage from the first suspicion to its end.
//
//   suspected ──a probe fails──► down ──HOST_OUTAGE_TIMEOUT──► abandoned
//
// A probe is a GET request that has worked before. One that works again ends the outage in any state. The outage is
// kept in the crawl store, and every worker that knows of it runs the same loop. A worker claims a probe by a
// compare-and-swap on the outage, so only one worker sends it, and only the worker whose change takes effect writes to
// the log. A claim lasts only until the next probe would be due, so a worker that dies blocks nothing.
//
// The crawl store is the scheduler's state, which all workers share. While it has an outage for a host, it hands out
// none of that host's requests. The crawl no longer waits for an abandoned host, but still probes it. `OutageDetector`
// calls `suspect` after several failures in a row, and is the listener.
import type { HealthChange, HealthUpdate, Outage } from '../../api/scheduler/host-health.js';
import { unlessAborted } from '../../base/async/abortable.js';
import { Notifier } from '../../base/async/notifier.js';
import type { EngineContext } from '../engine-context.js';
import { fateOfUnsentRequests } from './messages.js';
import { nextProbeInterval, parseProbe, type Probes } from './probes.js';
import type { Symptom } from './symptoms.js';

/** How often a worker checks whether another one has changed the outage. */
const POLL_MS = { suspected: 50, down: 1000, abandoned: 5000 };
/** A worker whose own probe has failed leaves the next one to a worker on another machine for this long. */
const PEER_HEAD_START_MS = 500;

/** Is informed of each outage's progress, in order to decide whose fault this worker's recent failures were. */
export interface OutageListener {
  /** False while this worker backs off from a fault of its own, when its probes would say nothing about the host. */
  canProbe(): boolean;
  /** The URL of the host's latest failed request, which would prove nothing as a probe. */
  lastFailedUrl(host: string): string | undefined;
  /** The host is confirmed to be down. */
  onDown(host: string): void;
  /** This worker's probe has worked. `wasDown` is false for a false alarm. */
  onProbeWorked(host: string, sentAt: number, wasDown: boolean): void;
  /** The probe has failed for a reason that is this worker's own, or has failed here and worked for another worker. */
  onWorkerFault(host: string, symptom: Symptom): void;
  /** The outage is over, whichever worker has ended it. */
  onEnd(host: string, wasDown: boolean): void;
}

/** This worker's view of one outage. */
class OutageWatch {
  state: Outage['state'] = 'suspected';
  since = 0;
  /** Why this worker's last probe failed, if it did. */
  probeFailure: Symptom | undefined;
  /** Wakes the loop that follows the outage. */
  readonly notifier = new Notifier();
  /** The direct downloads that wait for the host. */
  readonly waiters: ((state: 'reachable' | 'abandoned') => void)[] = [];
}

/** Starts, follows and ends the outages of hosts, together with the crawl's other workers. */
export class HostOutages {
  private readonly watches = new Map<string, OutageWatch>();
  /**
   * The start time of the last outage of each host that has answered only a probe since. If such a host fails again,
   * the new outage counts from that time, so that a host which serves nothing but the probe is given up on in the end.
   */
  private readonly unconfirmedRecoveries = new Map<string, number>();

  constructor(
    private readonly context: EngineContext,
    private readonly probes: Probes,
    private readonly listener: OutageListener,
  ) {}

  isWatching(host: string): boolean {
    return this.watches.has(host);
  }

  /** Records that a request to the host has worked which was no probe. */
  recordSuccess(host: string): void {
    this.unconfirmedRecoveries.delete(host);
  }

  /** Pauses the host and probes it. `origin` is the origin to probe, if only that one is in doubt. */
  suspect(host: string, origin?: string): void {
    this.start(host, async (watch) => {
      const health = await this.read(host);
      if (health.outage) return health;
      const { now, version } = health;
      // Opening the outage also claims its first probe. `replaced` is false if another worker has opened it first.
      const probeAt = now + nextProbeInterval(0);
      const since = this.unconfirmedRecoveries.get(host) ?? now;
      const next: Outage = { state: 'suspected', since, probeAt, probeInterval: 0, probesSent: 1, origin };
      const opened = await this.update(host, { outage: { version, next } });
      return opened.replaced ? this.probe(host, watch, opened) : opened;
    });
  }

  /** Starts to follow an outage that is already in the store, which another worker may have opened. */
  watch(host: string): void {
    this.start(host, () => this.read(host));
  }

  /** Reads the host's outage from the store again now, since it may be over. */
  refresh(host: string): void {
    this.watches.get(host)?.notifier.notify();
  }

  untilReachable(host: string): Promise<'reachable' | 'abandoned'> {
    const watch = this.watches.get(host);
    if (!watch) return Promise.resolve('reachable');
    if (watch.state === 'abandoned') return Promise.resolve('abandoned');
    return new Promise((resolve) => watch.waiters.push(resolve));
  }

  private start(host: string, begin: (watch: OutageWatch) => Promise<HealthUpdate>): void {
    if (this.watches.has(host) || this.context.closeSignal.aborted) return;
    const watch = new OutageWatch();
    this.watches.set(host, watch);
    begin(watch)
      .then((health) => this.follow(host, watch, health))
      .catch(this.context.fail);
  }

  private async follow(host: string, watch: OutageWatch, first: HealthUpdate): Promise<void> {
    let health = first;
    while (health.outage) {
      watch.since = health.outage.since;
      this.applyState(host, watch, health.outage.state);
      health = await this.probeOrWait(host, watch, health, health.outage);
    }
    this.watches.delete(host);
    if (watch.state !== 'suspected') this.unconfirmedRecoveries.set(host, watch.since);
    // Another worker's probe has worked where this worker's failed, so the fault is this worker's.
    if (watch.probeFailure) this.listener.onWorkerFault(host, watch.probeFailure);
    this.listener.onEnd(host, watch.state !== 'suspected');
    for (const resolve of watch.waiters) resolve('reachable');
    this.context.wake();
  }

  /** An outage never returns to `suspected`, so any change of state means that the host is down. */
  private applyState(host: string, watch: OutageWatch, state: Outage['state']): void {
    if (state === watch.state) return;
    watch.state = state;
    this.listener.onDown(host);
    if (state === 'abandoned') {
      for (const resolve of watch.waiters.splice(0)) resolve('abandoned');
    }
    this.context.wake();
  }

  /** Sends the next probe if it is due, and otherwise waits a little. Returns the host's health afterwards. */
  private async probeOrWait(
    host: string,
    watch: OutageWatch,
    health: HealthUpdate,
    outage: Outage,
  ): Promise<HealthUpdate> {
    const headStartMs = health.hasPeers && watch.probeFailure ? PEER_HEAD_START_MS : 0;
    const waitMs = this.listener.canProbe() ? outage.probeAt + headStartMs - health.now : Infinity;
    if (waitMs > 0) {
      const sleep = watch.notifier.wait(Math.min(waitMs, POLL_MS[outage.state]));
      await unlessAborted(sleep, this.context.closeSignal).catch((error: unknown) => {
        // This clears the timer of the interrupted wait.
        watch.notifier.notify();
        throw error;
      });
      return this.read(host);
    }
    const probeAt = health.now + nextProbeInterval(outage.probeInterval);
    const next = { ...outage, probeAt, probesSent: outage.probesSent + 1 };
    const claimed = await this.update(host, { outage: { version: health.version, next } });
    return claimed.replaced ? this.probe(host, watch, claimed) : claimed;
  }

  private async probe(host: string, watch: OutageWatch, health: HealthUpdate): Promise<HealthUpdate> {
    // `health.probes` has at most two serialized requests: the latest that worked, then the first.
    const wasRefused = watch.probeFailure?.status === 403;
    const failedUrl = this.listener.lastFailedUrl(host);
    const others = health.probes.filter((stored) => parseProbe(stored).url !== failedUrl);
    const probe = chooseProbe(others.length > 0 ? others : health.probes, health.outage!, wasRefused);
    // Redis may have lost its data since the host was suspected.
    if (probe === undefined) return this.endOutage(host);
    const { sentAt, symptom } = await this.probes.send(probe);
    if (!symptom) {
      watch.probeFailure = undefined;
      // The latest probe got a 403 and this one works, so this one replaces it.
      if (wasRefused && probe !== health.probes[0]) await this.update(host, { probe });
      return this.onProbeSucceeded(host, watch, sentAt);
    }
    // This worker's proxy is unusable, or its process has run out of sockets or memory.
    if (symptom.kind === 'proxy' || symptom.kind === 'exhaustion') {
      this.listener.onWorkerFault(host, symptom);
      // The failure says nothing about the host, so a suspicion is dropped. A host that is known to be down stays down.
      return this.changeOutage(host, (outage, current) =>
        outage.state === 'suspected' ? undefined : this.afterFailedProbe(outage, current),
      );
    }
    watch.probeFailure = symptom;
    return this.changeOutage(host, (outage, current) => this.afterFailedProbe(outage, current), symptom.problem);
  }

  private async onProbeSucceeded(host: string, watch: OutageWatch, sentAt: number): Promise<HealthUpdate> {
    const wasDown = watch.state !== 'suspected';
    const health = await this.endOutage(host);
    this.listener.onProbeWorked(host, sentAt, wasDown);
    return health;
  }

  /** Returns the outage as it is after one more failed probe. */
  private afterFailedProbe(outage: Outage, { now, hasPeers }: HealthUpdate): Outage {
    // The fault may be this machine's, so the next probe is due at once, for another machine to send.
    if (hasPeers && outage.probesSent === 1) return { ...outage, probeAt: now };
    const deadline = outage.since + this.context.crawler.settings.get('HOST_OUTAGE_TIMEOUT') * 1000;
    const probeInterval = nextProbeInterval(outage.probeInterval);
    const probeAt = now + probeInterval;
    if (now >= deadline) return { ...outage, state: 'abandoned', probeInterval, probeAt };
    return { ...outage, state: 'down', probeInterval, probeAt: Math.ceil(Math.min(probeAt, deadline)) };
  }

  private endOutage(host: string): Promise<HealthUpdate> {
    return this.changeOutage(host, () => undefined);
  }

  /**
   * Replaces the host's outage with the result of `next`, and tries again if another worker has changed it meanwhile.
   */
  private async changeOutage(
    host: string,
    next: (outage: Outage, health: HealthUpdate) => Outage | undefined,
    problem = '',
  ): Promise<HealthUpdate> {
    let health = await this.read(host);
    while (health.outage) {
      const before = health.outage;
      health = await this.update(host, { outage: { version: health.version, next: next(before, health) } });
      if (!health.replaced) continue;
      this.logChange(host, before, health, problem);
      break;
    }
    return health;
  }

  private logChange(host: string, before: Outage, { outage, now }: HealthUpdate, problem: string): void {
    const { crawler, store } = this.context;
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
      stats.incValue('outage/given_up_count');
      logger.error(`Gave up on ${host} after ${seconds} s. Its requests ${fateOfUnsentRequests(store)}.`);
    }
  }

  private read(host: string): Promise<HealthUpdate> {
    return this.update(host, {});
  }

  private update(host: string, change: HealthChange): Promise<HealthUpdate> {
    this.context.closeSignal.throwIfAborted();
    return this.context.store.updateHealth(host, change);
  }
}

/**
 * Chooses between a host's latest probe and its first. The latest is the better test, since the first is often a front
 * page, which a cache serves even during an outage. But the latest may have stopped working for a reason of its own, so
 * every fourth probe is the first. After a 403, which is what an expired signed URL answers, every second one is.
 */
function chooseProbe(
  probes: readonly string[],
  { origin, probesSent }: Outage,
  wasRefused: boolean,
): string | undefined {
  const ofOrigin = probes.filter((probe) => parseProbe(probe).address.origin === origin);
  const candidates = ofOrigin.length > 0 ? ofOrigin : probes;
  const usesFirst = probesSent % (wasRefused ? 2 : 4) === 0;
  return usesFirst ? candidates.at(-1) : candidates[0];
}
