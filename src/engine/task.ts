import { setImmediate as nextTurn } from 'node:timers/promises';
import { isPromise, type Awaitable } from '../core/awaitable.js';
import type { Item } from '../core/components.js';
import type { Settle } from '../core/context.js';
import { IgnoreRequest, Interrupted, TscrapyError } from '../core/errors.js';
import type { Effect, Lease, Output, Receipt, SeedLease } from '../core/scheduler.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Sink } from '../scraper/scraper.js';
import type { Parts } from './parts.js';
import { prefilter } from './prefilter.js';

/** Output is staged in the store once this much has gathered. */
const BATCH_SIZE = 256;

/** Whose output a task gathers. With no lease it is enqueued: as it comes, or `whole` in one commit. */
export type Origin = Lease | SeedLease | 'piecemeal' | 'whole';

/** Gathers what one lease produces and commits it. */
export class Task implements Sink, Settle {
  /** It takes no more output. */
  ended = false;
  private interrupted = false;
  private wroteItems = false;
  private whole = true;
  private settling: Promise<void> | undefined;
  private readonly requests: Request[] = [];
  private readonly items: Item[] = [];
  private readonly effects: Effect[] = [];
  private readonly lease: Lease | SeedLease | undefined;
  /** The store would keep staged output back until the settle, or there is to be only one commit. */
  private readonly heldBack: boolean;
  private readonly joined: PromiseLike<unknown>[] = [];
  private readonly actions: ((whole: boolean) => unknown)[] = [];
  private commits: Promise<unknown> = Promise.resolve();
  private soon: NodeJS.Immediate | undefined;

  constructor(
    private readonly parts: Parts,
    private readonly origin: Origin,
  ) {
    this.lease = typeof origin === 'string' ? undefined : origin;
    this.heldBack = origin === 'whole' || (parts.scheduler.holdsOutput && Boolean(this.lease?.request));
  }

  get request(): Request | undefined {
    return this.lease?.request ?? undefined;
  }

  addRequest(request: Request): Awaitable<unknown> {
    const { signals, spider } = this.parts.crawler;
    if (this.ended || this.interrupted) throw new Interrupted();
    this.bequeath(request);
    const veto = signals.ask('requestScheduled', IgnoreRequest, request, spider);
    return isPromise(veto) ? veto.then(this.admit.bind(this, request)) : this.admit(request, veto);
  }

  /** What follows from a public page is held to public addresses, unless the spider says otherwise. */
  bequeath(request: Request): void {
    if (this.lease?.request?.meta.publicOnly) request.meta.publicOnly ??= true;
  }

  addItem(item: Item, response: Response | null): Awaitable<unknown> {
    if (this.ended) throw new Interrupted();
    this.items.push(item);
    const [signalled, staged] = [this.parts.outcomes.itemScraped(item, response), this.grown()];
    return signalled && staged ? Promise.all([signalled, staged]) : (signalled ?? staged);
  }

  join(work: PromiseLike<unknown>): void {
    this.checkOpen();
    this.joined.push(work.then(null, (error) => this.report(error, 'Work that joined a settle failed')));
  }

  after(action: (whole: boolean) => unknown): void {
    this.checkOpen();
    this.actions.push(action);
  }

  attach(effect: Effect): boolean {
    this.checkOpen();
    if (!this.parts.scheduler.effectKinds?.includes(effect.kind)) return false;
    this.effects.push(effect);
    return true;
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

  private admit(request: Request, veto: IgnoreRequest | undefined): Promise<unknown> | void {
    if (veto) return this.parts.outcomes.requestDropped(request, veto.reason, veto.message);
    this.requests.push(request);
    return this.grown();
  }

  private async conclude(): Promise<void> {
    const { lease, parts } = this;
    while (this.joined.length > 0) await this.joined.shift();
    if (this.ended || this.interrupted) throw new Interrupted();
    this.ended = true;
    const receipt = await this.commit((output) =>
      lease ? parts.scheduler.settle(lease, output) : parts.scheduler.enqueue(output),
    );
    for (const action of receipt ? this.actions : []) {
      await Promise.resolve(this.whole)
        .then(action)
        .catch((error: unknown) => this.report(error, 'An action after a settle failed'));
    }
  }

  private report(error: unknown, what: string): void {
    this.whole = false;
    if (error instanceof Interrupted) this.interrupted = true;
    else this.parts.outcomes.threw(error, what);
  }

  private checkOpen(): void {
    if (this.ended) throw new TscrapyError('This request has already been settled.');
  }

  /** A full batch is staged now. Less is staged only if the callback lets the event loop turn, being slow. */
  private grown(): Promise<unknown> | undefined {
    const full = this.requests.length + this.items.length >= BATCH_SIZE && this.origin !== 'whole';
    // The turn keeps an endless synchronous generator from starving the rest of the crawl.
    if (full) return this.interrupted ? Promise.reject(new Interrupted()) : this.stage().then(() => nextTurn());
    if (!this.heldBack) this.soon ??= setImmediate(() => void this.stage());
    return undefined;
  }

  /** Commits go to the store one after another. One that fails ends the crawl, and gives `null`. */
  private commit(send: (output: Output) => Promise<Receipt | null>): Promise<Receipt | null> {
    const { dupeFilter, feeds, outcomes, fail } = this.parts;
    // The lists are emptied, not replaced: they are old to the collector, and would keep what they hold from dying young.
    const [requests, items, effects] = [this.requests.splice(0), this.items.splice(0), this.effects.splice(0)];
    clearImmediate(this.soon);
    this.soon = undefined;
    const committed = this.commits.then(async () => {
      const filtered = dupeFilter && (await prefilter(dupeFilter, requests, outcomes));
      if (filtered) outcomes.committed({ enqueued: 0, duplicates: filtered.duplicates });
      const receipt = await send({ requests: filtered?.kept ?? requests, items, effects });
      if (!receipt) return null;
      outcomes.committed(receipt);
      this.wroteItems ||= items.length > 0;
      // Waiting for the write is what makes a slow feed slow the crawl.
      if (this.wroteItems) await feeds.drain();
      return receipt;
    });
    const outcome = committed.catch((error: unknown) => (fail(error), null));
    // Nor is the receipt kept, with its duplicates.
    this.commits = outcome.then(() => {});
    return outcome;
  }
}
