import { setImmediate as nextTurn } from 'node:timers/promises';
import { andThen, type Awaitable } from '../core/awaitable.js';
import type { Item } from '../core/components.js';
import type { Settle } from '../core/context.js';
import { IgnoreRequest, Interrupted, TscrapyError } from '../core/errors.js';
import type { Lease, Output, Receipt, SeedLease } from '../core/scheduler.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Sink } from '../scraper/scraper.js';
import type { Parts } from './parts.js';

/** Output is staged in the store once this much has gathered. */
const BATCH_SIZE = 256;

/** Gathers what one lease produces and commits it. With no lease, its output is simply enqueued. */
export class Task implements Sink, Settle {
  /** It takes no more output. */
  ended = false;
  private interrupted = false;
  private settling: Promise<void> | undefined;
  private requests: Request[] = [];
  private items: Item[] = [];
  private readonly joined: PromiseLike<unknown>[] = [];
  private readonly actions: (() => unknown)[] = [];
  private commits: Promise<unknown> = Promise.resolve();
  private soon: NodeJS.Immediate | undefined;

  constructor(
    private readonly parts: Parts,
    private readonly lease: Lease | SeedLease | null,
  ) {}

  addRequest(request: Request): Awaitable<unknown> {
    const { crawler, outcomes } = this.parts;
    if (this.ended) throw new Interrupted();
    return andThen(crawler.signals.ask('requestScheduled', IgnoreRequest, request, crawler.spider), (veto) => {
      if (veto) return outcomes.requestDropped(request, veto.reason, veto.message);
      this.requests.push(request);
      return this.grown();
    });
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

  after(action: () => unknown): void {
    this.checkOpen();
    this.actions.push(action);
  }

  /** Passes what has gathered to the store, ahead of the settle. */
  async stage(): Promise<void> {
    const { lease, parts } = this;
    await this.commit((output) => (lease ? parts.scheduler.stage(lease, output) : parts.scheduler.enqueue(output)));
    parts.wake();
  }

  /** Commits all that is left and ends the lease. A second call waits for the first. */
  settle(): Promise<void> {
    return (this.settling ??= this.conclude());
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
      await Promise.resolve()
        .then(action)
        .catch((error: unknown) => this.report(error, 'An action after a settle failed'));
    }
  }

  /** Ends without a settle. What was scraped is staged, so a store that cannot resume still passes it on. */
  async abandon(): Promise<void> {
    if (this.ended) return void (await this.commits);
    this.ended = true;
    await this.stage();
    if (this.lease?.request) await this.parts.scheduler.giveBack(this.lease);
  }

  private report(error: unknown, what: string): void {
    if (error instanceof Interrupted) this.interrupted = true;
    else this.parts.outcomes.threw(error, what);
  }

  private checkOpen(): void {
    if (this.ended) throw new TscrapyError('This request has already been settled.');
  }

  /** A full batch is staged now. Less is staged only if the callback lets the event loop turn, being slow. */
  private grown(): Promise<unknown> | undefined {
    // The turn keeps an endless synchronous generator from starving the rest of the crawl.
    if (this.requests.length + this.items.length >= BATCH_SIZE) return this.stage().then(() => nextTurn());
    this.soon ??= setImmediate(() => void this.stage());
    return undefined;
  }

  /** Commits go to the store one after another. One that fails ends the crawl, and gives `null`. */
  private commit(send: (output: Output) => Promise<Receipt | null>): Promise<Receipt | null> {
    const { crawler, feeds, outcomes, scheduler, fail } = this.parts;
    const { requests, items } = this;
    [this.requests, this.items] = [[], []];
    clearImmediate(this.soon);
    this.soon = undefined;
    const committed = this.commits.then(async () => {
      const receipt = await send({ requests, items, cookies: crawler.cookies.takeChanges() });
      if (!receipt) return null;
      if (receipt.enqueued > 0) crawler.stats.incValue('scheduler/enqueued', receipt.enqueued);
      if (receipt.duplicates.length > 0) crawler.stats.incValue('dupefilter/filtered', receipt.duplicates.length);
      for (const duplicate of receipt.duplicates) outcomes.requestDropped(duplicate, 'duplicate');
      // Waiting for the write is what makes a slow feed slow the crawl.
      if (items.length > 0) await feeds.drain(scheduler);
      return receipt;
    });
    return (this.commits = committed.catch((error: unknown) => (fail(error), null)));
  }
}
