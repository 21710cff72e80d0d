import type { Settings } from '../../api/settings/settings.js';
import { Heap, type HeapMember } from '../../base/heap.js';
import { HostLimits } from './host-limits.js';

interface Host extends HeapMember {
  readonly name: string;
  readonly limits: HostLimits;
  /** The priority of the host's first queued request, or `undefined` if the host has none. */
  priority: number | undefined;
  /** Orders the hosts by when they were last served. The lowest has waited longest. */
  sequence: number;
}

/**
 * Orders hosts by priority, then by fewest downloads, then round-robin. Downloads count first because a slow host
 * holds each download slot for longer, so plain round-robin would end up giving it all of the crawler's slots.
 */
function compareHosts(a: Host, b: Host): number {
  return b.priority! - a.priority! || a.limits.activePermits - b.limits.activePermits || a.sequence - b.sequence;
}

/**
 * Decides which host is served next: whose request the scheduler leases (hands) to the engine. No call visits all
 * hosts.
 *
 * A host that has requests and a free concurrency slot is in one of two heaps: in `delayed` until its delay or pause
 * has passed, and then in `ready`. Any other host is in neither.
 */
export class HostQueue {
  private readonly hosts = new Map<string, Host>();
  private readonly ready = new Heap<Host>(compareHosts);
  private readonly delayed = new Heap<Host>((a, b) => a.limits.readyAt - b.limits.readyAt);
  private lastSequence = 0;

  constructor(private readonly settings: Settings) {}

  /** How long until the first delayed host becomes ready, or `Infinity` if no host is delayed. */
  get readyInMs(): number {
    const readyAt = this.delayed.first?.limits.readyAt ?? Infinity;
    return Math.max(readyAt - performance.now(), 0);
  }

  /** Returns the host to serve now, if any is ready. The host stays first until `markServed` is called. */
  peek(): string | undefined {
    let host = this.delayed.first;
    while (host && host.limits.readyAt <= performance.now()) {
      this.delayed.remove(host);
      this.ready.add(host);
      host = this.delayed.first;
    }
    return this.ready.first?.name;
  }

  /** Records that a request of this priority was queued for the host. */
  noteRequest(name: string, priority: number): void {
    const currentPriority = this.hosts.get(name)?.priority ?? -Infinity;
    if (priority > currentPriority) {
      this.update(name, (host) => {
        host.priority = priority;
      });
    }
  }

  /** Moves the host behind its equals. `nextPriority` is that of the host's next request, if it has one. */
  markServed(name: string, nextPriority: number | undefined): void {
    this.lastSequence += 1;
    this.update(name, (host) => {
      host.priority = nextPriority;
      host.sequence = this.lastSequence;
    });
  }

  /** Lets `use` read or change a host's limits, and then puts the host where its limits say that it belongs. */
  withLimits<T>(name: string, use: (limits: HostLimits) => T): T {
    return this.update(name, ({ limits }) => use(limits));
  }

  /** Takes the host out of its heap while `change` runs, since its position there depends on the fields that change. */
  private update<T>(name: string, change: (host: Host) => T): T {
    const host = this.hosts.get(name) ?? this.addHost(name);
    this.ready.remove(host);
    this.delayed.remove(host);
    const result = change(host);
    if (host.priority !== undefined && host.limits.canLease) {
      const heap = host.limits.readyAt > performance.now() ? this.delayed : this.ready;
      heap.add(host);
    }
    return result;
  }

  private addHost(name: string): Host {
    const limits = new HostLimits(name, this.settings);
    this.lastSequence += 1;
    const host = { name, limits, priority: undefined, sequence: this.lastSequence, heapIndex: -1 };
    this.hosts.set(name, host);
    return host;
  }
}
