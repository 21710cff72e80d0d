import type { Settings } from '../../api/settings/settings.js';
import { Heap, type HeapMember } from '../../base/heap.js';
import { HostLimits } from './host-limits.js';

interface Host extends HeapMember {
  readonly name: string;
  readonly limits: HostLimits;
  /** That of its first request, if it has one. */
  priority: number | undefined;
  turn: number;
}

// Fewest downloads before turns: a slow host keeps its slots longer, and equal turns would hand it all of them.
const hostOrder = (a: Host, b: Host): number =>
  b.priority! - a.priority! || a.limits.active - b.limits.active || a.turn - b.turn;

/** The hosts that have requests, in the order in which they may be served. No call visits them all. */
export class HostRota {
  private readonly hosts = new Map<string, Host>();
  private readonly ready = new Heap<Host>(hostOrder);
  private readonly resting = new Heap<Host>((a, b) => a.limits.readyAt - b.limits.readyAt);
  private turns = 0;

  constructor(private readonly settings: Settings) {}

  /** Milliseconds until time alone makes a host ready. */
  get readyIn(): number {
    return Math.max((this.resting.first?.limits.readyAt ?? Infinity) - performance.now(), 0);
  }

  /** The host to serve now, if any is ready. */
  next(): string | undefined {
    for (let host; (host = this.resting.first) && host.limits.readyAt <= performance.now();) {
      this.resting.remove(host);
      this.ready.add(host);
    }
    return this.ready.first?.name;
  }

  /** Notes that a request of this priority was queued for the host. */
  offer(name: string, priority: number): void {
    if (priority > (this.hosts.get(name)?.priority ?? -Infinity)) this.edit(name, (host) => (host.priority = priority));
  }

  /** Sends the host to the back of the line. `priority` is that of its next request, if it has one. */
  served(name: string, priority: number | undefined): void {
    this.edit(name, (host) => Object.assign(host, { priority, turn: ++this.turns }));
  }

  /** Reads or changes a host's limits. */
  withLimits<T>(name: string, use: (limits: HostLimits) => T): T {
    return this.edit(name, ({ limits }) => use(limits));
  }

  /** A host leaves its heap while it changes, since its place there depends on what changes. */
  private edit<T>(name: string, change: (host: Host) => T): T {
    const host = this.hosts.get(name) ?? this.create(name);
    this.ready.remove(host);
    this.resting.remove(host);
    const result = change(host);
    if (host.priority !== undefined && host.limits.canLease) {
      (host.limits.readyAt > performance.now() ? this.resting : this.ready).add(host);
    }
    return result;
  }

  private create(name: string): Host {
    const limits = new HostLimits(name, this.settings);
    const host = { name, limits, priority: undefined, turn: ++this.turns, heapIndex: -1 };
    this.hosts.set(name, host);
    return host;
  }
}
