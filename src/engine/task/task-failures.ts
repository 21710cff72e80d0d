// Decides what a failure within one task leaves behind. Every failure is reported. A stored crawl also keeps a dead
// letter, a request that does the failed work again under `--retry-failed`. There are two kinds:
// - If the request failed or the spider's code threw, the task as a whole has failed, and the page is fetched again.
//   Its `OutputHistory` then keeps the output that is already committed from being repeated.
// - If a pipeline failed on an item (it "missed" the item), only that item is kept, and is passed to the pipeline
//   again.
//
// A task is the engine's work on one request that the queue has lent (a lease), and ends by committing the request's
// output. A stored crawl is one in a job directory or in Redis. An effect is an extra write that a pipeline adds to the
// commit, such as a push to a Redis list. An `ItemInFlight` (`source`) is an item as it left the spider, with its
// position among the page's items. The scraper calls most of these methods as it runs the page's code.
import { failureCauseOf, describeFailure } from '../../api/describe-failure.js';
import { GONE_STATUSES, type FailedWork, type Failure } from '../../api/failures.js';
import type { Effect, Lease, UnstorableOutput } from '../../api/scheduler/request-queue.js';
import { CloseSpider, DropItem, Interrupted, toError } from '../../base/errors/errors.js';
import { HttpError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Item } from '../../items/item.js';
import type { ItemInFlight, PipelineCall } from '../../pipelines/pipeline-chain.js';
import { OutputHistory } from '../../scraper/output-history.js';
import type { FailureRecorder } from '../../scraper/sink.js';
import {
  deadLetterOfItem,
  deadLetterOfPage,
  restoreItem,
  storeItemExactly,
  storeItemAsPlainData,
  takeRetryInstructions,
  type RetryInstructions,
} from './dead-letter.js';
import type { TaskLocator } from './task-locator.js';
import type { Task } from './task.js';

/** Turns what fails within one task into failures to report and dead letters to keep. */
export class TaskFailures implements FailureRecorder {
  /** The history of the callback's output, or of the errback's once the request has failed. */
  history: OutputHistory | undefined;
  /** The failures that are ready for the task's next write to the store. */
  readonly pending: FailedWork[] = [];
  /** The first failure that kept the task from producing all its output. */
  private taskFailure: { failure: Failure; needsRetry: boolean } | undefined;
  private isTaskFailureAdded = false;
  private readonly callbackHistory: OutputHistory | undefined;
  private isInErrback = false;
  /** Whether a retry of the page must pass even its committed items through the pipelines again. */
  private retryRepeatsItems = false;
  /** Set if the task's own request is a dead letter that is being retried. */
  private readonly instructions: RetryInstructions | undefined;
  /** A copy of the item of each pipeline call, since a pipeline may change the item before it fails. */
  private snapshots: WeakMap<PipelineCall, unknown> | undefined;
  /** The effects of each item that is in the pipelines. They are dropped if the item is to be scraped again. */
  private heldEffects: Map<ItemInFlight, Effect[]> | undefined;

  constructor(
    private readonly task: Task,
    private readonly lease: Lease | undefined,
    private readonly taskLocator: TaskLocator,
    private readonly keepsDeadLetters: boolean,
  ) {
    this.instructions = lease && takeRetryInstructions(lease.request);
    if (lease && keepsDeadLetters) this.callbackHistory = new OutputHistory(this.instructions?.committed);
    this.history = this.callbackHistory;
  }

  get repeatsCommittedItems(): boolean {
    return this.instructions?.repeatsItems ?? false;
  }

  /** Whether the task has failed to produce all its output. */
  get hasTaskFailed(): boolean {
    return this.taskFailure !== undefined;
  }

  /** The item to pass to the pipelines, if the task's request is the dead letter of an item. */
  get itemToRetry(): ItemInFlight | undefined {
    return this.instructions?.item && restoreItem(this.instructions.item);
  }

  /**
   * Whether a request is another try at the task's page: a retry, or an errback's request for the same URL and method.
   */
  isAnotherTry({ url, method, isRepeat }: Request): boolean {
    const page = this.lease?.request;
    return (isRepeat || this.isInErrback) && url === page?.url && method === page.method;
  }

  /** A request that replaces the task's own, such as its redirect, must also know what is already committed. */
  copyRetryInstructionsTo(request: Request): void {
    if (this.instructions) request.meta.deadLetter = this.instructions;
  }

  beginErrback(): void {
    this.isInErrback = true;
    if (this.history) this.history = new OutputHistory(this.instructions?.committedByErrback);
  }

  /**
   * Records that the download failed or its status was an error. It is called after the errback, if there is one. A
   * dead letter is kept if the errback threw, or if it did not recover the request and the page is not gone for good.
   */
  requestFailed(error: Error, isRecovered: boolean): void {
    const status = error instanceof HttpError ? error.response.status : 0;
    // "Not Modified" goes to the errback, but is a success.
    if (status === 304) return;
    const errbackThrew = this.taskFailure !== undefined;
    const isResolved = isRecovered || GONE_STATUSES.includes(status);
    this.taskFailure = {
      failure: this.describe(failureCauseOf(error), error),
      needsRetry: errbackThrew || !isResolved,
    };
  }

  codeThrew(thrown: unknown): void {
    // `CloseSpider` cuts the callback short. That matters only in a stored crawl, whose retry can produce the rest.
    if (thrown instanceof CloseSpider && !this.keepsDeadLetters) return;
    this.failTask(thrown, 'the spider');
  }

  itemThrew(thrown: unknown, source: ItemInFlight): void {
    if (thrown instanceof DropItem) return;
    this.codeThrew(thrown);
    this.repeatItemOnRetry(source, source.isInFeeds);
  }

  /** Records a request or an item that the store could not serialize. `source` is set for an item. */
  outputRefused({ request, error }: UnstorableOutput, source: ItemInFlight | undefined): void {
    if (request) this.history?.forgetRequest(request);
    if (source) this.repeatItemOnRetry(source, false);
    this.failTask(error, 'the spider');
  }

  /** Adds a failure that leaves nothing to retry. */
  report(failure: Failure): void {
    this.pending.push({ failure });
  }

  /** Runs one pipeline on one item, and records a failure unless the pipeline dropped the item on purpose. */
  async callPipeline(call: PipelineCall, process: () => Promise<Item>): Promise<Item> {
    const { task, taskLocator } = this;
    // The page goes back to the queue and will be scraped again, so no further pipeline may store its items now.
    if (task.discardsOutput) throw new Interrupted();
    if (this.keepsDeadLetters) {
      this.snapshots ??= new WeakMap();
      this.snapshots.set(call, storeItemExactly(call.item));
    }
    taskLocator.registerItem(call.item, task);
    task.progress.enterPipeline(call.pipeline.name);
    try {
      const item = await taskLocator.run({ task, pipelineCall: call }, process);
      task.joins?.onPipelineReturned(call);
      return item;
    } catch (error) {
      const isFailure = !(error instanceof DropItem || error instanceof Interrupted);
      if (isFailure) this.pipelineFailed(call, error, call.source.isInFeeds);
      throw error;
    } finally {
      task.progress.leavePipeline();
    }
  }

  /** Starts to hold back the item's effects. Without a history there is no retry that could repeat them. */
  enterPipelines(source: ItemInFlight): void {
    if (!this.history) return;
    this.heldEffects ??= new Map();
    this.heldEffects.set(source, []);
  }

  /** Keeps an effect back until its item has left the pipelines. Returns false if that item's effects are not held. */
  holdEffect(source: ItemInFlight, effect: Effect): boolean {
    const effects = this.heldEffects?.get(source);
    if (!effects) return false;
    effects.push(effect);
    return true;
  }

  leavePipelines(source: ItemInFlight): Promise<unknown> | undefined {
    const effects = this.heldEffects?.get(source) ?? [];
    this.heldEffects?.delete(source);
    return this.task.addEffects(effects);
  }

  /** Records that a pipeline has failed to store an item. `isInFeeds` says that the feeds get the item all the same. */
  pipelineFailed(call: PipelineCall, thrown: unknown, isInFeeds: boolean): void {
    const snapshot = this.snapshots?.get(call);
    const canFetchPageAgain = this.history !== undefined && !this.instructions?.item;
    // An item without a snapshot would lose its class or its `defineItem` kind if stored, so its page is fetched again.
    if (snapshot === undefined && canFetchPageAgain) {
      this.failTask(thrown, call.pipeline.name);
      this.repeatItemOnRetry(call.source, isInFeeds);
      return;
    }

    const error = toError(thrown);
    const failure = this.describe(`${error.name} in ${call.pipeline.name}`, error);
    const data = this.keepsDeadLetters ? (snapshot ?? storeItemAsPlainData(call.item)) : undefined;
    // The crawl keeps no dead letters, or the item cannot be stored at all, so the failure is only reported.
    if (data === undefined) {
      this.report(failure);
      return;
    }
    const page = { url: failure.url, method: failure.method, referer: failure.referer };
    const item = { data, missedBy: call.pipeline, isInFeeds, page };
    this.pending.push({ failure, retry: deadLetterOfItem(item, this.lease?.request, call.source.response) });
  }

  /** Records a failed promise that was passed to `join` from outside the pipelines. It may concern any of the items. */
  joinFailed(error: unknown): void {
    this.retryRepeatsItems = true;
    this.failTask(error, 'work that joined a settle');
  }

  /**
   * Adds the failure of the task as a whole to `pending`, if there is one and it has not been added. Call this only
   * when the task has ended, since the page's dead letter records all the output that the task has produced.
   */
  addTaskFailure(): void {
    if (!this.taskFailure || this.isTaskFailureAdded) return;
    this.isTaskFailureAdded = true;
    const { failure, needsRetry } = this.taskFailure;
    this.pending.push({ failure, retry: needsRetry ? this.createPageRetry() : undefined });
  }

  /** `thrower` names the code that has thrown, for the failure's cause. */
  private failTask(thrown: unknown, thrower: string): void {
    const error = toError(thrown);
    this.taskFailure ??= { failure: this.describe(`${error.name} in ${thrower}`, error), needsRetry: true };
    this.taskFailure.needsRetry = true;
  }

  /** Makes sure that the retry of the page processes this item again, instead of skipping it as committed. */
  private repeatItemOnRetry(source: ItemInFlight, isInFeeds: boolean): void {
    if (isInFeeds) {
      this.retryRepeatsItems = true;
      return;
    }
    this.history?.forgetItem(source.position);
    this.heldEffects?.get(source)?.splice(0);
  }

  /** Returns the dead letter that runs the task's request again, if the crawl keeps dead letters. */
  private createPageRetry(): Request | undefined {
    const { lease, history, instructions } = this;
    if (!lease || !history) return undefined;
    const request = lease.restore?.() ?? lease.request;
    // The request wraps an item and has failed again, so it keeps its instructions as they are.
    if (instructions?.item) return deadLetterOfPage(request, instructions);
    const repeatsItems = this.retryRepeatsItems || this.repeatsCommittedItems;
    const committed = this.callbackHistory!.total();
    const committedByErrback = this.isInErrback ? history.total() : instructions?.committedByErrback;
    return deadLetterOfPage(request, { committed, committedByErrback, repeatsItems });
  }

  private describe(cause: string, error: Error): Failure {
    const failure = describeFailure(this.lease?.request, cause, error.message);
    // The failure of a retried item names the item's page, and not the request that wraps the item.
    return { ...failure, ...this.instructions?.item?.page };
  }
}
