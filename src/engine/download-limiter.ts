// The engine makes two kinds of download:
// - that of a lease, a request which the queue has lent together with a permit (one of its host's download slots);
// - a direct download, which a component makes with `engine.download`, outside the queue.
// After each attempt the outage detector says whose fault a failure is. If it is not the page's, the request is made
// again later with all its retries unspent.
//
// A task is the engine's work on one lease, from its download to the commit of its output. An outage is a period in
// which a host is down, and the crawl "abandons" a host that stays down for `HOST_OUTAGE_TIMEOUT`. Throwing
// `Interrupted` ends a task without a commit, so that its request returns to the queue.
import type { DownloadOptions } from '../api/context.js';
import type { Lease } from '../api/scheduler/request-queue.js';
import { unlessAborted } from '../base/async/abortable.js';
import { describeValue, Interrupted, TscrapyError } from '../base/errors/errors.js';
import { DownloadError } from '../http/errors.js';
import { Request } from '../http/request.js';
import { Response } from '../http/response.js';
import { inheritSession } from '../http/session-meta.js';
import type { Attempt } from './attempt.js';
import type { EngineContext } from './engine-context.js';
import type { FaultSource } from './outages/failure-streak.js';
import { OutageDetector } from './outages/outage-detector.js';
import { repeatAfterOutage } from './outages/symptoms.js';
import type { HeldPermit } from './permits.js';
import { Sender, type SendOptions } from './sender.js';
import type { TaskLocator } from './task/task-locator.js';
import type { Task } from './task/task.js';

/** Runs downloads within `CONCURRENT_REQUESTS`, and keeps an outage from counting against their requests. */
export class DownloadLimiter {
  readonly outages: OutageDetector;
  private readonly sender: Sender;
  /** The permit of each task whose lease is being downloaded. */
  private readonly leasePermits = new Map<Task, HeldPermit>();

  constructor(
    private readonly context: EngineContext,
    private readonly taskLocator: TaskLocator,
  ) {
    this.sender = new Sender(context, taskLocator);
    this.outages = new OutageDetector(context, this.sender, taskLocator);
  }

  /** How many leases are being downloaded. */
  get activeCount(): number {
    return this.leasePermits.size;
  }

  /** How many more leases could be sent now. A lease that only waits for its host does not count as running. */
  get freeCapacity(): number {
    let capacity = this.context.crawler.settings.get('CONCURRENT_REQUESTS');
    for (const permit of this.leasePermits.values()) {
      if (permit.hostWaits === 0) capacity -= 1;
    }
    return Math.max(Math.min(capacity, this.outages.allowedStarts), 0);
  }

  /** Downloads a lease. Returns the response, the error, or a request to queue instead, such as a retry. */
  async downloadLease(lease: Lease, task: Task): Promise<Attempt['result']> {
    const { request } = lease;
    const permit = this.sender.permits.adopt(lease);
    // The middlewares change the request. A store that has `restore` can return it as it was queued.
    const getOriginal = lease.restore ?? ((): Request => request);
    // A queued request's `meta` may come from an outside message or another request, so it must not name a file to
    // write.
    delete request.meta.downloadFile;
    this.leasePermits.set(task, permit);
    try {
      const options: SendOptions = { kind: 'lease', permit, task, signal: this.context.abortSignal };
      const attempt = await this.sender.attempt(request, options);
      // The permit is freed only after the middlewares, so that a pause or a delay that they set applies to the next
      // lease.
      await this.sender.permits.endDownload(permit);
      // `page` means that the result stands, whether it is a success or a failure. Anything else is a promise.
      const pendingFault = this.outages.assess(attempt, getOriginal, 'queue');
      if (pendingFault === 'page') return attempt.result;

      // This frees the lease's share of `CONCURRENT_REQUESTS` for good, since the lease sends nothing more.
      permit.hostWaits += 1;
      const fault = await this.awaitFaultSource(pendingFault, attempt, options);
      if (fault === 'page') return attempt.result;
      task.markIncomplete();
      return repeatAfterOutage(getOriginal(), fault);
    } finally {
      this.leasePermits.delete(task);
      this.context.wake();
    }
  }

  /** Frees the host's slot of a lease that needs no download. */
  skipDownload(lease: Lease): Promise<void> {
    // A host gets only one permit at a time until it counts as having answered, which would serialize such leases.
    const answered = true;
    return this.context.store.hosts.release(lease, answered);
  }

  /**
   * Frees the host's slot of a lease that is still in the middlewares. It still counts against `CONCURRENT_REQUESTS`.
   */
  async releaseHostEarly(task: Task): Promise<void> {
    const permit = this.leasePermits.get(task);
    if (permit) await this.sender.permits.endDownload(permit);
  }

  /** Fetches a request outside the queue, and follows all its redirects and retries. */
  async downloadDirectly(request: Request, { parent, signal }: DownloadOptions): Promise<Response> {
    checkDownloadFile(request);
    const { abortSignal } = this.context;
    const parentRequest = parent instanceof Response ? parent.request : parent;
    const callerTask = this.taskLocator.taskOf(parentRequest);
    const openTask = callerTask?.hasEnded ? undefined : callerTask;
    // This is set only if the caller runs within the download of a lease, and so is a downloader middleware or a
    // handler.
    const leasePermit = openTask && this.leasePermits.get(openTask);

    // A download for a page that may lead only to public addresses inherits that rule. A downloader middleware's own
    // download, such as one for a token, is made for no page unless it names a parent.
    const page = parentRequest ?? (leasePermit ? undefined : callerTask?.request);
    if (page?.meta.publicOnly) request.meta.publicOnly ??= true;
    if (page) inheritSession(request.meta, page.meta);

    // A download within another one borrows that one's permit, or the two could wait for each other.
    const handlerPermit = this.taskLocator.scope?.handlerPermit;
    const options: SendOptions = {
      kind: handlerPermit ? 'nested' : 'direct',
      permit: handlerPermit ?? leasePermit,
      task: openTask,
      signal: signal ? AbortSignal.any([signal, abortSignal]) : abortSignal,
    };
    try {
      return await this.followToResponse(request, options);
    } catch (error) {
      // The caller may catch the error and continue, but its output would then be incomplete, and must not be
      // committed.
      if (error instanceof Interrupted) openTask?.interrupt();
      throw error;
    }
  }

  /** Marks the crawl as incomplete, and returns the error for a request whose host the crawl has given up on. */
  failForAbandonedHost(request: Request): DownloadError {
    const seconds = this.context.crawler.settings.get('HOST_OUTAGE_TIMEOUT');
    this.context.outcomes.hasGivenUp = true;
    return new DownloadError(request, `its host has been down for more than HOST_OUTAGE_TIMEOUT (${seconds} s)`, {
      code: 'HOST_DOWN',
    });
  }

  private async followToResponse(request: Request, options: SendOptions): Promise<Response> {
    let result: Attempt['result'] = request;
    while (result instanceof Request) result = await this.attemptDirectly(result, options);
    if (result instanceof Error) throw result;
    return result;
  }

  private async attemptDirectly(request: Request, options: SendOptions): Promise<Attempt['result']> {
    options.signal.throwIfAborted();
    const delayMs = request.notBefore - Date.now();
    if (delayMs > 0) await this.sender.sleep(delayMs, options);
    if (this.outages.mustWait(request)) await this.waitOutOutage(request, options);

    // The middlewares change the request, so a copy is kept in case it must be made again.
    const original = request.replace();
    const attempt = await this.sender.attempt(request, options);
    const pendingFault = this.outages.assess(attempt, () => original, 'caller');
    if (pendingFault === 'page') return attempt.result;
    // The probe that decides whose fault it is may need the borrowed permit.
    if (options.permit) await this.sender.permits.release(options.permit);
    const fault = await this.awaitFaultSource(pendingFault, attempt, options);
    return fault === 'page' ? attempt.result : repeatAfterOutage(original, fault);
  }

  /**
   * Holds a direct download until its host is back. If the crawl is closing and the caller's page cannot be left to a
   * later run, this returns too, and the download is tried.
   */
  private async waitOutOutage(request: Request, options: SendOptions): Promise<void> {
    if (options.permit) await this.sender.permits.release(options.permit);
    const state = await this.waitUnlessClosing(this.outages.untilReachable(request.slot), options);
    if (state === 'reachable') return;
    // The caller's page can return to the queue if the crawl is closing, or if the page is on the abandoned host
    // itself. A page on another host would be leased again at once.
    const pageCanWait = state === 'closing' || options.task?.request?.slot === request.slot;
    if (pageCanWait && this.canResumeLater(options.task)) throw new Interrupted();
    if (state === 'abandoned') throw this.failForAbandonedHost(request);
  }

  /**
   * Waits to learn whose fault a failure is. If the crawl closes first, a stored crawl leaves the page to its next run.
   */
  private async awaitFaultSource(
    pendingFault: Promise<FaultSource>,
    attempt: Attempt,
    options: SendOptions,
  ): Promise<FaultSource> {
    const fault = await this.waitUnlessClosing(pendingFault, options);
    if (fault !== 'closing') return fault;
    // A result that is a request, such as a retry, loses nothing, and so can stand.
    const isFinalFailure = !(attempt.result instanceof Request);
    if (isFinalFailure && this.canResumeLater(options.task)) throw new Interrupted();
    return 'page';
  }

  /** Returns `closing` if the crawl starts to close during the wait, and rejects if the download is cancelled. */
  private async waitUnlessClosing<T>(wait: Promise<T>, options: SendOptions): Promise<T | 'closing'> {
    try {
      const untilClosing = unlessAborted(wait, this.context.closeSignal);
      return await this.sender.waitForHost(unlessAborted(untilClosing, options.signal), options);
    } catch (error) {
      if (error instanceof Interrupted && !options.signal.aborted) return 'closing';
      throw error;
    }
  }

  /** Whether the task's request would still be queued in the crawl's next run. */
  private canResumeLater(task: Task | undefined): boolean {
    return this.context.store.isDurable && task?.request !== undefined;
  }
}

function checkDownloadFile(request: Request): void {
  const file: unknown = request.meta.downloadFile;
  const isPath = typeof file === 'string' && file !== '' && !file.includes('\0');
  if (file === undefined || isPath) return;
  throw new TscrapyError(`The meta.downloadFile of ${request.toString()} must be a path, not ${describeValue(file)}.`);
}
