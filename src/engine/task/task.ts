// A task collects all that one leased request produces (requests, items, effects and failures), and commits it.
//
// Output reaches the crawl store in two ways. `stage` passes a part early, so that a large or slow callback does not
// hold everything in memory. `settle` commits the rest and ends the lease. A store with `holdsOutput` keeps staged
// output back until the settle, so a task that is abandoned leaves no trace, and its request can run again from the
// start.
//
// A lease is a request that the queue has lent to this worker. The crawl store is where the scheduler keeps the crawl.
// An effect is an extra write that a component adds to the commit, such as a push to a Redis list. A join is a promise
// that the commit waits for. A dead letter is failed work that a stored crawl keeps for a retry, and `failures.history`
// lets such a retry skip the output that an earlier try has committed. Throwing `Interrupted` makes the `TaskRunner`
// abandon the task.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Settle } from '../../api/context.js';
import { wrapDeferredItem } from '../../api/scheduler/deferred-item.js';
import type { Effect, Lease, Receipt, SeedLease } from '../../api/scheduler/request-queue.js';
import { isPromise, type Awaitable } from '../../base/async/awaitable.js';
import { Mutex } from '../../base/async/mutex.js';
import { Interrupted, TscrapyError } from '../../base/errors/errors.js';
import { IgnoreRequest } from '../../http/errors.js';
import { readFiles, unreadFormOf } from '../../http/forms/unread-files.js';
import { itemPageOf } from '../../http/item-page.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import type { ItemInFlight } from '../../pipelines/pipeline-chain.js';
import type { Sink } from '../../scraper/sink.js';
import { commitOutput, type WriteOutput } from '../commit-output.js';
import type { EngineContext } from '../engine-context.js';
import type { PipelineFlusher } from './pipeline-flusher.js';
import { TaskFailures } from './task-failures.js';
import { TaskJoins } from './task-joins.js';
import type { TaskLocator } from './task-locator.js';
import { TaskProgress } from './task-progress.js';

/** A task stages its output whenever it has collected this many requests, items and failures. */
const BATCH_SIZE = 256;

/**
 * What a task works for: the lease of a request, the lease to run the start requests, or a component's call. The output
 * of a component's call is queued as it arrives (`incremental`), or all in one commit (`atomic`).
 */
export type TaskOrigin = Lease | SeedLease | 'incremental' | 'atomic';

type AfterCommitAction = (isComplete: boolean) => unknown;

/**
 * Collects and commits the output of one lease. The scraper sees it as a `Sink`, and components see it as a `Settle`.
 */
export class Task implements Sink, Settle {
  readonly progress = new TaskProgress();
  readonly failures: TaskFailures;
  /** The promises that the commit waits for. It is created by the first `join`. */
  joins: TaskJoins | undefined;
  /** Whether the task has been settled or abandoned, and so takes no more output. */
  hasEnded = false;
  /** Whether the output is known to be unreliable, so that the task must not be settled. */
  private isInterrupted = false;
  private hasWrittenItems = false;
  /** Whether the commit holds all of the page's output. The `after` actions are told this. */
  private isComplete = true;
  private settling: Promise<void> | undefined;
  private readonly requests: Request[] = [];
  private readonly items: Item[] = [];
  /** For each of `items`, at the same index, the item as it left the spider. */
  private readonly itemSources: ItemInFlight[] = [];
  private readonly effects: Effect[] = [];
  private readonly lease: Lease | SeedLease | undefined;
  /** Whether none of the output takes effect before the settle. Staging it early would then gain nothing. */
  private readonly commitsOnlyAtSettle: boolean;
  private readonly afterCommitActions: AfterCommitAction[] = [];
  /** Keeps this task's writes to the store in order. */
  private readonly writes = new Mutex();
  private stageTimer: NodeJS.Immediate | undefined;

  constructor(
    private readonly context: EngineContext,
    private readonly origin: TaskOrigin,
    private readonly taskLocator: TaskLocator,
    private readonly flusher: PipelineFlusher,
  ) {
    const { store } = context;
    this.lease = typeof origin === 'string' ? undefined : origin;
    const { requestLease } = this;
    this.commitsOnlyAtSettle = origin === 'atomic' || (store.holdsOutput && requestLease !== undefined);
    this.failures = new TaskFailures(this, requestLease, taskLocator, store.isDurable);
  }

  /** The task's lease, unless the task runs the start requests or a component's call. */
  get requestLease(): Lease | undefined {
    return this.lease?.request ? this.lease : undefined;
  }

  get request(): Request | undefined {
    return this.lease?.request ?? undefined;
  }

  /** The response that the current item came from, if the caller runs within one of this task's pipeline calls. */
  get itemResponse(): Response | undefined {
    const { scope } = this.taskLocator;
    if (scope?.task !== this) return undefined;
    return scope.pipelineCall?.source.response ?? undefined;
  }

  /** Whether any further output would be discarded, because the task has ended or the crawl is aborted. */
  get discardsOutput(): boolean {
    return this.hasEnded || this.context.abortSignal.aborted;
  }

  /** Whether the task runs the start requests. */
  get isSeeding(): boolean {
    return this.lease?.request === null;
  }

  addRequest(request: Request): Awaitable<unknown> {
    if (unreadFormOf(request)) return this.addOnceRead(request, this.addRequest.bind(this));
    if (this.failures.isAnotherTry(request)) return this.replaceRequest(request);
    // The duplicate filter would not stop such a request, so the history must keep a retry from queueing it twice.
    const bypassesFilter = request.dontFilter || request.isRepeat;
    if (bypassesFilter && this.failures.history?.addRequest(request) === false) return undefined;
    return this.schedule(this.context.pageLimiter?.asNewPage(request) ?? request);
  }

  /** Puts an item into the request queue, wrapped in a request, so that a later task processes it. */
  deferItem(item: object, response: Response | null = null): Awaitable<unknown> {
    return this.addRequest(wrapDeferredItem(item, itemPageOf(response, this.request)));
  }

  /** Queues a request that continues this task's page, such as its retry or its redirect. */
  replaceRequest(request: Request): Awaitable<unknown> {
    if (unreadFormOf(request)) return this.addOnceRead(request, this.replaceRequest.bind(this));
    this.failures.copyRetryInstructionsTo(request);
    if (this.request) this.context.pageLimiter?.continuePage(this.request, request);
    return this.schedule(request);
  }

  /** If this task's page may lead only to public addresses, so may `request`, unless the spider has said otherwise. */
  inheritAddressGuard(request: Request): void {
    if (this.lease?.request?.meta.publicOnly) request.meta.publicOnly ??= true;
  }

  addItem(item: Item, source: ItemInFlight): Awaitable<unknown> {
    if (this.discardsOutput) throw new Interrupted();
    // On a retry, the feeds may have the item already. It is then only signalled.
    if (!source.isInFeeds) {
      this.items.push(item);
      this.itemSources.push(source);
    }
    const signalled = this.context.outcomes.itemScraped(item, source.response, source.isInFeeds);
    const staged = this.onOutputAdded();
    if (signalled && staged) return Promise.all([signalled, staged]);
    return signalled ?? staged;
  }

  join(work: PromiseLike<unknown>): void {
    this.checkNotEnded();
    const { scope } = this.taskLocator;
    const pipelineCall = scope?.task === this ? scope.pipelineCall : undefined;
    this.joins ??= new TaskJoins(this.context.outcomes, this.failures);
    this.joins.add(work, pipelineCall);
  }

  after(action: AfterCommitAction): void {
    this.checkNotEnded();
    this.afterCommitActions.push(action);
  }

  /** Adds an effect to the commit. Returns false if the store does not support its kind. */
  attach(effect: Effect): boolean {
    this.checkNotEnded();
    if (!this.context.store.effectKinds.includes(effect.kind)) return false;
    const source = this.taskLocator.scope?.pipelineCall?.source;
    // An earlier try at the page has committed this item together with its effects, so they are not made again.
    if (source?.isInFeeds && !source.missedBy) return true;
    const isHeldWithItem = source !== undefined && this.failures.holdEffect(source, effect);
    if (!isHeldWithItem) this.effects.push(effect);
    return true;
  }

  /** Adds the effects of an item that has left the pipelines. The caller must wait for a returned promise. */
  addEffects(effects: readonly Effect[]): Promise<unknown> | undefined {
    this.effects.push(...effects);
    // Failed items never reach `addItem`, so a page whose items all fail has its batch checked here.
    const hasFullBatch = this.failures.pending.length >= BATCH_SIZE;
    return hasFullBatch && !this.hasEnded ? this.onOutputAdded() : undefined;
  }

  /** Records that the commit will lack some of the page's output. */
  markIncomplete(): void {
    this.isComplete = false;
  }

  /** Keeps the task from being settled, whatever its code goes on to do. Its request returns to the queue. */
  interrupt(): void {
    this.isInterrupted = true;
  }

  /** Passes the output that has been collected so far to the store, ahead of the settle. */
  async stage(): Promise<void> {
    const { lease } = this;
    const { store, wake } = this.context;
    const receipt = await this.write((output) =>
      lease ? store.queue.stage(lease, output) : store.queue.enqueue(output),
    );
    // The store has given the lease to another worker, so there is no use in continuing.
    if (!receipt) this.isInterrupted = true;
    wake();
  }

  /** Commits the remaining output and ends the lease. A second call returns the promise of the first. */
  settle(): Promise<void> {
    this.settling ??= this.runSettle();
    return this.settling;
  }

  /**
   * Ends the task without a settle, and returns its request to the queue. A store that commits output as it arrives is
   * still passed what was scraped, since such a crawl cannot be resumed.
   */
  async abandon(): Promise<void> {
    if (this.hasEnded) {
      await this.writes.onIdle();
      return;
    }
    this.hasEnded = true;
    if (this.commitsOnlyAtSettle) await this.writes.onIdle();
    else await this.stage();
    if (this.lease?.request) await this.context.store.queue.giveBack(this.lease);
  }

  /**
   * Reads the files of a form that a component has made, and then adds the request. The component need not wait for
   * that, so the commit does. An unreadable file is reported as joined work that has failed.
   */
  private addOnceRead(request: Request, add: (request: Request) => Awaitable<unknown>): Promise<unknown> {
    const added = readFiles(request).then(() => add(request));
    this.join(added);
    return Promise.allSettled([added]);
  }

  /** Adds a request to the output, unless a `requestScheduled` handler drops it. */
  private schedule(request: Request): Awaitable<unknown> {
    const { crawler } = this.context;
    if (this.hasEnded || this.isInterrupted) throw new Interrupted();
    this.inheritAddressGuard(request);
    const veto = crawler.signals.ask('requestScheduled', IgnoreRequest, request, crawler.spider);
    // `bind` is used instead of a closure, which would cost an allocation for every link even when nothing is async.
    return isPromise(veto) ? veto.then(this.addUnlessVetoed.bind(this, request)) : this.addUnlessVetoed(request, veto);
  }

  private addUnlessVetoed(request: Request, veto: IgnoreRequest | undefined): Promise<unknown> | undefined {
    if (veto) {
      this.context.outcomes.requestDropped(request, veto.reason, veto.message);
      return undefined;
    }
    this.requests.push(request);
    return this.onOutputAdded();
  }

  /** Stages a full batch now. A smaller one is staged only if the callback is slow, and lets the event loop turn. */
  private onOutputAdded(): Promise<unknown> | undefined {
    this.progress.step();
    const size = this.requests.length + this.items.length + this.failures.pending.length;
    if (size >= BATCH_SIZE && this.origin !== 'atomic') {
      if (this.isInterrupted) return Promise.reject(new Interrupted());
      // Waiting for the next turn keeps an endless synchronous generator from starving the rest of the crawl.
      return this.stage().then(() => nextTurn());
    }
    if (!this.commitsOnlyAtSettle) this.stageTimer ??= setImmediate(() => void this.stage());
    return undefined;
  }

  private async runSettle(): Promise<void> {
    const { lease } = this;
    const { abortSignal, crawler, store } = this.context;
    if (this.joins) {
      this.progress.enter('joins');
      const allSucceeded = await this.joins.waitForAll(this.flusher);
      if (!allSucceeded) this.markIncomplete();
    }
    // If the store cannot serialize a start request, that must be known before seeding is recorded as finished.
    if (this.isSeeding && store.isDurable && !abortSignal.aborted) await this.stage();
    // The spider's code may have caught the error of an abort and continued, so its output cannot be trusted.
    if (this.discardsOutput || this.isInterrupted) throw new Interrupted();

    this.hasEnded = true;
    this.progress.enter('commit');
    // This is a retry that has skipped output which an earlier try committed.
    if (this.failures.history?.hasRepeats) this.markIncomplete();
    this.failures.addTaskFailure();
    const seedingFailed = this.isSeeding && this.failures.hasTaskFailed;
    const receipt = await this.write((output) =>
      lease ? store.queue.settle(lease, { ...output, seedingFailed }) : store.queue.enqueue(output),
    );
    if (!receipt) return;

    // Only the commit itself shows that some output cannot be stored, so the dead letter for that needs a second write.
    this.failures.addTaskFailure();
    if (this.failures.pending.length > 0) await this.write((output) => store.queue.enqueue(output));
    if (seedingFailed && store.isDurable) {
      crawler.logger.warn('The start requests were cut short. The next run gives the rest.');
    }
    for (const action of this.afterCommitActions) await this.runAfterCommitAction(action);
  }

  private async runAfterCommitAction(action: AfterCommitAction): Promise<void> {
    try {
      await action(this.isComplete);
    } catch (error) {
      this.markIncomplete();
      if (!(error instanceof Interrupted)) this.context.outcomes.reportError(error, 'An action after a settle failed');
    }
  }

  /** Passes all collected output to `write`. Returns `null` if the store refuses it, or fails, which ends the crawl. */
  private async write(write: WriteOutput): Promise<Receipt | null> {
    // The arrays are emptied instead of replaced. They may already be in V8's old generation, where a discarded array
    // would keep its elements from being collected young.
    const requests = this.requests.splice(0);
    const items = this.items.splice(0);
    const itemSources = this.itemSources.splice(0);
    const effects = this.effects.splice(0);
    const failures = this.failures.pending.splice(0);
    clearImmediate(this.stageTimer);
    this.stageTimer = undefined;

    // The receipt lists every duplicate request. It is not the mutex's result, so that the mutex does not keep those
    // alive.
    let receipt: Receipt | null = null;
    await this.writes.run(async () => {
      try {
        receipt = await commitOutput(this.context, {
          output: { requests, items, effects, failures },
          write,
          onWritten: (written) => this.onWritten(written, items, itemSources),
          // A settle also releases the items that earlier writes have staged.
          mayReleaseItems: this.hasWrittenItems || items.length > 0,
        });
      } catch (error) {
        this.context.fail(error);
      }
    });
    return receipt;
  }

  private onWritten(receipt: Receipt, items: readonly Item[], itemSources: readonly ItemInFlight[]): void {
    this.context.outcomes.recordCommit(receipt);
    this.hasWrittenItems ||= items.length > 0;
    for (const unstorable of receipt.faults ?? []) {
      const source = unstorable.item && itemSources[items.indexOf(unstorable.item)];
      this.markIncomplete();
      this.failures.outputRefused(unstorable, source);
    }
  }

  private checkNotEnded(): void {
    if (this.hasEnded) throw new TscrapyError('This request has already been settled.');
  }
}
