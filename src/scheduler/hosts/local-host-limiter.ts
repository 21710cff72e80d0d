/* eslint-disable @typescript-eslint/require-await -- the contract is asynchronous, and memory is not */
import type { HealthChange, HealthUpdate, OutageSummary } from '../../api/scheduler/host-health.js';
import type { HostControl } from '../../api/scheduler/host-limiter.js';
import { PERMIT_REVOKED, type Permit } from '../../api/scheduler/host-limiter.js';
import type { Settings } from '../../api/settings/settings.js';
import type { HostLimits } from './host-limits.js';
import { HostRota } from './host-queue.js';
import { LocalHealth } from './local-health.js';

/** The host limits and the host health of a store that one process has to itself. */
export abstract class LocalHosts implements HostControl {
  abstract readonly durable: boolean;
  /** @internal */
  protected readonly rota: HostRota;
  /** @internal */
  protected readonly health = new LocalHealth();
  protected wake = (): void => {};
  /** Each permit that is out, and whether anything was sent under it. */
  private readonly permits = new Map<Permit, boolean>();
  private readonly waiters = new Map<string, ((permit: Permit) => void)[]>();

  constructor(settings: Settings) {
    this.rota = new HostRota(settings);
  }

  acquire(host: string): Promise<Permit> {
    return new Promise((resolve) => {
      if (!this.waiters.get(host)?.push(resolve)) this.waiters.set(host, [resolve]);
      this.change(host, () => {});
    });
  }

  async claimSend(permit: Permit, host: string): Promise<number> {
    if (!this.permits.has(permit)) return PERMIT_REVOKED;
    const now = performance.now();
    return this.rota.withLimits(host, (limits) => {
      if (limits.readyAt > now) return limits.readyAt - now;
      limits.recordSend(now);
      if (host !== permit.host || this.permits.get(permit) !== false) return 0;
      this.permits.set(permit, true);
      limits.unsent -= 1;
      if (limits.delay + limits.floor > 0) this.wake();
      return 0;
    });
  }

  async release(permit: Permit, answered: boolean, served = false): Promise<void> {
    if (served) this.health.noteSuccess(permit.host);
    this.free(permit, answered, served);
  }

  async updateHealth(host: string, change: HealthChange): Promise<HealthUpdate> {
    const before = this.health.outageOf(host);
    const update = this.health.update(host, change);
    if (!update.replaced) return update;
    const { outage } = update;
    this.change(host, (limits) => {
      limits.suspended = outage !== undefined && (this.durable || outage.state !== 'abandoned');
      if (!outage && before?.state !== 'suspected') limits.rampLimit = 1;
    });
    return update;
  }

  async pause(host: string, seconds: number): Promise<void> {
    this.holdUntil(host, performance.now() + seconds * 1000);
  }

  async setDelay(host: string, seconds: number, { floor = false } = {}): Promise<void> {
    this.change(host, (limits) => (limits[floor ? 'floor' : 'delay'] = seconds * 1000));
  }

  async setConcurrency(host: string, concurrency: number): Promise<void> {
    this.change(host, (limits) => (limits.concurrency = concurrency));
  }

  /** @internal `isWaitingForHosts` says that no request is leased or postponed. */
  protected summarizeOutages(isWaitingForHosts: boolean): OutageSummary | undefined {
    if (this.health.outageCount === 0) return undefined;
    const abandoned = this.health.countAbandoned();
    const noHostIsLeft = this.rota.next() === undefined && this.rota.readyIn === Infinity;
    const allAreAbandoned = abandoned === this.health.outageCount;
    const onlyAbandonedLeft = this.durable && isWaitingForHosts && noHostIsLeft && allAreAbandoned;
    return { probesDue: this.health.probesDue(), abandoned, onlyAbandonedLeft };
  }

  protected holdUntil(host: string, time: number): void {
    this.change(host, (limits) => (limits.pausedUntil = Math.max(limits.pausedUntil, time)));
  }

  protected grant<P extends Permit>(permit: P): P {
    this.permits.set(permit, false);
    this.rota.withLimits(permit.host, (limits) => {
      limits.active += 1;
      limits.unsent += 1;
    });
    return permit;
  }

  protected free(permit: Permit, answered: boolean, served = false): void {
    const sent = this.permits.get(permit);
    if (!this.permits.delete(permit)) return;
    this.change(permit.host, (limits) => {
      limits.active -= 1;
      if (!sent) limits.unsent -= 1;
      limits.answered ||= answered;
      if (served) limits.rampLimit += 1;
    });
  }

  /** Any room that a change makes goes to those who wait in `acquire` first. */
  private change(host: string, edit: (limits: HostLimits) => unknown): void {
    const limits = this.rota.withLimits(host, (found) => {
      edit(found);
      return found;
    });
    const waiters = this.waiters.get(host);
    while (waiters?.length && limits.hasRoom) waiters.shift()!(this.grant({ host }));
    if (waiters?.length === 0) this.waiters.delete(host);
    this.wake();
  }
}
