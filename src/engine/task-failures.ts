// Turns what fails within one task into dead letters.
//
// A dead letter is a request that does the failed work again, with its instructions in `meta.deadLetter`:
// - for a page, the page's own request, with a record of the output that is already committed;
// - for an item that a pipeline has missed, a `data:` request that carries the item and is never downloaded.
// An item that is more than plain data would lose its class or kind in a store, so its page is fetched again instead.
import type { Item } from '../core/components.js';
import { CloseSpider, DropItem, HttpError, Interrupted, toError } from '../core/errors.js';
import type { FailedWork, Failure } from '../core/failures.js';
import type { Lease } from '../core/scheduler.js';
import { fromStored, toStored, Unstorable } from '../core/stored-value.js';
import { causeOf, describeFailure } from '../http/failure.js';
import { firstTry } from '../http/first-try.js';
import { Request } from '../http/request.js';
import { definitionOf } from '../items/define-item.js';
import type { ItemInFlight, PipelineCall, PipelineId } from '../pipelines/pipeline-chain.js';
import { OutputHistory, type CommittedOutput } from '../scraper/output-history.js';
import type { FailureRecorder } from '../scraper/sink.js';
import type { TaskContext } from './task-context.js';
import type { Task } from './task.js';

/** A page with one of these statuses is not there, which no retry would change. */
const GONE_STATUSES = new Set([404, 410]);

/** What `meta.deadLetter` holds. It is part of the stored formats of jobs and of crawls in Redis. */
interface Instructions {
  readonly committed?: CommittedOutput;
  /** Something other than a pipeline has missed the committed items. */
  readonly repeatsItems?: boolean;
  readonly item?: {
    readonly data: unknown;
    readonly missedBy: PipelineId;
    readonly isInFeeds: boolean;
    readonly page: Pick<Failure, 'url' | 'method' | 'referer'>;
  };
}

/** The items that one joined promise of a pipeline stands for. */
export type JoinedItems = PipelineCall[];

export class TaskFailures implements FailureRecorder {
  readonly history: OutputHistory | undefined;
  /** The failures that are ready for the next commit. */
  readonly pending: FailedWork[] = [];
  /** The first failure that kept the task from giving all its output. */
  private ownFailure: { failure: Failure; isKept: boolean } | undefined;
  private nextTryRepeatsItems = false;
  private readonly instructions: Instructions | undefined;
  /** Each call's item as the pipeline got it, since the pipeline may change the item before it fails. */
  private snapshots: WeakMap<PipelineCall, unknown> | undefined;
  /** By the index of a pipeline, the items of its latest join that has yet to succeed. */
  private openJoins: Map<number, JoinedItems> | undefined;
  private callsThatJoined: WeakSet<PipelineCall> | undefined;

  constructor(
    private readonly task: Task,
    private readonly lease: Lease | undefined,
    private readonly context: TaskContext,
    private readonly keepsDeadLetters: boolean,
  ) {
    const meta = lease?.request.meta;
    this.instructions = meta?.deadLetter as Instructions | undefined;
    // A spider may copy this meta to other requests, for which the instructions would be wrong.
    if (this.instructions) delete meta!.deadLetter;
    if (lease && keepsDeadLetters) this.history = new OutputHistory(this.instructions?.committed);
  }

  get repeatsCommittedItems(): boolean {
    return this.instructions?.repeatsItems ?? false;
  }

  /** Whether the task has failed to give all its output. */
  get hasFailed(): boolean {
    return this.ownFailure !== undefined;
  }

  /** The item to bring to the pipelines, if the lease is the dead letter of one. */
  get itemToRetry(): ItemInFlight | undefined {
    if (!this.instructions?.item) return undefined;
    const { data, missedBy, isInFeeds } = this.instructions.item;
    return { item: fromStored(data) as Item, response: null, position: 0, isInFeeds, missedBy };
  }

  /** Hands the instructions on to a request that takes the lease's place, such as its redirect. */
  passOn(request: Request): void {
    if (this.instructions) request.meta.deadLetter = this.instructions;
  }

  requestFailed(error: Error, isRecovered: boolean): void {
    const status = error instanceof HttpError ? error.response.status : 0;
    if (status === 304) return;
    const errbackThrew = this.ownFailure?.isKept ?? false;
    const isKept = errbackThrew || !(isRecovered || GONE_STATUSES.has(status));
    this.ownFailure = { failure: this.describe(causeOf(error), error), isKept };
  }

  codeThrew(thrown: unknown): void {
    // In a crawl that cannot go on later, closing it is no failure.
    if (thrown instanceof CloseSpider && !this.keepsDeadLetters) return;
    this.failTask(thrown, 'the spider');
  }

  itemThrew(thrown: unknown, item: ItemInFlight): void {
    if (thrown instanceof DropItem) return;
    this.codeThrew(thrown);
    this.giveAgain(item);
  }

  /** Adds a failure that leaves nothing to retry. */
  report(failure: Failure): void {
    this.pending.push({ failure });
  }

  async callPipeline(call: PipelineCall, process: () => Promise<Item>): Promise<Item> {
    const { task, context } = this;
    if (this.keepsDeadLetters) (this.snapshots ??= new WeakMap()).set(call, snapshotOf(call.item));
    context.register(call.item, task);
    task.progress.enterPipeline(call.pipeline.name);
    try {
      const item = await context.run({ task, pipelineCall: call }, process);
      // A pipeline that batches may join once for several items of a page.
      if (!this.callsThatJoined?.has(call)) this.openJoins?.get(call.pipeline.index)?.push(call);
      return item;
    } catch (error) {
      if (!(error instanceof DropItem || error instanceof Interrupted))
        this.itemMissed(call, error, call.source.isInFeeds);
      throw error;
    } finally {
      task.progress.leavePipeline();
    }
  }

  /** Notes that `call` has joined the settle, and returns the items that the join stands for. */
  joinBegan(call: PipelineCall): JoinedItems {
    const items = [call];
    (this.callsThatJoined ??= new WeakSet()).add(call);
    (this.openJoins ??= new Map()).set(call.pipeline.index, items);
    return items;
  }

  joinSucceeded(items: JoinedItems | undefined): void {
    const index = items?.[0]?.pipeline.index;
    if (index !== undefined && this.openJoins?.get(index) === items) this.openJoins?.delete(index);
  }

  /** Call this when all the task's items have left the pipelines. `items` is missing if no pipeline made the join. */
  joinFailed(items: JoinedItems | undefined, error: unknown): void {
    // These items have gone on to the feeds, since a join holds back only the commit.
    for (const call of items ?? []) this.itemMissed(call, error, true);
    if (items) return;
    this.nextTryRepeatsItems = true;
    this.failTask(error, 'work that joined a settle');
  }

  /** Adds the task's own failure to the pending ones. It comes last, since it records all that the task has given. */
  finish(): void {
    if (!this.ownFailure) return;
    const { failure, isKept } = this.ownFailure;
    this.pending.push({ failure, retry: isKept ? this.retryOfLease() : undefined });
  }

  private failTask(thrown: unknown, culprit: string): void {
    const error = toError(thrown);
    this.ownFailure ??= { failure: this.describe(`${error.name} in ${culprit}`, error), isKept: true };
    this.ownFailure.isKept = true;
  }

  private giveAgain({ position, isInFeeds }: ItemInFlight): void {
    if (isInFeeds) this.nextTryRepeatsItems = true;
    else this.history?.forgetItem(position);
  }

  private itemMissed(call: PipelineCall, thrown: unknown, isInFeeds: boolean): void {
    const snapshot = this.snapshots?.get(call);
    const canFetchAgain = this.history !== undefined && !this.instructions?.item;
    if (snapshot === undefined && canFetchAgain) {
      this.failTask(thrown, call.pipeline.name);
      return this.giveAgain({ ...call.source, isInFeeds });
    }
    const error = toError(thrown);
    const failure = this.describe(`${error.name} in ${call.pipeline.name}`, error);
    const data = this.keepsDeadLetters ? (snapshot ?? plainDataOf(call.item)) : undefined;
    if (data === undefined) return this.report(failure);
    const { url, method, referer } = failure;
    const deadLetter: Instructions = {
      item: { data, missedBy: call.pipeline, isInFeeds, page: { url, method, referer } },
    };
    const meta = { deadLetter, publicOnly: this.lease?.request.meta.publicOnly };
    this.pending.push({ failure, retry: new Request('data:,', { meta, dontFilter: true }) });
  }

  private retryOfLease(): Request | undefined {
    const { lease, history, instructions } = this;
    if (!lease || !history) return undefined;
    // If this try gave no item, those that were to be repeated still are.
    const repeatsItems = this.nextTryRepeatsItems || (this.repeatsCommittedItems && !history.hasRepeats);
    const deadLetter: Instructions = instructions?.item ? instructions : { committed: history.total(), repeatsItems };
    return firstTry(lease.restore?.() ?? lease.request, { deadLetter, retriedFailure: true });
  }

  private describe(cause: string, error: Error): Failure {
    return { ...describeFailure(this.lease?.request, cause, error.message), ...this.instructions?.item?.page };
  }
}

/** Returns the item as stored data, unless storing would lose its class or its `defineItem` kind. */
function snapshotOf(item: Item): unknown {
  try {
    return definitionOf(item) ? undefined : toStored(item, 'item');
  } catch (error) {
    if (error instanceof Unstorable) return undefined;
    throw error;
  }
}

/** Returns what a feed would write of the item, if a feed could write it. */
function plainDataOf(item: Item): unknown {
  try {
    return toStored(definitionOf(item)?.serialize(item) ?? item, 'item', true);
  } catch (error) {
    if (error instanceof Unstorable) return undefined;
    throw error;
  }
}
