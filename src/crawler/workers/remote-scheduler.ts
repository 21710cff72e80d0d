import type { CrawlerContext } from '../../api/context.js';
import type { FailedWork } from '../../api/failures.js';
import type { Quota } from '../../api/quota.js';
import type { Permit } from '../../api/scheduler/host-limiter.js';
import type {
  UnstorableOutput,
  Lease,
  LeaseBatch,
  Output,
  Receipt,
  SeedLease,
} from '../../api/scheduler/request-queue.js';
import type { Opening, Scheduler } from '../../api/scheduler/scheduler.js';
import { toError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import { Serializer } from '../../scheduler/serializer.js';
import { STORE_NAME, type Briefing, type SentBatch, type SentOutput, type SentReceipt } from './protocol.js';
import type { Line } from './rpc-client.js';

/** The supervisor's store, as a worker sees it. */
export class RemoteScheduler implements Scheduler {
  readonly durable: boolean;
  readonly shared: boolean;
  readonly effectKinds: readonly string[];
  readonly updateHealth: Scheduler['updateHealth'];
  readonly holdsOutput = true;
  wake = (): void => {};
  private readonly packer: Serializer;
  private readonly ids = new WeakMap<object, number>();
  /** A filter of the user's may let a request through twice, so then every one is sent. */
  private readonly remembers: boolean;
  /** The store's generation, to which the fingerprints that the packer remembers belong. */
  private generation: number | undefined;

  constructor(
    crawler: CrawlerContext,
    private readonly line: Line,
    briefing: Briefing,
  ) {
    const { settings } = crawler;
    this.durable = briefing.durable;
    this.shared = briefing.shared;
    this.effectKinds = briefing.effectKinds;
    if (briefing.tracksHealth) this.updateHealth = (host, change) => line.call('updateHealth', host, change);
    this.packer = new Serializer(crawler, STORE_NAME);
    this.remembers = (settings.get('DUPEFILTER_CLASS') ?? settings.get('SCHEDULER_DUPEFILTER_CLASS')) === null;
  }

  open(wake: () => void): Promise<Opening> {
    this.wake = wake;
    return Promise.resolve({});
  }

  async close(): Promise<void> {}

  async lease(limit: number): Promise<LeaseBatch> {
    const { leases, seeding, ...state } = await this.line.call('lease', limit);
    if (state.generation !== this.generation) this.packer.forget({ now: true });
    this.generation = state.generation;
    return {
      ...state,
      leases: leases.map((sent) => this.toLease(sent)),
      seeding: seeding === undefined ? undefined : this.known({ request: null }, seeding),
      readyIn: Infinity,
    };
  }

  rest(): void {
    this.line.post('rest');
  }

  enqueue(output: Output): Promise<Receipt | null> {
    return this.commit(output, true, (sent) => this.line.call('enqueue', sent));
  }

  stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    return this.commit(output, !lease.request, (sent) => this.line.call('stage', this.ids.get(lease)!, sent));
  }

  settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    return this.commit(output, true, (sent) => this.line.call('settle', this.ids.get(lease)!, sent));
  }

  giveBack(lease: Lease): Promise<void> {
    return this.line.call('giveBack', this.ids.get(lease)!);
  }

  async acquire(host: string): Promise<Permit> {
    return this.known({ host }, await this.line.call('acquire', host));
  }

  claimSend(permit: Permit, host: string): Promise<number> {
    return this.line.call('claimSend', this.ids.get(permit)!, host);
  }

  release(permit: Permit, answered: boolean, served = false): Promise<void> {
    this.line.post('release', this.ids.get(permit)!, answered, served);
    return Promise.resolve();
  }

  pause(host: string, seconds: number): Promise<void> {
    return this.line.call('pause', host, seconds);
  }

  setDelay(host: string, seconds: number, { floor = false } = {}): Promise<void> {
    return this.line.call('setDelay', host, seconds, floor);
  }

  setConcurrency(host: string, concurrency: number): Promise<void> {
    return this.line.call('setConcurrency', host, concurrency);
  }

  quota(reason: string, size: number): Quota {
    return {
      reserve: () => this.line.call('reserve', reason, size),
      end: (used) => this.line.post('endReservation', reason, used),
    };
  }

  /** The feeds are the supervisor's. */
  takeItems(): Promise<readonly Item[]> {
    return Promise.resolve([]);
  }

  async confirmItems(): Promise<void> {}

  private toLease({ id, host, data, hostAbandoned }: SentBatch['leases'][number]): Lease {
    const restore = (): Lease['request'] => this.packer.unpackRequest(data);
    return this.known({ host, request: restore(), restore, hostAbandoned }, id);
  }

  /** A retry that cannot be stored is added to `faults`, and its failure is still sent. */
  private packFailure({ failure, retry }: FailedWork, faults: UnstorableOutput[]): SentOutput['failures'][number] {
    try {
      return { failure, retry: retry && this.packer.toText(retry) };
    } catch (error) {
      faults.push({ error: toError(error) });
      return { failure, retry: undefined };
    }
  }

  private known<T extends object>(thing: T, id: number): T {
    this.ids.set(thing, id);
    return thing;
  }

  /** `queuesNow` says that the output is not held for a later settle, so that its requests are seen from here on. */
  private async commit(
    output: Output,
    queuesNow: boolean,
    send: (output: SentOutput) => Promise<SentReceipt | null>,
  ): Promise<Receipt | null> {
    if (this.durable) this.packer.forget();
    const { generation } = this;
    const { failures = [], ...rest } = output;
    const { requests, originals, items, duplicates, faults } = this.packer.pack(rest, null);
    const receipt = await send({
      requests: requests.map(({ data }, index) => ({ data, isRepeat: originals[index]!.isRepeat })),
      items: items.map(({ item }) => item),
      effects: output.effects,
      failures: failures.map((failed) => this.packFailure(failed, faults)),
      seedingFailed: output.seedingFailed,
    });
    if (!receipt) return null;
    if (queuesNow && this.remembers && generation === this.generation) this.packer.remember(requests);
    for (const data of receipt.duplicates) duplicates.push(this.packer.unpackRequest(data));
    return { enqueued: receipt.enqueued, duplicates, faults };
  }
}
