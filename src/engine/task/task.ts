import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Settle } from '../../api/context.js';
import type { Effect, Lease, Output, Receipt, SeedLease } from '../../api/scheduler/request-queue.js';
import { isPromise, type Awaitable } from '../../base/async/awaitable.js';
import { Interrupted, TscrapyError } from '../../base/errors/errors.js';
import { IgnoreRequest } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import type { Item } from '../../items/item.js';
import type { ItemInFlight } from '../../pipelines/pipeline-chain.js';
import type { Sink } from '../../scraper/sink.js';
import type { EngineContext } from '../engine-context.js';
import type { PipelineFlusher } from './pipeline-flusher.js';
import { prefilter } from '../commit-output.js';
import type { TaskContext } from './task-locator.js';
import { TaskFailures } from './task-failures.js';
import { TaskJoins } from './task-joins.js';
import { TaskProgress } from './task-progress.js';

/** Output is staged in the store once this much has gathered. */
const BATCH_SIZE = 256;

/** Whose output a task gathers. With no lease it is enqueued: as it comes, or `whole` in one commit. */
export type Origin = Lease | SeedLease | 'piecemeal' | 'whole';

/** Gathers what one lease produces and commits it. Only a task that has run to its end is committed. */
export class Task implements Sink, Settle {
  readonly progress = new TaskProgress();
  readonly failures: TaskFailures;
  joins: TaskJoins | undefined;
  /** It takes no more output. */
  ended = false;
  private interrupted = false;
  private wroteItems = false;
  private isWhole = true;
  private settling: Promise<void> | undefined;
  private readonly requests: Request[] = [];
  private readonly items: Item[] = [];
  /** Where each of `items` has come from. */
  private readonly sources: ItemInFlight[] = [];
  private readonly effects: Effect[] = [];
  private readonly lease: Lease | SeedLease | undefined;
  /** The store would keep staged output back until the settle, or there is to be only one commit. */
  private readonly heldBack: boolean;
  private readonly actions: ((whole: boolean) => unknown)[] = [];
  private commits: Promise<unknown> = Promise.resolve();
  private soon: NodeJS.Immediate | undefined;

  constructor(
    private readonly parts: EngineContext,
    private readonly origin: Origin,
    private readonly context: TaskContext,
    private readonly flusher: PipelineFlusher,
  ) {
    this.lease = typeof origin === 'string' ? undefined : origin;
    const requestLease = this.lease?.request ? this.lease : undefined;
    this.heldBack = origin === 'whole' || (parts.scheduler.holdsOutput && requestLease !== undefined);
    this.failures = new TaskFailures(this, requestLease, context, parts.scheduler.durable);
  }

  get request(): Request | undefined {
    return this.lease?.request ?? undefined;
  }

  get itemResponse(): Response | undefined {
    const scope = this.context.scope;
    return scope?.task === this ? (scope.pipelineCall?.source.response ?? undefined) : undefined;
  }

  /** Nothing more that the task gives will be committed. */
  get isGivenUp(): boolean {
    return this.ended || this.parts.aborted.aborted;
  }

  get isSeeding(): boolean {
    return this.lease?.request === null;
  }

  addRequest(request: Request): Awaitable<unknown> {
    if (this.failures.isAnotherTry(request)) return this.replaceWith(request);
    const skipsFilter = request.dontFilter || request.isRepeat;
    if (skipsFilter && this.failures.history?.addRequest(request) === false) return undefined;
    return this.schedule(request);
  }

  /** Queues a request that goes on with this task's page, such as its retry or its redirect. */
  replaceWith(request: Request): Awaitable<unknown> {
    this.failures.passOn(request);
    return this.schedule(request);
  }

  /** What follows from a public page is held to public addresses, unless the spider says otherwise. */
  bequeath(request: Request): void {
    if (this.lease?.request?.meta.publicOnly) request.meta.publicOnly ??= true;
  }

  addItem(item: Item, source: ItemInFlight): Awaitable<unknown> {
    if (this.isGivenUp) throw new Interrupted();
    if (!source.isInFeeds) {
      this.items.push(item);
      this.sources.push(source);
    }
    const signalled = this.parts.outcomes.itemScraped(item, source.response, source.isInFeeds);
    const staged = this.grown();
    return signalled && staged ? Promise.all([signalled, staged]) : (signalled ?? staged);
  }

  join(work: PromiseLike<unknown>): void {
    this.checkOpen();
    const scope = this.context.scope;
    this.joins ??= new TaskJoins(this.parts.outcomes, this.failures);
    this.joins.add(work, scope?.task === this ? scope.pipelineCall : undefined);
  }

  after(action: (whole: boolean) => unknown): void {
    this.checkOpen();
    this.actions.push(action);
  }

  attach(effect: Effect): boolean {
    this.checkOpen();
    if (!this.parts.scheduler.effectKinds?.includes(effect.kind)) return false;
    const source = this.context.scope?.pipelineCall?.source;
    // An item that a retry of its page repeats has been committed with its effects.
    if (source?.isInFeeds && !source.missedBy) return true;
    if (!source || !this.failures.holdEffect(source, effect)) this.effects.push(effect);
    return true;
  }

  /** Adds the effects of an item that has left the pipelines. A promise asks the caller to wait for the store. */
  addEffects(effects: readonly Effect[]): Promise<unknown> | undefined {
    this.effects.push(...effects);
    // Items that fail are no output, and so would never fill a batch.
    return this.failures.pending.length >= BATCH_SIZE && !this.ended ? this.grown() : undefined;
  }

  /** Notes that the commit will not hold all that the page has. */
  markPartial(): void {
    this.isWhole = false;
  }

  /** Keeps the task from being committed, whatever its code goes on to do. */
  interrupt(): void {
    this.interrupted = true;
  }

  /** Passes what has gathered to the store, ahead of the settle. */
  async stage(): Promise<void> {
    const { lease, parts } = this;
    const receipt = await this.commit((output) =>
      lease ? parts.scheduler.stage(lease, output) : parts.scheduler.enqueue(output),
    );
    // The lease is another worker's by now, so there is no use in going on.
    if (!receipt) this.interrupted = true;
    parts.wake();
  }

  /** Commits all that is left and ends the lease. A second call waits for the first. */
  settle(): Promise<void> {
    return (this.settling ??= this.conclude());
  }

  /** Ends without a settle. A store that cannot run the request again is still passed what was scraped. */
  async abandon(): Promise<void> {
    if (this.ended) return void (await this.commits);
    this.ended = true;
    await (this.heldBack ? this.commits : this.stage());
    if (this.lease?.request) await this.parts.scheduler.giveBack(this.lease);
  }

  private schedule(request: Request): Awaitable<unknown> {
    const { crawler } = this.parts;
    if (this.ended || this.interrupted) throw new Interrupted();
    this.bequeath(request);
    const veto = crawler.signals.ask('requestScheduled', IgnoreRequest, request, crawler.spider);
    return isPromise(veto) ? veto.then(this.admit.bind(this, request)) : this.admit(request, veto);
  }

  private admit(request: Request, veto: IgnoreRequest | undefined): Promise<unknown> | void {
    if (veto) return this.parts.outcomes.requestDropped(request, veto.reason, veto.message);
    this.requests.push(request);
    return this.grown();
  }

  private async conclude(): Promise<void> {
    const { lease, parts } = this;
    if (this.joins) {
      this.progress.enter('the promises that joined its settle');
      if (!(await this.joins.settle(this.flusher))) this.markPartial();
    }
    // A start request that the store refuses must be known before seeding counts as finished.
    if (this.isSeeding && parts.scheduler.durable && !parts.aborted.aborted) await this.stage();
    // Code may have caught the error of an abort and gone on, so its output is not to be trusted.
    if (this.isGivenUp || this.interrupted) throw new Interrupted();
    this.ended = true;
    this.progress.enter('its commit to the store and the feeds');
    if (this.failures.history?.hasRepeats) this.markPartial();
    this.failures.finish();
    const seedingFailed = this.isSeeding && this.failures.hasFailed;
    const receipt = await this.commit((output) =>
      lease ? parts.scheduler.settle(lease, { ...output, seedingFailed }) : parts.scheduler.enqueue(output),
    );
    if (!receipt) return;
    // Only the commit shows that some output cannot be stored, so the dead letter for that follows it.
    this.failures.finish();
    if (this.failures.pending.length > 0) await this.commit((output) => parts.scheduler.enqueue(output));
    if (seedingFailed && parts.scheduler.durable) {
      parts.crawler.logger.warn('The start requests were cut short. The next run gives the rest.');
    }
    for (const action of this.actions) await this.runAction(action);
  }

  private async runAction(action: (whole: boolean) => unknown): Promise<void> {
    try {
      await action(this.isWhole);
    } catch (error) {
      this.markPartial();
      if (!(error instanceof Interrupted)) this.parts.outcomes.threw(error, 'An action after a settle failed');
    }
  }

  private checkOpen(): void {
    if (this.ended) throw new TscrapyError('This request has already been settled.');
  }

  /** A full batch is staged now. Less is staged only if the callback lets the event loop turn, being slow. */
  private grown(): Promise<unknown> | undefined {
    this.progress.step();
    const size = this.requests.length + this.items.length + this.failures.pending.length;
    const full = size >= BATCH_SIZE && this.origin !== 'whole';
    // The turn keeps an endless synchronous generator from starving the rest of the crawl.
    if (full) return this.interrupted ? Promise.reject(new Interrupted()) : this.stage().then(() => nextTurn());
    if (!this.heldBack) this.soon ??= setImmediate(() => void this.stage());
    return undefined;
  }

  /** Commits go to the store one after another. One that fails ends the crawl, and gives `null`. */
  private commit(send: (output: Output) => Promise<Receipt | null>): Promise<Receipt | null> {
    const { dupeFilter, feeds, outcomes, fail } = this.parts;
    // The lists are emptied, not replaced: they are old to the collector, and would keep what they hold from dying young.
    const requests = this.requests.splice(0);
    const items = this.items.splice(0);
    const sources = this.sources.splice(0);
    const effects = this.effects.splice(0);
    const failures = this.failures.pending.splice(0);
    clearImmediate(this.soon);
    this.soon = undefined;
    const committed = this.commits.then(async () => {
      const filtered = dupeFilter && (await prefilter(dupeFilter, requests, outcomes));
      if (filtered) outcomes.committed({ enqueued: 0, duplicates: filtered.duplicates });
      const receipt = await send({ requests: filtered?.kept ?? requests, items, effects, failures });
      if (!receipt) return null;
      outcomes.committed(receipt);
      outcomes.failuresCommitted(failures);
      for (const fault of receipt.faults ?? []) {
        this.markPartial();
        this.failures.outputRefused(fault, fault.item && sources[items.indexOf(fault.item)]);
      }
      this.wroteItems ||= items.length > 0;
      // Waiting for the write is what makes a slow feed slow the crawl.
      if (this.wroteItems) await feeds.drain();
      return receipt;
    });
    const outcome = committed.catch((error: unknown) => {
      fail(error);
      return null;
    });
    // Nor is the receipt kept, with its duplicates.
    this.commits = outcome.then(() => {});
    return outcome;
  }
}
