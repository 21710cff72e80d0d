import type { Request } from '../http/request.js';
import type { Settings } from '../settings/settings.js';
import { Heap, type HeapMember } from './heap.js';
import { HostLimits } from './host-limits.js';

/** A queued request. */
export interface Entry extends HeapMember {
  readonly request: Request;
  readonly host: string;
  /** 0 in the orders that ignore priority. */
  readonly priority: number;
  /** Lower goes first among equal priorities. */
  readonly sequence: number;
  readonly seed: boolean;
}

interface Host extends HeapMember {
  readonly limits: HostLimits;
  readonly queue: Heap<Entry>;
  turn: number;
}

const entryOrder = (a: Entry, b: Entry): number => b.priority - a.priority || a.sequence - b.sequence;

// Fewest downloads before turns: a slow host keeps its slots longer, and equal turns would hand it all of them.
const hostOrder = (a: Host, b: Host): number =>
  b.queue.first!.priority - a.queue.first!.priority || a.limits.active - b.limits.active || a.turn - b.turn;

/** A queue for each host, with the hosts in the order in which they may be served. No call visits them all. */
export class HostQueues {
  private readonly hosts = new Map<string, Host>();
  private readonly ready = new Heap<Host>(hostOrder);
  private readonly resting = new Heap<Host>((a, b) => a.limits.readyAt - b.limits.readyAt);
  private readonly postponed = new Heap<Entry>((a, b) => a.request.notBefore - b.request.notBefore);
  private turns = 0;

  constructor(private readonly settings: Settings) {}

  /** Milliseconds until time alone makes an entry ready. */
  get readyIn(): number {
    const rest = (this.resting.first?.limits.readyAt ?? Infinity) - performance.now();
    return Math.max(Math.min(rest, (this.postponed.first?.request.notBefore ?? Infinity) - Date.now()), 0);
  }

  add(entry: Entry): void {
    if (entry.request.notBefore > Date.now()) this.postponed.add(entry);
    else this.edit(entry.host, ({ queue }) => queue.add(entry));
  }

  /** Readies what time has made ready. */
  catchUp(): void {
    for (let entry; (entry = this.postponed.first) && entry.request.notBefore <= Date.now();) {
      this.postponed.remove(entry);
      this.add(entry);
    }
    for (let host; (host = this.resting.first) && host.limits.readyAt <= performance.now();) {
      this.resting.remove(host);
      this.ready.add(host);
    }
  }

  /** Removes the first entry whose host is ready, and sends that host to the back of the line. */
  take(): Entry | undefined {
    const entry = this.ready.first?.queue.first;
    if (!entry) return undefined;
    this.edit(entry.host, (host) => {
      host.queue.remove(entry);
      host.turn = ++this.turns;
    });
    return entry;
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
    if (host.queue.first && host.limits.canLease) {
      (host.limits.readyAt > performance.now() ? this.resting : this.ready).add(host);
    }
    return result;
  }

  private create(name: string): Host {
    const limits = new HostLimits(name, this.settings);
    const host = { limits, queue: new Heap(entryOrder), turn: ++this.turns, heapIndex: -1 };
    this.hosts.set(name, host);
    return host;
  }
}
