import type { HealthChange, HealthUpdate } from '../api/scheduler/host-health.js';
import type { HostLimiter, Permit } from '../api/scheduler/host-limiter.js';
import type { Settings } from '../api/settings/settings.js';
import { LocalHostLimiter } from './hosts/local-host-limiter.js';

/**
 * The base of the schedulers that only one process uses: `MemoryScheduler` and `SqliteScheduler`.
 * It delegates the methods that concern hosts to a `LocalHostLimiter`.
 *
 * A download holds a permit, which is one of its host's concurrency slots. The public methods are documented on
 * `HostLimiter`. The protected ones are steps that the limiter calls back, so that a subclass can override them.
 */
export abstract class LocalScheduler implements HostLimiter {
  /** Whether the crawl outlives the process, and so can be resumed. */
  abstract readonly durable: boolean;
  /** @internal */
  protected readonly localHostLimiter: LocalHostLimiter;
  /** Wakes the engine. A subclass sets this function in `open`. */
  protected wake = (): void => {};

  constructor(settings: Settings) {
    this.localHostLimiter = new LocalHostLimiter(settings, {
      isDurable: () => this.durable,
      wake: () => this.wake(),
      grant: (permit) => this.grant(permit),
      free: (permit, answered, served) => this.free(permit, answered, served),
      holdUntil: (host, time) => this.holdUntil(host, time),
    });
  }

  acquire(host: string): Promise<Permit> {
    return this.localHostLimiter.acquire(host);
  }

  claimSend(permit: Permit, host: string): Promise<number> {
    return this.localHostLimiter.claimSend(permit, host);
  }

  release(permit: Permit, answered: boolean, served = false): Promise<void> {
    return this.localHostLimiter.release(permit, answered, served);
  }

  updateHealth(host: string, change: HealthChange): Promise<HealthUpdate> {
    return this.localHostLimiter.updateHealth(host, change);
  }

  pause(host: string, seconds: number): Promise<void> {
    return this.localHostLimiter.pause(host, seconds);
  }

  setDelay(host: string, seconds: number, { floor = false } = {}): Promise<void> {
    return this.localHostLimiter.setDelay(host, seconds, { floor });
  }

  setConcurrency(host: string, concurrency: number): Promise<void> {
    return this.localHostLimiter.setConcurrency(host, concurrency);
  }

  /** Pauses the host until `time`, a value of `performance.now()`. */
  protected holdUntil(host: string, time: number): void {
    this.localHostLimiter.pauseUntil(host, time);
  }

  /** Makes `permit` occupy one of its host's concurrency slots. */
  protected grant<P extends Permit>(permit: P): P {
    return this.localHostLimiter.occupySlot(permit);
  }

  /**
   * Frees the concurrency slot that `permit` occupies. `answered` says that the host sent a response, and `served` that
   * the response was no sign of an outage.
   */
  protected free(permit: Permit, answered: boolean, served = false): void {
    this.localHostLimiter.freeSlot(permit, answered, served);
  }
}
