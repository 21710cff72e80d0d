/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous, and memory is not */
import type { HealthChange, HealthUpdate, OutageSummary } from '../../api/scheduler/host-health.js';
import { PERMIT_REVOKED, type HostLimiter, type Permit } from '../../api/scheduler/host-limiter.js';
import type { Settings } from '../../api/settings/settings.js';
import type { HostLimits } from './host-limits.js';
import { HostQueue } from './host-queue.js';
import { LocalHealth } from './local-health.js';

/** What the limiter needs of the scheduler that owns it. */
export interface LimiterOwner {
  /**
   * Whether the scheduler keeps the requests of an abandoned host, one that the crawl has given up on, for a later run.
   * Otherwise it hands them to the engine, where they fail.
   */
  isDurable(): boolean;
  /** Wakes the engine, because a request may have become ready. */
  wake(): void;
  // A user's subclass of the scheduler can override these three steps, so the limiter always calls them through its
  // owner. By default they call `occupySlot`, `freeSlot` and `pauseUntil`.
  grant<P extends Permit>(permit: P): P;
  free(permit: Permit, answered: boolean, served: boolean): void;
  holdUntil(host: string, time: number): void;
}

/**
 * Enforces each host's concurrency, delay and pauses, for a scheduler that only one process uses.
 * A download holds a permit, which is one of its host's concurrency slots. The request queue calls `grant` for each
 * request that it leases (hands to the engine), and a direct download (one made outside the queue) waits in `acquire`.
 *
 * Just before a request goes out, its download calls `claimSend`, which enforces the delay. `release` ends the permit.
 *
 * The limiter also keeps track of outages, the times during which a host is down. A probe is a request that tests
 * whether such a host is back.
 */
export class LocalHostLimiter implements HostLimiter {
  readonly hostQueue: HostQueue;
  readonly health = new LocalHealth();
  /** Each permit that is held, and whether a request has been sent under it. */
  private readonly permits = new Map<Permit, boolean>();
  /** The calls of `acquire` that wait for each host. */
  private readonly waiters = new Map<string, ((permit: Permit) => void)[]>();

  constructor(
    settings: Settings,
    private readonly owner: LimiterOwner,
  ) {
    this.hostQueue = new HostQueue(settings);
  }

  /** How long until a delayed host becomes ready or a probe becomes due. */
  get readyInMs(): number {
    return Math.min(this.hostQueue.readyInMs, this.health.nextProbeInMs());
  }

  acquire(host: string): Promise<Permit> {
    return new Promise((resolve) => {
      const waiters = this.waiters.get(host);
      if (waiters) waiters.push(resolve);
      else this.waiters.set(host, [resolve]);
      // An empty change grants the permit at once if the host has capacity.
      this.changeLimits(host, () => {});
    });
  }

  /**
   * Asks to send a request to `host` now. Returns 0 if it may go, and starts the host's delay. Otherwise returns the
   * milliseconds to wait before asking again, or `PERMIT_REVOKED` if the permit has ended.
   */
  async claimSend(permit: Permit, host: string): Promise<number> {
    if (!this.permits.has(permit)) return PERMIT_REVOKED;
    const now = performance.now();
    return this.hostQueue.withLimits(host, (limits) => {
      if (limits.readyAt > now) return limits.readyAt - now;
      limits.recordSend(now);
      // `host` differs from the permit's if a download within another one uses that one's permit.
      const isFirstSendOfPermit = host === permit.host && this.permits.get(permit) === false;
      if (isFirstSendOfPermit) {
        this.permits.set(permit, true);
        limits.unsentPermits -= 1;
        // The time of the host's next send is known only now, and the engine must set its timer for it.
        if (limits.hasDelay) this.owner.wake();
      }
      return 0;
    });
  }

  /** `answered` says that the host sent a response, and `served` that the response was no sign of an outage. */
  async release(permit: Permit, answered: boolean, served = false): Promise<void> {
    if (served) this.health.noteSuccess(permit.host);
    this.free(permit, answered, served);
  }

  /** Changes a host's health record. While the host has an outage, none of its requests is leased. */
  async updateHealth(host: string, change: HealthChange): Promise<HealthUpdate> {
    const previousOutage = this.health.outageOf(host);
    const update = this.health.update(host, change);
    // `replaced` says that an outage has begun, changed or ended. Nothing else affects the limits.
    if (!update.replaced) return update;
    const { outage } = update;
    this.changeLimits(host, (limits) => {
      // A scheduler that is not durable cannot keep the requests of an abandoned host, so it leases them, to fail.
      limits.isSuspended = outage !== undefined && (this.owner.isDurable() || outage.state !== 'abandoned');
      // A host that was really down restarts with one download at a time. A mere suspicion does not slow it.
      const hasRecovered = !outage && previousOutage?.state !== 'suspected';
      if (hasRecovered) limits.rampLimit = 1;
    });
    return update;
  }

  async pause(host: string, seconds: number): Promise<void> {
    this.owner.holdUntil(host, performance.now() + seconds * 1000);
  }

  /** Sets the host's delay. With `floor`, it sets a separate minimum, such as the Crawl-delay of robots.txt. */
  async setDelay(host: string, seconds: number, { floor = false } = {}): Promise<void> {
    this.changeLimits(host, (limits) => {
      if (floor) limits.minDelayMs = seconds * 1000;
      else limits.delayMs = seconds * 1000;
    });
  }

  async setConcurrency(host: string, concurrency: number): Promise<void> {
    this.changeLimits(host, (limits) => {
      limits.concurrency = concurrency;
    });
  }

  /**
   * Returns the state of the outages, if there are any. `isWaitingForHosts` says that no request is leased or
   * postponed.
   */
  summarizeOutages(isWaitingForHosts: boolean): OutageSummary | undefined {
    if (this.health.outageCount === 0) return undefined;
    const abandoned = this.health.countAbandoned();
    const noHostIsLeft = this.hostQueue.peek() === undefined && this.hostQueue.readyInMs === Infinity;
    const allAreAbandoned = abandoned === this.health.outageCount;
    // The scheduler can then end the run, and keep the remaining requests for a later one.
    const onlyAbandonedLeft = this.owner.isDurable() && isWaitingForHosts && noHostIsLeft && allAreAbandoned;
    return { probesDue: this.health.probesDue(), abandoned, onlyAbandonedLeft };
  }

  /** Pauses the host until `time`, a value of `performance.now()`, unless it is already paused for longer. */
  pauseUntil(host: string, time: number): void {
    this.changeLimits(host, (limits) => {
      limits.pausedUntil = Math.max(limits.pausedUntil, time);
    });
  }

  /** Grants a permit. The caller has checked that the host has capacity. */
  grant<P extends Permit>(permit: P): P {
    return this.owner.grant(permit);
  }

  /** Ends a permit, unless it has ended already. The flags are those of `release`. */
  free(permit: Permit, answered: boolean, served = false): void {
    this.owner.free(permit, answered, served);
  }

  /** Makes `permit` occupy one of its host's slots. */
  occupySlot<P extends Permit>(permit: P): P {
    this.permits.set(permit, false);
    this.hostQueue.withLimits(permit.host, (limits) => {
      limits.activePermits += 1;
      limits.unsentPermits += 1;
    });
    return permit;
  }

  /** Frees the permit's slot, unless it is free already. */
  freeSlot(permit: Permit, answered: boolean, served: boolean): void {
    const hasSent = this.permits.get(permit);
    if (hasSent === undefined) return;
    this.permits.delete(permit);
    this.changeLimits(permit.host, (limits) => {
      limits.activePermits -= 1;
      if (!hasSent) limits.unsentPermits -= 1;
      limits.hasAnswered ||= answered;
      if (served) limits.rampLimit += 1;
    });
  }

  /** Changes a host's limits. Capacity that the change frees goes to the waiters of `acquire` before the queue. */
  private changeLimits(host: string, change: (limits: HostLimits) => void): void {
    const limits = this.hostQueue.withLimits(host, (current) => {
      change(current);
      return current;
    });
    const waiters = this.waiters.get(host);
    while (waiters?.length && limits.hasCapacity) {
      const resolve = waiters.shift()!;
      resolve(this.grant({ host }));
    }
    if (waiters?.length === 0) this.waiters.delete(host);
    this.owner.wake();
  }
}
