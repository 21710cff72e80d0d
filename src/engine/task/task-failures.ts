import { causeOf, describeFailure } from '../../api/describe-failure.js';
import type { FailedWork, Failure } from '../../api/failures.js';
import type { Effect, UnstorableOutput, Lease } from '../../api/scheduler/request-queue.js';
import { CloseSpider, DropItem, Interrupted, toError } from '../../base/errors/errors.js';
import { HttpError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Item } from '../../items/item.js';
import type { ItemInFlight, PipelineCall } from '../../pipelines/pipeline-chain.js';
import { OutputHistory } from '../../scraper/output-history.js';
import type { FailureRecorder } from '../../scraper/sink.js';
import { deadLetterOfItem, deadLetterOfPage, exactDataOf, plainDataOf, restoreItem } from './dead-letter.js';
import { takeInstructions, type Instructions } from './dead-letter.js';
import type { TaskContext } from './task-locator.js';
import type { Task } from './task.js';

/** A page with one of these statuses is not there, which no retry would change. */
const GONE_STATUSES = new Set([404, 410]);

/** Turns what fails within one task into failures to report and dead letters to keep. */
export class TaskFailures implements FailureRecorder {
  /** That of the callback, or of the errback once the request has failed. */
  history: OutputHistory | undefined;
  /** The failures that are ready for the next commit. */
  readonly pending: FailedWork[] = [];
  /** The first failure that kept the task from giving all its output. */
  private ownFailure: { failure: Failure; isKept: boolean } | undefined;
  private readonly callbackHistory: OutputHistory | undefined;
  private isInErrback = false;
  private isFinished = false;
  private nextTryRepeatsItems = false;
  private readonly instructions: Instructions | undefined;
  /** Each call's item as the pipeline got it, since the pipeline may change the item before it fails. */
  private snapshots: WeakMap<PipelineCall, unknown> | undefined;
  /** The effects of each item in the pipelines. They are dropped if the item is to be scraped again. */
  private heldEffects: Map<ItemInFlight, Effect[]> | undefined;

  constructor(
    private readonly task: Task,
    private readonly lease: Lease | undefined,
    private readonly context: TaskContext,
    private readonly keepsDeadLetters: boolean,
  ) {
    this.instructions = lease && takeInstructions(lease.request);
    if (lease && keepsDeadLetters) this.callbackHistory = new OutputHistory(this.instructions?.committed);
    this.history = this.callbackHistory;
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
    return this.instructions?.item && restoreItem(this.instructions.item);
  }

  /** Whether `request` is another try at the lease's page: a retry, or an errback's request for the same thing. */
  isAnotherTry({ url, method, isRepeat }: Request): boolean {
    const page = this.lease?.request;
    return (isRepeat || this.isInErrback) && url === page?.url && method === page.method;
  }

  /** Hands the instructions on to a request that takes the lease's place, such as its redirect. */
  passOn(request: Request): void {
    if (this.instructions) request.meta.deadLetter = this.instructions;
  }

  beginErrback(): void {
    this.isInErrback = true;
    if (this.history) this.history = new OutputHistory(this.instructions?.committedByErrback);
  }

  requestFailed(error: Error, isRecovered: boolean): void {
    const status = error instanceof HttpError ? error.response.status : 0;
    if (status === 304) return;
    const errbackThrew = this.ownFailure !== undefined;
    const isKept = errbackThrew || !(isRecovered || GONE_STATUSES.has(status));
    this.ownFailure = { failure: this.describe(causeOf(error), error), isKept };
  }

  codeThrew(thrown: unknown): void {
    // In a crawl that cannot go on later, closing it is no failure.
    if (thrown instanceof CloseSpider && !this.keepsDeadLetters) return;
    this.failTask(thrown, 'the spider');
  }

  itemThrew(thrown: unknown, source: ItemInFlight): void {
    if (thrown instanceof DropItem) return;
    this.codeThrew(thrown);
    this.scrapeAgain(source, source.isInFeeds);
  }

  /** Notes output that the store could not keep. `source` is the item, if it was one. */
  outputRefused({ request, error }: UnstorableOutput, source: ItemInFlight | undefined): void {
    if (request) this.history?.forgetRequest(request);
    if (source) this.scrapeAgain(source, false);
    this.failTask(error, 'the spider');
  }

  /** Adds a failure that leaves nothing to retry. */
  report(failure: Failure): void {
    this.pending.push({ failure });
  }

  async callPipeline(call: PipelineCall, process: () => Promise<Item>): Promise<Item> {
    const { task, context } = this;
    // The page goes back to the queue, so no further pipeline is to store its items.
    if (task.isGivenUp) throw new Interrupted();
    if (this.keepsDeadLetters) (this.snapshots ??= new WeakMap()).set(call, exactDataOf(call.item));
    context.registerItem(call.item, task);
    task.progress.enterPipeline(call.pipeline.name);
    try {
      const item = await context.run({ task, pipelineCall: call }, process);
      task.joins?.notePassed(call);
      return item;
    } catch (error) {
      const isFailure = !(error instanceof DropItem || error instanceof Interrupted);
      if (isFailure) this.itemMissed(call, error, call.source.isInFeeds);
      throw error;
    } finally {
      task.progress.leavePipeline();
    }
  }

  enterPipelines(source: ItemInFlight): void {
    if (this.history) (this.heldEffects ??= new Map()).set(source, []);
  }

  /** Holds an effect until its item has left the pipelines. Returns false if the item is not in them. */
  holdEffect(source: ItemInFlight, effect: Effect): boolean {
    const effects = this.heldEffects?.get(source);
    effects?.push(effect);
    return effects !== undefined;
  }

  leavePipelines(source: ItemInFlight): Promise<unknown> | undefined {
    const effects = this.heldEffects?.get(source) ?? [];
    this.heldEffects?.delete(source);
    return this.task.addEffects(effects);
  }

  /**
   * Keeps an item that a pipeline has not stored. An item that is more than plain data would lose its class or its kind
   * in a store, so its page is fetched again instead.
   */
  itemMissed(call: PipelineCall, thrown: unknown, isInFeeds: boolean): void {
    const snapshot = this.snapshots?.get(call);
    const canFetchAgain = this.history !== undefined && !this.instructions?.item;
    if (snapshot === undefined && canFetchAgain) {
      this.failTask(thrown, call.pipeline.name);
      return this.scrapeAgain(call.source, isInFeeds);
    }
    const error = toError(thrown);
    const failure = this.describe(`${error.name} in ${call.pipeline.name}`, error);
    const data = this.keepsDeadLetters ? (snapshot ?? plainDataOf(call.item)) : undefined;
    if (data === undefined) return this.report(failure);
    const page = { url: failure.url, method: failure.method, referer: failure.referer };
    const item = { data, missedBy: call.pipeline, isInFeeds, page };
    this.pending.push({ failure, retry: deadLetterOfItem(item, this.lease?.request, call.source.response) });
  }

  /** Notes failed work that joined the settle from outside the pipelines, and so may concern any of the page's items. */
  joinFailed(error: unknown): void {
    this.nextTryRepeatsItems = true;
    this.failTask(error, 'work that joined a settle');
  }

  /** Adds the task's own failure to the pending ones, once. It comes last, since it records all that the task has given. */
  finish(): void {
    if (!this.ownFailure || this.isFinished) return;
    this.isFinished = true;
    const { failure, isKept } = this.ownFailure;
    this.pending.push({ failure, retry: isKept ? this.retryOfLease() : undefined });
  }

  private failTask(thrown: unknown, culprit: string): void {
    const error = toError(thrown);
    this.ownFailure ??= { failure: this.describe(`${error.name} in ${culprit}`, error), isKept: true };
    this.ownFailure.isKept = true;
  }

  /** Has the retry of the page give this item again. */
  private scrapeAgain(source: ItemInFlight, isInFeeds: boolean): void {
    if (isInFeeds) {
      this.nextTryRepeatsItems = true;
      return;
    }
    this.history?.forgetItem(source.position);
    this.heldEffects?.get(source)?.splice(0);
  }

  private retryOfLease(): Request | undefined {
    const { lease, history, instructions } = this;
    if (!lease || !history) return undefined;
    const request = lease.restore?.() ?? lease.request;
    if (instructions?.item) return deadLetterOfPage(request, instructions);
    const repeatsItems = this.nextTryRepeatsItems || this.repeatsCommittedItems;
    const committed = this.callbackHistory!.total();
    const committedByErrback = this.isInErrback ? history.total() : instructions?.committedByErrback;
    return deadLetterOfPage(request, { committed, committedByErrback, repeatsItems });
  }

  private describe(cause: string, error: Error): Failure {
    return { ...describeFailure(this.lease?.request, cause, error.message), ...this.instructions?.item?.page };
  }
}
