import type { HealthChange, HealthUpdate, Outage } from '../../api/scheduler/host-health.js';

/**
 * Stores each host's probes: serialized GET requests that have worked, and can be sent again to test whether the host
 * is back. A `Map` implements this interface.
 */
export interface ProbeTable {
  get(host: string): readonly string[] | undefined;
  set(host: string, probes: readonly string[]): unknown;
}

/**
 * Records the failures of hosts and their outages, the times during which they are down, for a scheduler that only one
 * process uses. The engine decides when an outage begins and ends. Outages are forgotten when the process ends, and
 * probes last as long as `probes` does.
 *
 * A probe is a request that has worked before, and is sent again to test whether its host is back. An outage is
 * `suspected` until a probe confirms it, then `down`, and `abandoned` once the crawl gives up on the host.
 */
export class LocalHealth {
  probes: ProbeTable = new Map<string, readonly string[]>();
  /** The number of failures in a row of each host that has any. */
  private readonly failures = new Map<string, number>();
  private readonly outages = new Map<string, { outage: Outage; version: number }>();
  private lastVersion = 0;

  get outageCount(): number {
    return this.outages.size;
  }

  outageOf(host: string): Outage | undefined {
    return this.outages.get(host)?.outage;
  }

  /** Whether the crawl has given up on the host. */
  isAbandoned(host: string): boolean {
    return this.outageOf(host)?.state === 'abandoned';
  }

  countAbandoned(): number {
    let count = 0;
    for (const { outage } of this.outages.values()) if (outage.state === 'abandoned') count += 1;
    return count;
  }

  /** Returns the hosts whose next probe is due. */
  probesDue(): string[] {
    const now = Date.now();
    const hosts: string[] = [];
    for (const [host, { outage }] of this.outages) if (outage.probeAt <= now) hosts.push(host);
    return hosts;
  }

  /** Returns how long until the next probe that is not yet due, or `Infinity` if there is none. */
  nextProbeInMs(): number {
    let soonestMs = Infinity;
    for (const { outage } of this.outages.values()) {
      const waitMs = outage.probeAt - Date.now();
      if (waitMs > 0) soonestMs = Math.min(soonestMs, waitMs);
    }
    return soonestMs;
  }

  /** Ends the host's series of failures. */
  noteSuccess(host: string): void {
    this.failures.delete(host);
  }

  /** Applies `change` to the host's record, and returns the record. */
  update(host: string, change: HealthChange): HealthUpdate {
    let probes = this.probes.get(host) ?? [];
    if (change.probe !== undefined) {
      // The latest probe and the very first one are kept.
      probes = [change.probe, ...probes.slice(-1)];
      this.probes.set(host, probes);
    }
    // A host without probes has never served a request, so it can have no outage, and its failures are not counted. A
    // broad crawl meets many such hosts.
    if (change.failed && probes.length > 0) this.failures.set(host, (this.failures.get(host) ?? 0) + 1);
    // `change.outage` asks to replace the outage by `next`, or to end it if there is no `next`. It names the version on
    // which the engine decided, and is refused if the outage has changed since.
    const replaced = change.outage?.version === this.versionOf(host);
    if (replaced) this.replaceOutage(host, change.outage?.next);
    return {
      now: Date.now(),
      probes,
      failures: this.failures.get(host) ?? 0,
      outage: this.outageOf(host),
      version: this.versionOf(host),
      // No other worker shares this record.
      hasPeers: false,
      replaced,
    };
  }

  private versionOf(host: string): number {
    return this.outages.get(host)?.version ?? 0;
  }

  private replaceOutage(host: string, outage: Outage | undefined): void {
    if (outage) {
      this.lastVersion += 1;
      this.outages.set(host, { outage, version: this.lastVersion });
    } else {
      this.outages.delete(host);
      this.failures.delete(host);
    }
  }
}
