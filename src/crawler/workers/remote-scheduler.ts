import type { CrawlerContext } from '../../api/context.js';
import type { FailedWork } from '../../api/failures.js';
import type { Quota } from '../../api/quota.js';
import type { Permit } from '../../api/scheduler/host-limiter.js';
import type { PageClaim, PageClaimResult } from '../../api/scheduler/page-limit.js';
import type {
  UnstorableOutput,
  Lease,
  LeaseBatch,
  Output,
  Receipt,
  SeedLease,
} from '../../api/scheduler/request-queue.js';
import type { Opening, Scheduler } from '../../api/scheduler/scheduler.js';
import type { SessionChange, SessionUpdate } from '../../api/scheduler/session-store.js';
import { Interrupted, toError } from '../../base/errors/errors.js';
import type { Item } from '../../items/item.js';
import { Serializer } from '../../scheduler/serializer.js';
import {
  STORE_NAME,
  type InitMessage,
  type SerializedFailure,
  type SerializedLease,
  type WorkerOutput,
  type SerializedReceipt,
} from './protocol.js';
import type { RpcClient } from './rpc-client.js';

// The supervisor is the parent process. Its queue lends each request to a worker (a lease), together with a permit,
// which is one of the host's download slots. A `SeedLease`, whose `request` is `null`, tells one worker to run the
// start requests. `stage` sends a part of a lease's output early, and `settle` commits the rest and ends the lease. The
// seen set is the fingerprints by which the supervisor recognizes duplicates. `rpc.call` waits for the supervisor's
// reply, and `rpc.post` does not.

/**
 * The scheduler of a worker process under `--workers`. It forwards each call to the supervisor, which has the real one.
 * It also caches the fingerprints of the requests that it has queued, so that most duplicates are never sent.
 */
export class RemoteScheduler implements Scheduler {
  readonly durable: boolean;
  readonly shared: boolean;
  readonly effectKinds: readonly string[];
  /** It is missing if the supervisor's scheduler lacks it. */
  readonly updateHealth: Scheduler['updateHealth'];
  readonly holdsOutput = true;
  /** Wakes this worker's engine, when the supervisor says that there is work. */
  wake = (): void => {};
  private readonly serializer: Serializer;
  /** The id by which the supervisor knows each lease and permit. */
  private readonly ids = new WeakMap<object, number>();
  /**
   * The cache is off with a user's `DUPEFILTER_CLASS`, which may let a request through twice and so must see every one.
   */
  private readonly cachesSeenSet: boolean;
  /**
   * The `generation` of the supervisor's seen set that the cache belongs to. The cache is cleared when that changes.
   */
  private generation: number | undefined;

  constructor(
    crawler: CrawlerContext,
    private readonly rpc: RpcClient,
    store: InitMessage['store'],
  ) {
    const { settings } = crawler;
    this.durable = store.durable;
    this.shared = store.shared;
    this.effectKinds = store.effectKinds;
    if (store.tracksHealth) this.updateHealth = (host, change) => rpc.call('updateHealth', host, change);
    this.serializer = new Serializer(crawler, STORE_NAME);
    this.cachesSeenSet = (settings.get('DUPEFILTER_CLASS') ?? settings.get('SCHEDULER_DUPEFILTER_CLASS')) === null;
  }

  open(wake: () => void): Promise<Opening> {
    this.wake = wake;
    return Promise.resolve({});
  }

  async close(): Promise<void> {}

  async lease(limit: number): Promise<LeaseBatch> {
    const { leases, seedLeaseId, ...state } = await this.rpc.call('lease', limit);
    if (state.generation !== this.generation) this.serializer.expireSeenCache({ now: true });
    this.generation = state.generation;
    return {
      ...state,
      leases: leases.map((serialized) => this.toLease(serialized)),
      seeding: seedLeaseId === undefined ? undefined : this.registerId({ request: null }, seedLeaseId),
      // The supervisor keeps the timers, and wakes this worker when a request is ready.
      readyIn: Infinity,
    };
  }

  /** Reports that this worker is idle. The supervisor closes the crawl once all workers are. */
  rest(): void {
    this.rpc.post('reportIdle');
  }

  enqueue(output: Output): Promise<Receipt | null> {
    const isQueuedNow = true;
    return this.commit(output, isQueuedNow, (serialized) => this.rpc.call('enqueue', serialized));
  }

  stage(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    // Start requests are queued at once. A page's output is held back until its settle.
    const isQueuedNow = !lease.request;
    return this.commit(output, isQueuedNow, (serialized) => this.rpc.call('stage', this.ids.get(lease)!, serialized));
  }

  settle(lease: Lease | SeedLease, output: Output): Promise<Receipt | null> {
    const isQueuedNow = true;
    return this.commit(output, isQueuedNow, (serialized) => this.rpc.call('settle', this.ids.get(lease)!, serialized));
  }

  giveBack(lease: Lease): Promise<void> {
    return this.rpc.call('giveBack', this.ids.get(lease)!);
  }

  async claimPage(lease: Lease, claim: PageClaim): Promise<PageClaimResult> {
    const result = await this.rpc.call('claimPage', this.ids.get(lease)!, claim);
    if (result === null) throw new Interrupted();
    return result;
  }

  async acquire(host: string): Promise<Permit> {
    return this.registerId({ host }, await this.rpc.call('acquire', host));
  }

  claimSend(permit: Permit, host: string): Promise<number> {
    return this.rpc.call('claimSend', this.ids.get(permit)!, host);
  }

  release(permit: Permit, answered: boolean, served = false): Promise<void> {
    this.rpc.post('release', this.ids.get(permit)!, answered, served);
    return Promise.resolve();
  }

  async updateSession(index: number, change?: SessionChange): Promise<SessionUpdate> {
    // A report has the cookies of a login, which the supervisor must have before the session counts as open.
    if (change) this.rpc.post('report');
    const update = await this.rpc.call('updateSession', index, change);
    if (update === null) throw new Interrupted();
    return update;
  }

  pause(host: string, seconds: number): Promise<void> {
    return this.rpc.call('pause', host, seconds);
  }

  setDelay(host: string, seconds: number, { floor = false } = {}): Promise<void> {
    return this.rpc.call('setDelay', host, seconds, floor);
  }

  setConcurrency(host: string, concurrency: number): Promise<void> {
    return this.rpc.call('setConcurrency', host, concurrency);
  }

  quota(reason: string, size: number): Quota {
    return {
      reserve: () => this.rpc.call('reserve', reason, size),
      end: (used) => this.rpc.post('endReservation', reason, used),
    };
  }

  /** The supervisor writes the feeds, so a worker process never gets items back. */
  takeItems(): Promise<readonly Item[]> {
    return Promise.resolve([]);
  }

  async confirmItems(): Promise<void> {}

  private toLease({ id, host, data, hostAbandoned }: SerializedLease): Lease {
    const restore = (): Lease['request'] => this.serializer.deserializeRequest(data);
    return this.registerId({ host, request: restore(), restore, hostAbandoned }, id);
  }

  /** A retry that cannot be stored is added to `faults`, and its failure is still sent. */
  private serializeFailure({ failure, retry }: FailedWork, faults: UnstorableOutput[]): SerializedFailure {
    try {
      return { failure, retry: retry && this.serializer.serializeRequest(retry) };
    } catch (error) {
      faults.push({ error: toError(error) });
      return { failure, retry: undefined };
    }
  }

  private registerId<T extends object>(leaseOrPermit: T, id: number): T {
    this.ids.set(leaseOrPermit, id);
    return leaseOrPermit;
  }

  /**
   * `isQueuedNow` is false for staged output, whose requests are lost if the lease is, and so must not be cached as
   * seen.
   */
  private async commit(
    output: Output,
    isQueuedNow: boolean,
    send: (output: WorkerOutput) => Promise<SerializedReceipt | null>,
  ): Promise<Receipt | null> {
    // A stored crawl's seen set can be cleared from outside, so the cache expires after a while.
    if (this.durable) this.serializer.expireSeenCache();
    const { generation } = this;
    const { failures = [], ...requestsAndItems } = output;
    // This leaves out the requests that the cache knows (`duplicates`), and what cannot be serialized (`faults`).
    const { requests, originals, items, duplicates, faults } = this.serializer.serializeOutput(requestsAndItems, null);
    const receipt = await send({
      requests: requests.map(({ data }, index) => ({ data, isRepeat: originals[index]!.isRepeat })),
      items: items.map(({ item }) => item),
      effects: output.effects,
      failures: failures.map((failed) => this.serializeFailure(failed, faults)),
      seedingFailed: output.seedingFailed,
    });
    if (!receipt) return null;
    if (isQueuedNow && this.cachesSeenSet && generation === this.generation) this.serializer.cacheAsSeen(requests);
    for (const data of receipt.duplicates) duplicates.push(this.serializer.deserializeRequest(data));
    return { enqueued: receipt.enqueued, duplicates, faults };
  }
}
