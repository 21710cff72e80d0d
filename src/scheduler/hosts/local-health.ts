import type { HealthChange, HealthUpdate, Outage } from '../../api/scheduler/host-health.js';

/** Keeps each host's probes. A `Map` is one. */
export interface ProbeTable {
  get(host: string): readonly string[] | undefined;
  set(host: string, probes: readonly string[]): unknown;
}

/** The health of hosts in a store that one process has to itself. Outages end with the process, and probes may outlive it. */
export class LocalHealth {
  probes: ProbeTable = new Map<string, readonly string[]>();
  /** Failures in a row, of the hosts that have any. */
  private readonly failures = new Map<string, number>();
  private readonly outages = new Map<string, { outage: Outage; version: number }>();
  private lastVersion = 0;

  get outageCount(): number {
    return this.outages.size;
  }

  outageOf(host: string): Outage | undefined {
    return this.outages.get(host)?.outage;
  }

  isAbandoned(host: string): boolean {
    return this.outageOf(host)?.state === 'abandoned';
  }

  countAbandoned(): number {
    let count = 0;
    for (const { outage } of this.outages.values()) if (outage.state === 'abandoned') count += 1;
    return count;
  }

  probesDue(): string[] {
    const now = Date.now();
    const hosts: string[] = [];
    for (const [host, { outage }] of this.outages) if (outage.probeAt <= now) hosts.push(host);
    return hosts;
  }

  /** Milliseconds until one more probe becomes due. */
  nextProbeIn(): number {
    let soonest = Infinity;
    for (const { outage } of this.outages.values()) {
      const wait = outage.probeAt - Date.now();
      if (wait > 0) soonest = Math.min(soonest, wait);
    }
    return soonest;
  }

  noteSuccess(host: string): void {
    this.failures.delete(host);
  }

  update(host: string, change: HealthChange): HealthUpdate {
    let probes = this.probes.get(host) ?? [];
    if (change.probe !== undefined) {
      probes = [change.probe, ...probes.slice(-1)];
      this.probes.set(host, probes);
    }
    // A host that has never served can have no outage, and a broad crawl meets many of those.
    if (change.failed && probes.length > 0) this.failures.set(host, (this.failures.get(host) ?? 0) + 1);
    const replaced = change.outage?.version === this.versionOf(host);
    if (replaced) this.replaceOutage(host, change.outage?.next);
    return {
      now: Date.now(),
      probes,
      failures: this.failures.get(host) ?? 0,
      outage: this.outageOf(host),
      version: this.versionOf(host),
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
