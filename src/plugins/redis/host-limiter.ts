import type { HealthChange, HealthUpdate } from '../../api/scheduler/host-health.js';
import type { HostControl } from '../../api/scheduler/host-limiter.js';
import type { Permit } from '../../api/scheduler/host-limiter.js';
import { fromLua, type LuaList } from './scripts.js';
import type { WorkerLink } from './worker-link.js';

/** A lease that was cleared to send may do so without asking again for this long. */
const CLEARANCE_MS = 250;

/** The host limits and the host health that all workers of a crawl in Redis share. */
export abstract class SharedHosts implements HostControl {
  /** @internal */
  protected link!: WorkerLink;
  /** @internal What Redis knows each permit and lease by. */
  protected readonly ids = new WeakMap<object, string>();
  private clearances = new WeakMap<Permit, number>();
  private readonly waiters = new Map<string, { host: string; resolve: (permit: Permit) => void }>();
  private trips = 0;

  acquire(host: string): Promise<Permit> {
    return new Promise((resolve) => this.wait(host, resolve));
  }

  async claimSend(permit: Permit, host: string): Promise<number> {
    const cleared = host === permit.host && performance.now() < (this.clearances.get(permit) ?? 0);
    this.clearances.delete(permit);
    if (cleared) return 0;
    const id = this.ids.get(permit)!;
    return this.link.send<number>({ op: 'claimSend', id, host: wellFormed(host), jitter: 0.5 + Math.random() });
  }

  release(permit: Permit, answered: boolean, served = false): Promise<void> {
    // Calls keep their order, so nothing need wait for this one.
    this.link.post({ op: 'release', id: this.ids.get(permit)!, answered, served });
    return Promise.resolve();
  }

  async updateHealth(host: string, change: HealthChange): Promise<HealthUpdate> {
    type Result = Omit<HealthUpdate, 'probes'> & { probes: LuaList<string> };
    const result = await this.link.send<Result>({ op: 'health', host: wellFormed(host), change });
    return { ...result, probes: fromLua(result.probes) };
  }

  async pause(host: string, seconds: number): Promise<void> {
    this.clearances = new WeakMap();
    await this.link.send({ op: 'pause', host: wellFormed(host), ms: Math.ceil(seconds * 1000) });
  }

  async setDelay(host: string, seconds: number, { floor = false } = {}): Promise<void> {
    this.clearances = new WeakMap();
    await this.link.send({
      op: 'limit',
      host: wellFormed(host),
      name: floor ? 'floor' : 'delay',
      value: seconds * 1000,
    });
  }

  async setConcurrency(host: string, concurrency: number): Promise<void> {
    await this.link.send({ op: 'limit', host: wellFormed(host), name: 'concurrency', value: concurrency });
  }

  /** @internal */
  protected clear(permit: Permit): void {
    this.clearances.set(permit, performance.now() + CLEARANCE_MS);
  }

  /** @internal */
  protected granted(id: string): void {
    const waiter = this.waiters.get(id);
    if (!waiter) return this.link.post({ op: 'release', id, answered: false });
    const permit = { host: waiter.host };
    this.waiters.delete(id);
    this.ids.set(permit, id);
    waiter.resolve(permit);
  }

  /** @internal Asks anew for the permits that Redis may have forgotten are wanted. */
  protected renewWaits(): void {
    const waiting = [...this.waiters.values()];
    this.waiters.clear();
    for (const { host, resolve } of waiting) this.wait(host, resolve);
  }

  private wait(host: string, resolve: (permit: Permit) => void): void {
    const id = `trip${++this.trips}`;
    this.waiters.set(id, { host, resolve });
    this.link.post({ op: 'acquire', id, host: wellFormed(host) });
  }
}

/** Lua's JSON reader refuses half of a surrogate pair. */
const wellFormed = (host: string): string => String(host).toWellFormed();
